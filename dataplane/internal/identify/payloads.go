package identify

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/parse"
	"classifier/dataplane/internal/track"
	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/internal/vector"
	"classifier/ruleset"
	"classifier/wire"
)

// Identify fills in the identities of the frames that have a bit in which, other than those of SPUD
// and PLUS, which FindFlows has seen to. With readsHellos, every QUIC Initial is marked as ChangesFlow.
//
// Most payloads are settled by their first bytes and what their flow has shown. The others are sorted
// into groups, and like payloads are tested together. In the burst's order, most of the tests'
// branches would be mispredicted.
func (b *Burst) Identify(id *Identifier, frames []parse.Frame, t *track.Table, which uint64, readsHellos bool) {
	which &^= b.Keyed
	if vector.Enabled && which&b.Found != 0 {
		which &^= findQUICShort(b, id, len(frames), which)
	}
	if which == 0 {
		return
	}
	var groups [wire.ScreenGroups]uint64
	var used uint32
	if vector.Enabled {
		used = screenPayloads(b, id, &app.Bulk, &groups, which)
	} else {
		used = b.screenPortable(id, &groups, which)
	}
	for used &^= 1 << SettledGroup; used != 0; used &= used - 1 {
		group := uint(bits.TrailingZeros32(used)) % wire.ScreenGroups
		rest := groups[group]
		switch {
		case group == quicGroup:
			rest = b.testLongHeaders(id, frames, t, rest, readsHellos)
		case group == wire.DNSGroup:
			rest = b.testDNS(frames, rest)
		case group == wire.WireGuardGroup:
			rest = b.testWireGuard(frames, rest)
		case group == 0 || group > wire.LastBuiltinGroup:
			b.testOthers(id, frames, t, rest, group != 0, readsHellos)
			continue
		}
		if rest != 0 {
			b.testBuiltins(frames, t, rest, readsHellos)
		}
	}
}

// SettledGroup stands beside the groups of wire.Screen for the payloads that need no test.
const SettledGroup = wire.ScreenGroups - 1

// LeastQUICShort is the size of the smallest QUIC short header packet (RFC 9000 section 10.3).
const LeastQUICShort = 21

// settledIdentities is indexed by whether a payload is at least that large and its flow has shown a
// QUIC long header, and by what app.Settled says of a payload in which wire.Screen suspects nothing. ChangesFlow stands for a
// payload that needs a test.
type settledIdentities [2][256]Identity

var (
	quic = identityOf(wire.ClassQUIC, app.QUIC, 0)

	settled = func() *settledIdentities {
		table := new(settledIdentities)
		for id := range 256 {
			table[0][id], table[1][id] = ChangesFlow, ChangesFlow
			if id < app.Count {
				table[0][id] = identityOf(wire.ClassUDP, app.ID(id), 0)
			}
		}
		// Such a flow's other apps depend on whether the payload could be a short header.
		table[1][app.QUIC] = quic
		return table
	}()
)

// screenPortable fills in the identities that are settled. It adds each frame to its group, and
// returns a bit for each group in use.
func (b *Burst) screenPortable(id *Identifier, groups *[wire.ScreenGroups]uint64, which uint64) (used uint32) {
	for ; which != 0; which &= which - 1 {
		i := bits.TrailingZeros64(which)
		state := b.States[i]
		if b.Size[i] < LeastQUICShort {
			state.flags = 0
		}
		b.Identities[i] = id.settled[state.flags/flow.QUIC&1][app.Settled(app.Stage(state.stage), b.Head[i], int(b.Size[i]))]
		group := id.screen.Group(b.Head[i], uint32(b.Ports[i]))
		if group == 0 && b.Identities[i]&ChangesFlow == 0 {
			group = SettledGroup
		}
		groups[group] |= 1 << i
		used |= 1 << group
	}
	return used
}

// QUICPort is the one port below quicShortcut.lastPort that the shortcut knows.
const QUICPort = 443

// quicShortcut settles eight frames at once where screenPayloads would take them one by one. It is
// for a short header with the fixed bit, on a flow that has shown a long header and nothing else.
// Most of today's UDP is that.
type quicShortcut struct {
	identity  Identity
	stage     uint32
	leastSize uint32
	lastPort  uint32 // no port above this one could give the payload another class
}

func newQUICShortcut(rules *ruleset.Set, lastPort uint16) quicShortcut {
	payload := make([]byte, 256)
	payload[0] = 0x40
	_, _, shown := app.Identify(payload, len(payload), lastPort+1, QUICPort, wire.ClassQUIC, 0, app.Flow{})
	s := quicShortcut{identity: quic, stage: uint32(shown.Stage), leastSize: LeastQUICShort, lastPort: uint32(lastPort)}
	// A signature, or a binding of the port itself, could claim such a payload.
	claimed := rules.Bindings[QUICPort] != wire.ClassUDP
	for _, signature := range rules.Signatures {
		for first := byte(0x40); first < 0x80; first++ {
			claimed = claimed || signature.Offset > 0 || signature.Pattern.MatchStart([]byte{first})
		}
	}
	if claimed {
		s.leastSize = 1 << 16
	}
	return s
}

// quicGroup is the group of wire.Screen in which nothing else than a QUIC long header is suspected.
const quicGroup = 1

// testLongHeaders is for quicGroup. It leaves the payloads that are something else to testBuiltins.
func (b *Burst) testLongHeaders(id *Identifier, frames []parse.Frame, t *track.Table, group uint64, readsHellos bool) (rest uint64) {
	for ; group != 0; group &= group - 1 {
		i := uint(bits.TrailingZeros64(group)) % parse.MaxBurst
		payload, state := b.Payload(frames, int(i)), b.States[i]
		switch {
		case !wire.QUICLong(payload):
			rest |= 1 << i
		case state.flags&flow.QUIC != 0 && uint32(state.stage) == id.short.stage &&
			(!readsHellos && (state.flags&track.HelloRead != 0 || hello.IsHandshake(payload)) || !hello.IsInitial(payload)):
			b.Identities[i] = quic
		default:
			b.name(t, i, payload, wire.ClassQUIC, 0, readsHellos)
		}
	}
	return rest
}

// builtinIdentities is indexed by a built-in class and a flow's stage. It holds what app.OfBuiltin says
// of any payload, or ChangesFlow where that is app.Unsure. The message is left out.
var builtinIdentities = func() (table [32][app.Stages]Identity) {
	for class := range table {
		for stage := range table[class] {
			table[class][stage] = ChangesFlow
			if class := wire.Class(class); class > wire.ClassQUIC && int(class) < len(wire.ClassNames()) {
				if name, _ := app.OfBuiltin(app.Stage(stage), class, nil); name != app.Unsure {
					table[class][stage] = identityOf(class, name, 0)
				}
			}
		}
	}
	return table
}()

// unchanging returns the identity of the i-th frame, but for its message, if its class is no news to its flow.
func (b *Burst) unchanging(i uint, class wire.Class) (_ Identity, ok bool) {
	state := &b.States[i%parse.MaxBurst]
	identity := builtinIdentities[class%32][state.stage%app.Stages]
	return identity, identity != ChangesFlow && state.flags&flow.Named != 0
}

// testDNS is for wire.DNSGroup. It leaves any unusual payload to testBuiltins.
func (b *Burst) testDNS(frames []parse.Frame, group uint64) (rest uint64) {
	for ; group != 0; group &= group - 1 {
		i := uint(bits.TrailingZeros64(group)) % parse.MaxBurst
		srcPort, dstPort := b.SrcDstPorts(int(i))
		if !wire.SurelyDNS(b.Payload(frames, int(i)), srcPort, dstPort) {
			rest |= 1 << i
			continue
		}
		identity, ok := b.unchanging(i, wire.ClassDNS)
		switch {
		case ok:
		case b.Hints[i] == flow.None:
			var name app.ID
			name, b.next[i] = app.OfFirstDNS(srcPort, dstPort)
			identity, b.learns = identityOf(wire.ClassDNS, name, 0)|ChangesFlow, b.learns|1<<i
		default:
			rest |= 1 << i
		}
		b.Identities[i] = identity | Identity(app.MessageOf(wire.ClassDNS, b.Head[i]))
	}
	return rest
}

// testWireGuard is for wire.WireGuardGroup. It leaves all but a tunnel's data to testBuiltins.
func (b *Burst) testWireGuard(frames []parse.Frame, group uint64) (rest uint64) {
	for ; group != 0; group &= group - 1 {
		i := uint(bits.TrailingZeros64(group)) % parse.MaxBurst
		if identity, ok := b.unchanging(i, wire.ClassWireGuard); ok && wire.SurelyWireGuard(b.Payload(frames, int(i))) {
			b.Identities[i] = identity
		} else {
			rest |= 1 << i
		}
	}
	return rest
}

// testBuiltins is for payloads that have a built-in class or none.
func (b *Burst) testBuiltins(frames []parse.Frame, t *track.Table, group uint64, readsHellos bool) {
	for ; group != 0; group &= group - 1 {
		i := uint(bits.TrailingZeros64(group)) % parse.MaxBurst
		payload := b.Payload(frames, int(i))
		srcPort, dstPort := b.SrcDstPorts(int(i))
		class := wire.Builtin(payload, len(payload), srcPort, dstPort)
		if identity, ok := b.unchanging(i, class); ok {
			b.Identities[i] = identity | Identity(app.MessageOf(class, b.Head[i]))
		} else {
			b.name(t, i, b.Payload(frames, int(i)), class, 0, readsHellos)
		}
	}
}

// testOthers is for payloads in which the screen suspects something else, or nothing.
func (b *Burst) testOthers(id *Identifier, frames []parse.Frame, t *track.Table, group uint64, suspect, readsHellos bool) {
	for ; group != 0; group &= group - 1 {
		i := uint(bits.TrailingZeros64(group)) % parse.MaxBurst
		payload := b.Payload(frames, int(i))
		var r Result
		if suspect {
			srcPort, dstPort := b.SrcDstPorts(int(i))
			if bound := id.boundPorts(srcPort, dstPort); !bound.toUMTP() || !r.asUMTP(payload, len(payload)) {
				r.Class, _ = id.byPayload(payload, len(payload), srcPort, dstPort, bound)
			}
		}
		b.name(t, i, payload, r.Class, uint8(r.Detail), readsHellos)
	}
}

// name fills in the identity of the i-th frame, given the class of its bytes alone.
func (b *Burst) name(t *track.Table, i uint, payload []byte, class wire.Class, detail uint8, readsHellos bool) {
	i %= parse.MaxBurst
	state := b.States[i]
	// A flow's first class other than udp, its first long header and its hello each set a flag.
	var needed flow.Flags
	changes := false
	switch {
	case class == wire.ClassQUIC && state.flags&flow.QUIC == 0:
		changes = true
	case class == wire.ClassQUIC && hello.IsInitial(payload):
		needed, changes = track.HelloRead, readsHellos
	case class != wire.ClassUDP:
		needed = flow.Named
	case state.flags&flow.QUIC != 0 && wire.QUICShort(payload, len(payload)):
		class = wire.ClassQUIC
	}

	name, message := app.Unsure, app.NoMessage
	if class == wire.ClassUDP {
		name = app.Settled(app.Stage(state.stage), b.Head[i], len(payload))
	} else if class >= wire.ClassQUIC && class < wire.FirstSignature {
		name, message = app.OfBuiltin(app.Stage(state.stage), class, payload)
	}
	if name == app.Unsure {
		before := remembered(t, b.Hints[i])
		srcPort, dstPort := b.SrcDstPorts(int(i))
		name, message, b.next[i] = app.Identify(payload, len(payload), srcPort, dstPort, class, uint8(b.Side[i]), before)
		b.learns |= 1 << i
		changes = changes || b.next[i] != before
	}
	b.Identities[i] = identityOf(class, name, detail|uint8(message))
	if changes || state.flags&needed != needed {
		b.Identities[i] |= ChangesFlow
	}
}

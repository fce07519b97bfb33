package identify

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/parse"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/wire"
)

// Burst is the headers of a burst, with the likely flow and the identity of each frame.
//
// A frame's identity is right if its hint is a live flow with its key, or if the hint is
// flow.None, provided that no earlier frame of the burst has changed a flow on its 5-tuple.
type Burst struct {
	parse.Burst
	// IDs completes the keys, and Tuples holds the hashes of their 5-tuples.
	IDs, Tuples [parse.MaxBurst]uint64
	Hints       [parse.MaxBurst]flow.Ref
	Identities  [parse.MaxBurst]Identity

	// Each of these has a bit for each frame.
	Misses    uint64 // its hint is flow.None
	Keyed     uint64 // its key is a tube's or an association's
	Responses uint64 // it is a PLUS response, which does not refresh its flow
	learns    uint64 // app.Identify ran, and next holds its answer

	next        [parse.MaxBurst]app.Flow
	hashes      [parse.MaxBurst]uint64
	secondHints [parse.MaxBurst]flow.Ref
}

// Identity is a frame's verdict.Kind, class and app, and whether it may take the fast path.
type Identity uint32

// The places of an Identity's parts, above the verdict.Kind.
const (
	ClassShift = 16
	AppShift   = 24
	// ChangesFlow marks a frame that has more to do to its flow than to refresh it.
	ChangesFlow Identity = 1 << 31
)

func identityOf(class wire.Class, id app.ID, detail uint8) Identity {
	return Identity(id)<<AppShift | Identity(class)<<ClassShift | Identity(verdict.KindOf(class, id, detail))
}

// Kind returns what the verdict cache keys on.
func (i Identity) Kind() verdict.Kind { return verdict.Kind(i) }

// Class returns the class.
func (i Identity) Class() wire.Class { return wire.Class(i >> ClassShift) }

// App returns the app.
func (i Identity) App() app.ID { return app.ID(i &^ ChangesFlow >> AppShift) }

// Key returns the i-th frame's key.
func (b *Burst) Key(i int) flow.Key {
	i %= parse.MaxBurst
	return flow.Key{Addrs: b.Addrs[i], ID: b.IDs[i], Ports: uint32(b.Ports[i]), Kind: b.Kind(i)}
}

// FindFlows completes the keys of a burst that has been read, and fills in the hints.
func (b *Burst) FindFlows(id *Identifier, frames []parse.Frame, t *track.Table) {
	if b.Keyed != 0 {
		b.IDs = [parse.MaxBurst]uint64{}
	}
	b.Keyed, b.Responses, b.learns = b.Magic, 0, 0
	if b.Magic != 0 {
		b.keyMagic(id, frames, t)
	}
	n := len(frames)
	b.Misses = t.ProbeKeys(b.Addrs[:n], b.Ports[:n], b.IDs[:n], b.Tuples[:n], b.Hints[:n])
	if t.HasAssociations() {
		b.findAssociations(id, frames, t)
	}
	if b.V6 != 0 {
		t.PrefetchCold(b.Hints[:n])
	}
}

// Identify fills in the identities of the frames that have a bit in which, other than
// those of SPUD and PLUS, which FindFlows has seen to. With readsHellos, every QUIC Initial is
// marked as ChangesFlow.
func (b *Burst) Identify(id *Identifier, frames []parse.Frame, t *track.Table, which uint64, readsHellos bool) {
	which &^= b.Keyed
	if which == 0 {
		return
	}
	// Like payloads are tested together. In the burst's order, most of their branches
	// would be mispredicted.
	var groups [wire.ScreenGroups]uint64
	used := b.screen(id.screen, t.View().Entries, which, &groups)
	for ; used != 0; used &= used - 1 {
		group := uint(bits.TrailingZeros32(used)) % wire.ScreenGroups
		for rest := groups[group]; rest != 0; rest &= rest - 1 {
			b.test(id, frames, t, bits.TrailingZeros64(rest), group, readsHellos)
		}
	}
}

var quicShort = identityOf(wire.ClassQUIC, app.QUIC, 0)

// screen settles the payloads that their first bytes and their flow are enough for. It
// sorts the others into the groups of wire.Screen, and returns a bit for each group in use.
func (b *Burst) screen(screen *wire.Screen, entries []flow.Entry, which uint64, groups *[wire.ScreenGroups]uint64) (used uint32) {
	for ; which != 0; which &= which - 1 {
		i := bits.TrailingZeros64(which) % parse.MaxBurst
		entry, head, size := &entries[b.Hints[i]], b.Head[i], int(b.Size[i])
		group := screen.Group(head, uint32(b.Ports[i])) % wire.ScreenGroups
		id := app.Settled(app.Stage(entry.State), head, size)
		b.Identities[i] = identityOf(wire.ClassUDP, id, 0)
		if entry.Flags&flow.QUIC != 0 && wire.PlainQUICShort(head, size) != 0 {
			id, _ = app.OfBuiltin(app.Stage(entry.State), wire.ClassQUIC, nil)
			b.Identities[i] = quicShort
		}
		if group != 0 || id == app.Unsure {
			groups[group] |= 1 << i
			used |= 1 << group
		}
	}
	return used
}

// test takes the i-th frame through the steps that its group of the screen calls for.
func (b *Burst) test(id *Identifier, frames []parse.Frame, t *track.Table, i int, group uint, readsHellos bool) {
	i %= parse.MaxBurst
	payload, entry := b.Payload(frames, i), t.Entry(b.Hints[i])
	srcPort, dstPort := b.SrcDstPorts(i)
	class, detail := wire.ClassUDP, uint8(0)
	switch {
	case group == 0:
	case group <= wire.LastBuiltinGroup:
		class = wire.Builtin(payload, len(payload), srcPort, dstPort)
	default:
		var r Result
		if bound := id.boundPorts(srcPort, dstPort); bound.toUMTP() && r.asUMTP(payload, len(payload)) {
			class, detail = r.Class, uint8(r.Detail)
		} else {
			class, _ = id.byPayload(payload, len(payload), srcPort, dstPort, bound)
		}
	}

	// A flow's first class other than udp, and its first long header, set a flag.
	var needed flow.Flags
	changes := false
	switch {
	case class == wire.ClassQUIC:
		needed = flow.QUIC
		if hello.IsInitial(payload) {
			needed, changes = flow.QUIC|track.HelloRead, readsHellos
		}
	case class != wire.ClassUDP:
		needed = flow.Named
	case entry.Flags&flow.QUIC != 0 && wire.QUICShort(payload, len(payload)):
		class = wire.ClassQUIC
	}

	name, message := app.Unsure, app.NoMessage
	if class == wire.ClassUDP {
		name = app.Settled(app.Stage(entry.State), b.Head[i], len(payload))
	} else if group <= wire.LastBuiltinGroup {
		name, message = app.OfBuiltin(app.Stage(entry.State), class, payload)
	}
	if name == app.Unsure {
		before := remembered(t, b.Hints[i])
		name, message, b.next[i] = app.Identify(payload, len(payload), srcPort, dstPort, class, uint8(b.Side[i]), before)
		b.learns |= 1 << i
		changes = changes || b.next[i] != before
	}
	b.Identities[i] = identityOf(class, name, detail|uint8(message))
	if changes || entry.Flags&needed != needed {
		b.Identities[i] |= ChangesFlow
	}
}

// Recall does what Identifier.Datagram would for the i-th frame, from what the burst has
// worked out already. It reports false, having done nothing, where that is not enough.
// The caller has made sure that the frame's 5-tuple has not changed since FindFlows.
func (b *Burst) Recall(id *Identifier, frames []parse.Frame, i int, r *Result, t *track.Table, l *track.Lookup) bool {
	i %= parse.MaxBurst
	hint, identity := b.Hints[i], b.Identities[i]
	if b.Keyed>>i&1 != 0 {
		if hint == flow.None {
			b.recallNewMagic(id, frames, i, r, l)
		}
		return hint == flow.None
	}
	class, entry := identity.Class(), t.Entry(hint)
	if class == wire.ClassMagic || class == wire.ClassUMTP {
		return false // an identity has no room for their details
	}
	if hint != flow.None {
		// An identity that rests on a flow is no use to a packet from the wrong zone.
		if !entry.Is(&l.Key) || !entry.Live(t.Now) || l.Key.Kind&flow.Scoped != 0 {
			return false
		}
		l.Ref = hint
	}
	r.Class, r.App, r.Basis = class, identity.App(), ByPayload
	if r.App != app.Signature {
		r.Message = app.Message(identity & 0xf)
	}
	r.Next, r.Settled = b.next[i], b.learns>>i&1 == 0
	return true
}

package identify

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/parse"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/app"
	"classifier/internal/vector"
	"classifier/wire"
)

// SPUD and a PLUS initiator start with the same magic, and a PLUS responder starts with
// nothing fixed at all. This file tells them apart, for one datagram and for a burst.

// Association returns the flow.Kind of an association that one side began.
func Association(initiator uint8) flow.Kind {
	return flow.Association | flow.Kind(initiator)*flow.HighInitiator
}

func (r *Result) asResponder(payload []byte, t *track.Table, l *track.Lookup) bool {
	indicator, flags, ok := wire.ParsePLUSResponder(payload)
	if !ok || !t.HasAssociations() {
		return false
	}
	// The table counts associations by the hash of their present key.
	if !t.HasFormerKeys() && (t.MayBeAssociated(l.Tuple) == 0 || indicator == wire.SharedMagic>>8 && !t.MagicMayRespond(l.Tuple)) {
		return false
	}
	if !t.Find(l, Association(l.Side^1), flow.IndicatorID(indicator)) {
		return false
	}
	r.Class, r.Detail, r.Basis = wire.ClassPLUS, uint16(wire.PLUSResponder), ByIndicator
	r.Token, r.PLUSFlags = flow.Token(t.Entry(l.Ref).ID), flags
	return true
}

func (r *Result) asSPUDOrPLUS(payload []byte, size int, bound wire.Class, t *track.Table, l *track.Lookup) bool {
	token, flags, ok := wire.ParsePLUSInitiator(payload)
	spud := wire.SPUD(payload)
	if !ok || bound == wire.ClassSPUD && !spud.Valid() {
		return false
	}
	isSPUD := false
	if bound != wire.ClassPLUS && spud.Valid() {
		isSPUD = t.Find(l, flow.Tube, spud.Tube()) || bound == wire.ClassSPUD
	}
	if !isSPUD {
		deadTube, wrongZone := l.Dead, l.WrongZone
		live := t.Find(l, Association(l.Side), flow.TokenID(token))
		isSPUD = !live && bound == wire.ClassUDP && spud.Valid() && spud.WellFormed(size)
		if isSPUD {
			l.SetKey(flow.Tube, spud.Tube())
			l.Dead, l.WrongZone = deadTube, wrongZone
		}
	}
	switch {
	case bound != wire.ClassUDP:
		r.Basis = ByBinding
	case l.Ref != flow.None:
		r.Basis = ByLiveFlow
	default:
		r.Basis = ByShape
	}
	if isSPUD {
		r.Class, r.Detail = wire.ClassSPUD, uint16(spud.Command())<<2|uint16(spud.Declaration())
	} else {
		r.Class, r.Detail = wire.ClassPLUS, uint16(wire.PLUSInitiator)
		r.Token, r.PLUSFlags = token, flags
	}
	return true
}

// keyMagic gives each payload with the shared magic the key of the first flow that it
// could belong to: a tube if it could be SPUD, else an association.
func (b *Burst) keyMagic(id *Identifier, frames []parse.Frame, t *track.Table) {
	anyWatched := t.MagicMayRespondAnywhere()
	rest := b.Magic & b.Parsed
	if vector.Enabled && !anyWatched && rest != 0 {
		rest = keyTubes(b, &frames[0], id, rest)
	}
	for ; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest) % parse.MaxBurst
		payload, bound := b.Payload(frames, i), wire.ClassUDP
		if id.bindings != nil {
			ports := id.boundPorts(b.SrcDstPorts(i))
			if bound = ports.sharedMagic(); ports.toUMTP() {
				b.Leave(i)
				continue
			}
		}
		switch {
		case anyWatched && t.MagicMayRespond(t.Seed.HashTuple(b.Addrs[i], uint32(b.Ports[i]))):
			b.Leave(i)
		case len(payload) >= wire.SPUDSize && bound != wire.ClassPLUS:
			b.Ports[i] ^= uint64(flow.Plain^flow.Tube) << 32
			b.IDs[i] = be.Uint64(payload[4:])
			b.Identities[i] = spudData | Identity(payload[12]>>4)
		case len(payload) >= wire.PLUSInitiatorSize && bound != wire.ClassSPUD:
			b.Ports[i] ^= uint64(flow.Plain^Association(uint8(b.Side[i]))) << 32
			b.IDs[i] = flow.TokenID(be.Uint32(payload[4:]) >> 8)
			b.Identities[i] = plusIdentity(wire.PLUSInitiator, wire.PLUSFlags(payload[7]))
		default:
			b.Leave(i)
		}
	}
}

var (
	spudData = identityOf(wire.ClassSPUD, app.SPUD, 0)
	plus     = identityOf(wire.ClassPLUS, app.PLUS, 0)
	// PLUSInitiator is the identity of an initiator's packet that is no reset.
	PLUSInitiator = plusIdentity(wire.PLUSInitiator, 0)
)

func plusIdentity(role wire.PLUSRole, flags wire.PLUSFlags) Identity {
	return plus | Identity(plusDetail(role, flags))
}

// findAssociations makes a second probe for the frames that an association could claim:
// any payload as a responder's, and one that found no tube as an initiator's.
func (b *Burst) findAssociations(id *Identifier, frames []parse.Frame, t *track.Table) {
	var probed uint64
	probes := uint(0)
	for rest := t.MayBeAssociatedEach(b.Tuples[:len(frames)]) & b.Parsed; rest != 0; rest &= rest - 1 {
		i := uint(bits.TrailingZeros64(rest)) % parse.MaxBurst
		switch sort := b.Kind(int(i)).Sort(); {
		case sort == flow.Association:
			if b.Hints[i] != flow.None {
				b.takeAssociation(i, b.Hints[i], b.Kind(int(i)), b.IDs[i], t)
			}
		case sort == flow.Plain || b.Hints[i] == flow.None:
			kind, half := b.associationKey(i)
			b.secondKinds[i], b.secondIDs[i] = kind, half
			b.hashes[probes%parse.MaxBurst] = t.Seed.Hash(b.Tuples[i], half, kind)
			probed, probes = probed|1<<i, probes+1
		}
	}
	t.Probe(b.hashes[:probes], b.secondHints[:])
	for _, hint := range b.secondHints[:probes] {
		i := uint(bits.TrailingZeros64(probed)) % parse.MaxBurst
		if probed &= probed - 1; hint == flow.None {
			continue
		}
		bound, isTube := id.boundPorts(b.SrcDstPorts(int(i))), b.Kind(int(i)).Sort() == flow.Tube
		switch {
		case bound.toUMTP():
			b.Leave(int(i))
			continue
		case isTube && bound.sharedMagic() == wire.ClassSPUD:
			continue
		case isTube:
			b.Identities[i] = plusIdentity(wire.PLUSInitiator, wire.PLUSFlags(b.IDs[i]>>32))
		default:
			b.Identities[i] = plusIdentity(wire.PLUSResponder, wire.PLUSFlags(b.Head[i]))
			b.Responses |= 1 << i
		}
		b.takeAssociation(i, hint, b.secondKinds[i], b.secondIDs[i], t)
	}
}

// associationKey returns the kind and half the ID of the association that could claim a frame which has
// the key of a 5-tuple or of a tube.
func (b *Burst) associationKey(i uint) (_ flow.Kind, half uint64) {
	i %= parse.MaxBurst
	kind, side := b.Kind(int(i)), uint8(b.Side[i])
	if kind.Sort() == flow.Tube {
		return kind ^ flow.Tube | Association(side), flow.TokenID(uint32(b.IDs[i] >> 40))
	}
	return kind ^ flow.Plain | Association(side^1), flow.IndicatorID(b.Head[i] >> 8)
}

// takeAssociation gives a frame the whole key of the association that half a key has found.
func (b *Burst) takeAssociation(i uint, hint flow.Ref, kind flow.Kind, half uint64, t *track.Table) {
	i %= parse.MaxBurst
	entry := t.Entry(hint)
	if key := (flow.Key{Addrs: b.Addrs[i], ID: half, Ports: uint32(b.Ports[i]), Kind: kind}); !entry.Answers(&key) || entry.Flags&flow.Twin != 0 {
		b.Leave(int(i))
		return
	}
	b.SetKind(int(i), kind)
	b.IDs[i], b.Hints[i] = entry.ID, hint
	b.Keyed |= 1 << i
	b.Misses &^= 1 << i
}

// checkShapes finds the payloads with a SPUD header that have no flow, and are PLUS by their shape.
func (b *Burst) checkShapes(id *Identifier, frames []parse.Frame) {
	for rest := b.Magic & b.Parsed & b.Misses; rest != 0; rest &= rest - 1 {
		i := uint(bits.TrailingZeros64(rest)) % parse.MaxBurst
		if b.Identities[i].Class() != wire.ClassSPUD {
			continue
		}
		payload := b.Payload(frames, int(i))
		if !wire.SPUD(payload).WellFormed(len(payload)) && (id.bindings == nil || id.boundPorts(b.SrcDstPorts(int(i))).sharedMagic() != wire.ClassSPUD) {
			b.Identities[i] = plusIdentity(wire.PLUSInitiator, wire.PLUSFlags(b.IDs[i]>>32))
		}
	}
}

// NewToken returns the token of a frame that is PLUS and has no flow.
func (b *Burst) NewToken(i int) uint32 {
	if b.Kind(i).Sort() == flow.Tube {
		return uint32(b.IDs[i%parse.MaxBurst] >> 40)
	}
	return flow.Token(b.IDs[i%parse.MaxBurst])
}

// recallNewMagic is Recall for a frame with the shared magic that has no flow.
func (b *Burst) recallNewMagic(frames []parse.Frame, i int, r *Result, l *track.Lookup) {
	identity := b.Identities[i%parse.MaxBurst]
	r.Class, r.App, r.Basis, r.Settled = identity.Class(), identity.App(), ByShape, true
	if r.Class == wire.ClassSPUD {
		r.Detail = uint16(identity.Kind() & verdict.Kind(0xf))
		l.SetKey(flow.Tube, b.IDs[i%parse.MaxBurst])
		return
	}
	r.Token, r.PLUSFlags, _ = wire.ParsePLUSInitiator(b.Payload(frames, i))
	l.SetKey(Association(l.Side), flow.TokenID(r.Token))
}

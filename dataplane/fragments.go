package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/fragment"
	"classifier/ruleset"
	"classifier/wire"
)

// Nothing is reassembled: the engine remembers the first piece's verdict, and which bytes
// have gone by.
//
// With several lcores, the pieces meet on one, which learns the flow's owner from the first
// piece and sends all of them on, the first piece first.

// pieces is one lcore's fragmented datagrams.
type pieces struct {
	store fragment.Store
	first [fragment.Capacity]firstPiece
}

// firstPiece is what became of a datagram's first piece.
type firstPiece struct {
	verdict Verdict
	rewrite rewrite
	epoch   uint32
	flow    flow.Ref
	flowKey flow.Key
	side    uint8
}

// mayBeUDPPiece reports whether a frame is a piece of a UDP datagram, or must be taken for one
// until its first piece says what it is.
func (e *Engine) mayBeUDPPiece(p *packet) bool {
	if p.Class == wire.ClassNonUDP {
		return p.MaybeUDP && e.policy.rules.Fragments == ruleset.FragmentsFirst
	}
	return p.Fragmented
}

func (e *Engine) decidePiece(p *packet) {
	f, mode := p.frame, e.policy.rules.Fragments
	if e.dropsChecksum(p) {
		return
	}
	f.Marks |= checksummed
	f.Rule = e.policy.setting(ruleFragments)
	switch {
	case mode != ruleset.FragmentsFirst && p.HasPorts:
		e.decideWhole(p)
	case mode == ruleset.FragmentsDrop:
		f.drop(f.Rule, DropFragment)
	case mode == ruleset.FragmentsPass:
	case !e.admitPiece(p):
	case p.Class != wire.ClassNonUDP && e.policy.identifier.TooShort(&p.Packet, p.payload):
		f.drop(f.Rule, DropFragmentShort)
	default:
		if e.decideWhole(p); f.Fate == HandedOver {
			f.Marks |= gathered
		}
	}
}

// admitPiece notes a piece among those of its datagram, and reports whether it is a first
// piece that the rules must see. For any other it fills in the verdict. A trial's piece is
// taken for the only one that has come.
func (e *Engine) admitPiece(p *packet) bool {
	f := p.frame
	if p.trial {
		if p.Offset > 0 {
			f.drop(f.Rule, DropFragmentOrphan)
		}
		return p.Offset == 0
	}
	if e.owners != nil && f.Marks&gathered == 0 && e.policy.ports[f.Port].Spread && e.sendTo(f, e.owners.Of(&p.flow.Wide, 0), gathered) {
		return false
	}
	number, ok := e.findDatagram(p)
	if !ok {
		return false
	}
	switch d := &e.pieces.store[number]; {
	case d.State != fragment.Awaited:
		e.followFirst(p, &e.pieces.first[number])
	case p.Offset > 0:
		f.Fate = Held
		e.hold(f, heldFrame{deadline: d.Deadline, owner: uint64(number), piece: true})
		d.Held++
	default:
		p.firstOf = uint16(number + 1)
	}
	return p.firstOf != 0
}

// findDatagram returns the number of a piece's datagram, or else drops the piece.
func (e *Engine) findDatagram(p *packet) (number int, ok bool) {
	f, store := p.frame, &e.pieces.store
	// With the port and the tags in the key, a piece cannot ride on another network's verdict.
	key := fragment.Key{ID: uint64(p.ID)<<32 | uint64(p.InnerVLAN)<<20 | uint64(p.VLAN)<<8 | uint64(f.Port), V6: p.Version == 6}
	key.Src, key.Dst = p.addresses()
	number, found := store.Find(&key, &e.table.Seed, e.now)
	if f.Marks&waited != 0 {
		// Its bytes were checked against the datagram that it waited for, and against no
		// later one with the same ID.
		if f.Marks&orphaned != 0 || !found || store[number].Away == 0 {
			f.drop(f.Rule, DropFragmentOrphan)
			return 0, false
		}
		f.Marks &^= waited
		store[number].Away--
		return number, true
	}
	if !found || store[number].Complete() {
		if !found {
			number = store.Victim(&key, &e.table.Seed)
		}
		e.releasePieces(number, orphaned)
		store[number] = fragment.Progress{Key: key, Deadline: e.now + int64(e.policy.rules.Timeouts.Fragment)}
	}
	switch store[number].Add(p.Offset, p.Offset+p.End-p.L4, !p.More) {
	case fragment.Repeats:
		f.drop(f.Rule, DropFragmentOverlap)
		return 0, false
	case fragment.Conflicts:
		store[number].State = fragment.Refused
		refusal := Verdict{Fate: Dropped, Rule: f.Rule, Reason: DropFragmentOverlap, Mirror: NoPort}
		e.pieces.first[number] = firstPiece{verdict: refusal, epoch: e.epochs.current}
		e.releasePieces(number, 0)
	}
	return number, true
}

// noteFirstPiece keeps a first piece's verdict for the others.
func (e *Engine) noteFirstPiece(p *packet) {
	number := int(p.firstOf - 1)
	first := &e.pieces.first[number]
	*first = firstPiece{verdict: p.frame.Verdict, rewrite: p.rewrite, epoch: e.epochs.current}
	if ref := p.flow.Ref; p.frame.Fate == Passed && p.tracked && ref != flow.None {
		first.flow, first.side, first.flowKey = ref, p.flow.Side, p.flow.Key
		first.flowKey.ID = e.table.Entry(ref).ID
	}
	e.pieces.store[number].State = fragment.Decided
	e.releasePieces(number, 0)
}

// followFirst gives a later piece the verdict of the first.
func (e *Engine) followFirst(p *packet, first *firstPiece) {
	f := p.frame
	if first.verdict.Fate == HandedOver {
		if f.Marks&onOwner != 0 { // its ID is in use here for another datagram
			f.drop(f.Rule, DropFragmentOrphan)
		} else {
			e.sendTo(f, first.verdict.To, gathered|onOwner)
		}
		return
	}
	class, rule := f.Class, f.Rule
	if p.Offset > 0 && first.verdict.Class != wire.ClassNonUDP {
		class = wire.ClassFragment
	}
	f.Verdict, p.rewrite, p.follows = first.verdict, first.rewrite, true
	if f.Class = class; first.epoch != e.epochs.current || int(f.Rule) >= len(e.tally.rules) {
		f.Rule = rule // the first piece's rule is gone with its ruleset
	}
	if first.flow != flow.None && e.table.Entry(first.flow).Is(&first.flowKey) {
		e.table.Count(first.flow, first.side, p.ipSize())
	}
}

// releasePieces ends the wait of one datagram's pieces.
func (e *Engine) releasePieces(number int, marks Marks) {
	d, h := &e.pieces.store[number], e.held
	if d.Held == 0 {
		return
	}
	kept := 0
	for i := range h.count {
		if frame := &h.list()[i]; frame.piece && frame.owner == uint64(number) {
			h.release(frame, marks)
		} else {
			h.list()[kept] = *frame
			kept++
		}
	}
	h.count, d.Held, d.Away = kept, 0, d.Away+d.Held
}

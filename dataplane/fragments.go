package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// fragment judges one piece of a datagram. Nothing is reassembled: the engine
// remembers the first piece's verdict, and which bytes have gone by.
//
// With several lcores, the pieces meet on one, which learns the flow's owner
// from the first piece and sends all of them on, the first piece first.
func (e *Engine) fragment(p *packet) {
	f, mode := p.frame, e.policy.rules.Fragments
	if f.Marks&vetted == 0 {
		dropped := e.dropsChecksum(p)
		if e.countChecksum(p); dropped {
			return
		}
		f.Marks |= vetted
	}
	f.Rule = e.policy.setting(ruleFragments)
	switch {
	case mode == ruleset.FragmentsFirst:
		if e.owners == nil || f.Marks&gathered != 0 || !e.policy.ports[f.Port].Spread ||
			!e.sendTo(f, e.owners.ofPieces(p), gathered) {
			e.followFirst(p)
		}
	case p.HasPorts:
		if !e.handOver(p) {
			e.datagram(p)
		}
	default:
		e.decidePiece(f)
	}
}

// decidePiece judges a piece without ports, where all pieces pass or all drop.
func (e *Engine) decidePiece(f *Frame) {
	if f.Rule = e.policy.setting(ruleFragments); e.policy.rules.Fragments == ruleset.FragmentsDrop {
		f.drop(f.Rule, DropFragment)
	}
}

func (e *Engine) followFirst(p *packet) {
	f, store := p.frame, e.fragments
	key := pieceKey(p)
	d := store.find(&key, &e.table.Seed, e.now)
	if f.Marks&waited != 0 {
		// Its bytes were checked against the datagram that it waited for, and
		// against no later one with the same ID.
		if f.Marks&orphaned != 0 || d == nil || d.away == 0 {
			f.drop(f.Rule, DropFragmentOrphan)
			return
		}
		f.Marks &^= waited
		d.away--
	} else {
		if d == nil || d.complete() {
			d = store.start(d, &key, &e.table.Seed, e.now+int64(e.policy.rules.Timeouts.Fragment))
		}
		switch d.add(p.Offset, p.Offset+p.End-p.L4, !p.More) {
		case repeats:
			f.drop(f.Rule, DropFragmentOverlap)
			return
		case conflicts:
			store.refuse(d, f.Rule, DropFragmentOverlap, e.epoch)
		}
	}
	switch {
	case d.state != awaited:
		e.follow(p, d)
	case p.Offset > 0:
		f.Fate = Held
		store.hold(d, Waiting{f.Tag, f.Port, f.Marks | waited})
	default:
		e.firstPiece(p, d)
	}
}

func (e *Engine) firstPiece(p *packet, d *pieces) {
	f := p.frame
	switch {
	case p.Class == wire.ClassNonUDP:
		e.decideNonUDP(p)
	case e.policy.tooShort(p):
		f.drop(f.Rule, DropFragmentShort)
	case e.handOver(p):
		f.Marks |= gathered
	default:
		e.datagram(p)
	}
	d.state, d.verdict, d.rewrite, d.epoch = judged, f.Verdict, p.rewrite, e.epoch
	if f.Fate == Passed && p.tracked && p.ref != flow.None {
		d.flow, d.side, d.flowKey = p.ref, p.side, p.key
		d.flowKey.ID = e.table.Entry(p.ref).ID
	}
	e.fragments.release(d, 0)
}

// follow gives a later piece the verdict of the first.
func (e *Engine) follow(p *packet, d *pieces) {
	f := p.frame
	if d.verdict.Fate == HandedOver {
		if f.Marks&settled != 0 { // its ID is in use here for another datagram
			f.drop(f.Rule, DropFragmentOrphan)
		} else {
			e.sendTo(f, d.verdict.To, gathered|settled)
		}
		return
	}
	class, rule := f.Class, f.Rule
	if p.Offset > 0 && d.verdict.Class != wire.ClassNonUDP {
		class = wire.ClassFragment
	}
	f.Verdict, p.rewrite = d.verdict, d.rewrite
	if f.Class = class; d.epoch != e.epoch {
		f.Rule = rule // the first piece's rule is gone with its ruleset
	}
	if entry := e.table.Entry(d.flow); d.flow != flow.None && entry.Is(&d.flowKey) {
		e.table.Count(d.flow, d.side, p.ipSize())
	}
}

func pieceKey(p *packet) datagramKey {
	// With the port in the key, a piece cannot ride on a verdict from another zone.
	id := uint64(p.ID)<<32 | uint64(p.VLAN)<<16 | uint64(p.Version)<<8 | uint64(p.frame.Port)
	return datagramKey{p.facts.Src, p.facts.Dst, id}
}

// ReleaseAll ends the wait of every Held frame: the next Process releases them,
// and they are dropped as orphans. It is for the end of the input.
func (e *Engine) ReleaseAll() { e.fragments.flush = e.Holding() }

// ReleaseOldest is ReleaseAll for the one frame that has been Held longest.
func (e *Engine) ReleaseOldest() { e.fragments.held[0].deadline = 0 }

// Holding reports whether any frame is Held.
func (e *Engine) Holding() bool { return e.fragments.waiting > 0 }

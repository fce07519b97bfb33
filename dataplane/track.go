package dataplane

import (
	"time"

	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// tubeState is the state of a SPUD tube as the path sees it.
type tubeState uint8

const (
	tubeUnknown tubeState = iota
	tubeOpening
	tubeResuming
	tubeRunning
)

var tubeStateNames = [...]string{"unknown", "opening", "resuming", "running"}

// next follows draft-hildebrand-spud-prototype-02 section 3. An ack counts only
// as an answer: from the side that did not send the first packet.
func (s tubeState) next(command wire.SPUDCommand, answer bool) tubeState {
	switch {
	case command == wire.SPUDClose:
		return tubeUnknown
	case s == tubeRunning, command == wire.SPUDAck && answer:
		return tubeRunning
	case command == wire.SPUDOpen, command == wire.SPUDAck && s == tubeOpening:
		return tubeOpening
	}
	return tubeResuming
}

// commit makes a passed datagram take effect.
func (e *Engine) commit(p *packet, s *step) {
	switch {
	case p.tracked && p.ref == flow.None:
		e.create(p, s)
	case !p.tracked && p.makesFlow():
		e.totals.untracked++
	}
	if s.policer != nil {
		e.charge(p, s.policer)
	}
	if !p.tracked {
		return
	}
	entry := e.table.Entry(p.ref)
	e.table.Count(p.ref, p.side, p.ipSize())
	if !p.fromPath() {
		e.refresh(p, entry)
	}
	entry.Last = e.tick
	if s.Action == ruleset.Balance && p.frame.To != NoPort {
		x := e.table.Extra(p.ref)
		x.HasHop, x.HopPort, x.HopMAC = true, p.frame.To, p.mac
	}
	steady := s.bare
	switch p.facts.Class {
	case wire.ClassSPUD:
		if p.tubeState == tubeUnknown {
			e.end(p.ref, EndClosed)
			p.ref = flow.None
			return
		}
		steady = e.advanceTube(p, entry) && steady
	case wire.ClassPLUS:
		if e.policy.rules.ResetHints && !p.responds() && !p.cached {
			e.rememberLink(p)
		}
		steady = steady && entry.Flags&flow.Closing == 0
	case wire.ClassQUIC:
		entry.Flags |= flow.QUIC
	}
	if entry.Flags&flow.Named == 0 && p.facts.Class != wire.ClassUDP {
		entry.Flags |= flow.Named
		e.table.Cold(p.ref).Class = e.policy.classLabels[p.facts.Class]
	}
	// A flow's first packet is new, and its rule may not be the next one's.
	if p.facts.Established && p.note != 0 {
		entry.Cache[p.side&1] = p.note | uint64(p.frame.Rule)
		if steady {
			entry.Cache[p.side&1] |= steadyBit
		}
	}
}

func (e *Engine) create(p *packet, s *step) {
	if p.dead != flow.None {
		e.expire(p.dead)
	} else if e.table.Full() {
		e.evict()
	}
	if p.facts.Class == wire.ClassPLUS {
		p.key.ID |= flow.IndicatorID(e.indicators.of(p.token))
	}
	p.ref = e.insert(p)
	cold := e.table.Cold(p.ref)
	cold.Started, cold.Rule, cold.Class = e.now/int64(time.Millisecond), s.label, e.policy.classLabels[wire.ClassUDP]
	e.lanes.noteInsert(p.tuple)
	e.totals.created++
	e.created++
}

// insert adds the flow of which p is the first packet.
func (e *Engine) insert(p *packet) flow.Ref {
	ref := e.table.Insert(&p.key, &p.wide)
	entry := e.table.Entry(ref)
	entry.Flags |= flow.Flags(p.side) * flow.HighOpener
	if sources := e.opts.Shared.sources; sources != nil && sources.add(source(p.facts.Src)) {
		entry.Flags |= flow.Counted
	}
	return ref
}

// refresh confirms a flow and moves its deadline.
func (e *Engine) refresh(p *packet, entry *flow.Entry) {
	confirms := entry.Flags&flow.Confirmed == 0 && p.side != entry.Opener()
	if confirms {
		e.table.Confirm(p.ref)
	}
	lifetime := e.policy.lifetimes[entry.Flags&flow.Confirmed]
	switch {
	case entry.Flags&flow.Closing != 0:
	case p.resets():
		entry.Flags |= flow.Closing
		entry.Cache = [2]uint64{}
		e.table.SetDeadline(p.ref, e.tick+e.policy.closing)
	case !p.responds():
		e.table.SetDeadline(p.ref, e.tick+lifetime)
	case confirms:
		// The longer time runs from the initiator's last packet.
		e.table.SetDeadline(p.ref, entry.Last+lifetime)
	}
}

// advanceTube stores the tube's new state and sees to its declarations. It
// reports whether another such packet would leave nothing to do.
func (e *Engine) advanceTube(p *packet, entry *flow.Entry) (steady bool) {
	changed := entry.State != uint8(p.tubeState)
	if changed {
		entry.State, entry.Cache = uint8(p.tubeState), [2]uint64{}
	}
	if p.spudDeclaration() != wire.SPUDNone {
		e.declarations.keep(e, p)
	}
	if p.fromPath() {
		return false
	}
	if p.tubeState == tubeRunning && (changed || !p.cached || entry.Flags&flow.Owed != 0) {
		e.declare(p, entry)
	}
	if wire.Congested(p.frame.Data[p.IP:]) {
		e.declareCongestion(p)
	}
	return p.spudDeclaration() == wire.SPUDNone && entry.Flags&flow.Owed == 0
}

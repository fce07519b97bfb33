package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/track"
	"classifier/ruleset"
	"classifier/wire"
)

// slowPath takes any one frame that has been read the whole way. It is the definition of
// the engine: the fast path only spares it the commonest packets.
func (e *Engine) slowPath(p *packet) {
	e.decide(p)
	e.applyVerdict(p)
}

// decide fills in a frame's verdict, for Process and for Try alike. It changes nothing
// else, except that a real fragment is noted among its datagram's pieces.
func (e *Engine) decide(p *packet) {
	switch {
	case p.Class == wire.ClassMalformed:
		p.frame.drop(e.policy.setting(ruleMalformed), DropMalformed)
	case e.mayBeUDPPiece(p):
		e.decidePiece(p)
	default:
		e.decideWhole(p)
	}
}

// decideWhole decides on a whole packet, or on the first piece of one.
func (e *Engine) decideWhole(p *packet) {
	switch {
	case p.Class == wire.ClassNonUDP:
		e.decideNonUDP(p)
	case !e.handOver(p):
		e.decideDatagram(p)
	}
}

// decideDatagram runs on the lcore that owns the datagram's flow.
func (e *Engine) decideDatagram(p *packet) {
	f, policy := p.frame, e.policy
	if p.HasPorts && !p.identified {
		policy.identifier.Datagram(&p.id, &p.Packet, p.payload, e.table, &p.flow)
	}
	f.Class, f.app = p.id.Class, p.id.App
	if p.id.Class == wire.ClassSPUD {
		p.tubeState = track.TubeState(e.table.Entry(p.flow.Ref).State)
	}
	if policy.replies != nil && p.flow.Ref == flow.None {
		p.answers = e.isExpected(p)
	}
	e.fillFacts(p)
	if policy.verifies && e.dropsChecksum(p) {
		return
	}
	if p.Fragmented && policy.rules.Fragments == ruleset.FragmentsDrop {
		f.drop(policy.setting(ruleFragments), DropFragment)
		return
	}
	if p.id.Class == wire.ClassQUIC {
		e.matchQUIC(p)
	} else {
		f.Rule = e.match(p)
	}
	if e.hellos.count > 0 {
		p.cache = 0 // or a released frame could take the fast path: see updateFlowOf
	}
	if f.Fate != Passed || int(f.Rule) >= len(policy.steps) {
		return
	}
	e.takeRule(p)
	if f.Fate == Passed && p.tracked && p.id.Class == wire.ClassSPUD && !p.id.FromPath() {
		p.tubeState = p.tubeState.Next(p.id.SPUDCommand(), p.flow.Ref != flow.None && p.flow.Side != e.table.Entry(p.flow.Ref).Opener())
	}
}

// takeRule works out what becomes of a packet that has matched a rule.
func (e *Engine) takeRule(p *packet) {
	f, s := p.frame, &e.policy.steps[p.frame.Rule]
	reason := e.refusal(p, s)
	if reason != NotDropped && p.Fragmented && p.Class == wire.ClassUDP && e.policy.rules.Fragments == ruleset.FragmentsPass {
		f.Rule = e.policy.setting(ruleFragments)
		return
	}
	if f.To != NoPort {
		f.Mirror = s.mirror
	}
	if reason != NotDropped {
		f.drop(f.Rule, reason)
	} else if !s.bare {
		e.route(p, s)
	}
}

// refusal returns why a packet that has matched a rule does not pass.
func (e *Engine) refusal(p *packet, s *step) Reason {
	switch {
	case s.action == ruleset.Drop:
		return DropRule
	case s.action == ruleset.Reject:
		return DropRejected
	case p.id.Class == wire.ClassSPUD && e.addressedToUs(p):
		return DropConsumed
	}
	p.tracked = p.flow.Ref != flow.None || p.makesFlow()
	if p.tracked && p.flow.Ref == flow.None && p.flow.Dead == flow.None {
		if sources := e.opts.Shared.sources; sources != nil && sources.Full(p.facts.Src) {
			return DropSourceCap
		}
		if !e.hasRoom() && e.table.Oldest() == flow.None {
			if !e.opts.PassWhenFull {
				return DropTableFull
			}
			p.tracked = false
		}
	}
	if s.policer != nil && !e.conforms(p, s.policer) {
		return DropPoliced
	}
	return NotDropped
}

func (p *packet) makesFlow() bool {
	return p.HasPorts && !p.flow.WrongZone &&
		(p.id.Class != wire.ClassSPUD || !p.id.FromPath() && p.id.SPUDCommand() != wire.SPUDClose)
}

// applyVerdict makes a verdict take effect: on the flow, the limits and the counters, and
// in the packets that the appliance makes.
func (e *Engine) applyVerdict(p *packet) {
	f := p.frame
	if p.badChecksum != NotDropped {
		e.totals.badChecksums[p.badChecksum-DropIPChecksum]++
	}
	if f.Fate <= Dropped && !p.follows && int(f.Rule) < len(e.policy.steps) {
		if s := &e.policy.steps[f.Rule]; f.Fate == Passed {
			e.pass(p, s)
		} else {
			e.refuse(p, s)
		}
	}
	if p.hello.initial || (f.Fate == Held || f.Marks&waited != 0) && !p.Fragmented {
		e.applyHello(p)
	}
	if p.firstOf != 0 {
		e.noteFirstPiece(p)
	}
	if f.Fate > Dropped {
		return
	}
	if p.Class == wire.ClassNonUDP && e.policy.rules.SPUD.ICMP && p.badChecksum == NotDropped {
		e.declareICMP(p)
	}
	e.count(f)
	if p.mark || p.redirect {
		e.edits.add(f, p.IP, p.rewrite)
	}
	if e.opts.Log != nil && (f.Fate == Dropped && f.Reason != DropRule || p.badChecksum != NotDropped || e.policy.logs) {
		e.log(p)
	}
}

// pass makes a packet that a rule has passed take effect.
func (e *Engine) pass(p *packet, s *step) {
	switch {
	case p.tracked && p.flow.Ref == flow.None:
		e.createFlow(p, s)
	case !p.tracked && p.makesFlow():
		e.totals.untracked++
	}
	if s.policer != nil {
		e.chargePacket(p, s.policer)
	}
	if p.tracked {
		e.updateFlow(p, s)
	}
}

// refuse does what a rule's dropping a packet calls for.
func (e *Engine) refuse(p *packet, s *step) {
	switch p.frame.Reason {
	case DropRejected:
		e.reject(p, s)
	case DropPoliced:
		e.declareCongestion(p)
		e.banSource(p, s)
	case DropConsumed:
		e.declarations.keep(e, p)
	}
	// A running tube checks its declarations when a packet passes uncached.
	if p.flow.Ref != flow.None && !p.cached && p.cache != 0 && p.tubeState != track.TubeRunning {
		e.table.Entry(p.flow.Ref).Cache[p.flow.Side&1] = uint64(p.cache)
	}
}

func (f *Frame) drop(rule uint16, reason Reason) {
	f.Fate, f.Rule, f.Reason = Dropped, rule, reason
}

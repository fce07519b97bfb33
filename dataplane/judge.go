package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// judge takes any one frame the whole way. It is the definition of the engine:
// lanes only save it the trouble of the commonest packets.
func (e *Engine) judge(p *packet, f *Frame) {
	e.read(p, f)
	switch {
	case p.Class == wire.ClassMalformed:
		f.drop(e.policy.setting(ruleMalformed), DropMalformed)
	case p.Class == wire.ClassNonUDP && (!p.MaybeUDP || e.policy.rules.Fragments != ruleset.FragmentsFirst):
		e.nonUDP(p)
	case p.Fragmented:
		e.fragment(p)
	case !e.handOver(p):
		e.datagram(p)
	}
	if f.Fate == HandedOver || f.Fate == Held {
		return
	}
	e.count(f)
	if p.mark || p.redirect {
		e.edits = append(e.edits, edit{f.Data, p.IP, p.rewrite})
	}
	if e.opts.Log != nil {
		e.log(p)
	}
}

func (f *Frame) drop(rule uint16, reason Reason) {
	f.Fate, f.Rule, f.Reason = Dropped, rule, reason
}

// handOver gives a datagram to the lcore that owns its flow, if that is another.
func (e *Engine) handOver(p *packet) bool {
	if e.owners == nil || !p.HasPorts || p.frame.Marks&settled != 0 {
		return false
	}
	return e.sendTo(p.frame, e.owners.of(p), settled)
}

func (e *Engine) sendTo(f *Frame, lcore uint8, mark Marks) bool {
	if f.Marks |= mark; int(lcore) == e.opts.Lcore {
		return false
	}
	f.Fate, f.To = HandedOver, lcore
	return true
}

func (e *Engine) nonUDP(p *packet) {
	var quoted packet
	message := e.quotedTube(p, &quoted)
	if message != nil && e.owners != nil && e.sendTo(p.frame, e.owners.of(&quoted), settled) {
		return
	}
	e.decideNonUDP(p)
	e.countChecksum(p)
	if message != nil && p.badChecksum == NotDropped {
		e.declareICMP(p, &quoted, message)
	}
}

func (e *Engine) decideNonUDP(p *packet) {
	f := p.frame
	if f.Rule = e.policy.setting(ruleNonUDP); !e.dropsChecksum(p) && e.policy.rules.NonUDP == ruleset.Drop {
		f.drop(f.Rule, DropNonUDP)
	}
}

// datagram judges a whole datagram, or its first piece, on its flow's lcore.
func (e *Engine) datagram(p *packet) {
	e.decide(p)
	e.countChecksum(p)
	f := p.frame
	if int(f.Rule) >= len(e.policy.steps) {
		return
	}
	s := &e.policy.steps[f.Rule]
	switch {
	case f.Fate == Passed:
		e.commit(p, s)
		return
	case f.Reason == DropRejected:
		e.reject(p, s)
	case f.Reason == DropPoliced:
		e.declareCongestion(p)
	case f.Reason == DropConsumed:
		e.declarations.keep(e, p)
	}
	// A running tube checks its declarations when a packet passes uncached.
	if p.ref != flow.None && !p.cached && p.tubeState != tubeRunning {
		e.table.Entry(p.ref).Cache[p.side&1] = p.note | uint64(f.Rule)
	}
}

// decide fills in a datagram's verdict, and changes nothing else.
func (e *Engine) decide(p *packet) {
	e.classify(p)
	f := p.frame
	f.Class = p.facts.Class
	if e.dropsChecksum(p) {
		return
	}
	if p.Fragmented && e.policy.rules.Fragments == ruleset.FragmentsDrop {
		f.drop(e.policy.setting(ruleFragments), DropFragment)
		return
	}
	f.Rule = e.match(p)
	s := &e.policy.steps[f.Rule]
	reason := e.refusal(p, s)
	if reason != NotDropped && p.Fragmented && e.policy.rules.Fragments == ruleset.FragmentsPass {
		f.Rule = e.policy.setting(ruleFragments)
		return
	}
	if f.To != NoPort {
		f.Mirror = s.mirror
	}
	if reason != NotDropped {
		f.drop(f.Rule, reason)
		return
	}
	if !s.bare {
		e.route(p, s)
	}
	if p.tracked && p.facts.Class == wire.ClassSPUD && !p.fromPath() {
		p.tubeState = p.tubeState.next(p.spudCommand(), p.ref != flow.None && p.side != e.table.Entry(p.ref).Opener())
	}
}

// refusal returns why a datagram that has taken a rule does not pass.
func (e *Engine) refusal(p *packet, s *step) Reason {
	switch {
	case s.Action == ruleset.Drop:
		return DropRule
	case s.Action == ruleset.Reject:
		return DropRejected
	case e.addressedToUs(p):
		return DropConsumed
	}
	p.tracked = p.ref != flow.None || p.makesFlow()
	if p.tracked && p.ref == flow.None && p.dead == flow.None {
		if sources := e.opts.Shared.sources; sources != nil && sources.full(source(p.facts.Src)) {
			return DropSourceCap
		}
		if e.table.Full() && e.table.Oldest() == flow.None {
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
	return p.HasPorts && (p.facts.Class != wire.ClassSPUD || !p.fromPath() && p.spudCommand() != wire.SPUDClose)
}

// route works out where a passed datagram goes, and how it changes.
func (e *Engine) route(p *packet, s *step) {
	f := p.frame
	if f.To == NoPort {
		return
	}
	p.mark, p.dscp = s.Mark && p.Version != 0, s.DSCP
	switch s.Action {
	case ruleset.Forward:
		f.To = s.to
	case ruleset.Balance:
		p.redirect = f.Link == wire.LinkEthernet
		if x := e.extraOf(p.ref); x != nil && x.HasHop {
			f.To, p.mac = x.HopPort, x.HopMAC
		} else {
			hop := s.Balancer.Pick(p.balanceKey())
			f.To, p.mac = s.hopPorts[hop.Port], hop.MAC
		}
	}
}

// extraOf returns a flow's Extra if it has one.
func (e *Engine) extraOf(ref flow.Ref) *flow.Extra {
	if ref == flow.None || e.table.Entry(ref).Flags&flow.HasExtra == 0 {
		return nil
	}
	return e.table.Extra(ref)
}

// balanceKey is the same on every appliance, and must stay so in every release.
func (p *packet) balanceKey() uint64 {
	switch p.facts.Class {
	case wire.ClassPLUS:
		return uint64(p.token)
	case wire.ClassSPUD:
		return p.key.ID
	}
	words := p.wide
	if p.Version == 4 {
		words[0] = p.key.Addrs
	}
	key := uint64(p.key.Ports)
	for _, word := range words {
		key = (key ^ word) * 0x9e3779b97f4a7c15
		key ^= key >> 32
	}
	return key
}

// dropsChecksum verifies checksums if the ruleset asks, and drops if it says so.
func (e *Engine) dropsChecksum(p *packet) bool {
	mode, f := e.policy.rules.Checksums, p.frame
	if mode == ruleset.ChecksumsIgnore || f.Marks&vetted != 0 {
		return false
	}
	switch {
	case f.Marks&IPChecksumGood == 0 && p.BadIPChecksum(f.Data):
		p.badChecksum = DropIPChecksum
	case f.Marks&UDPChecksumGood == 0 && p.BadUDPChecksum(f.Data):
		p.badChecksum = DropUDPChecksum
	default:
		return false
	}
	if mode == ruleset.ChecksumsDrop {
		f.drop(e.policy.setting(ruleChecksums), p.badChecksum)
	}
	return mode == ruleset.ChecksumsDrop
}

func (e *Engine) countChecksum(p *packet) {
	if p.badChecksum != NotDropped && p.frame.Marks&vetted == 0 {
		e.totals.badChecksums[p.badChecksum-DropIPChecksum]++
	}
}

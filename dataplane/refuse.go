package dataplane

import (
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/parse"
	"classifier/internal/app"
	"classifier/ruleset"
	"classifier/wire"
)

// In a forged flood no packet has a flow, and nearly all are dropped. Dropping one changes nothing but
// counters, so the fast path does that itself.

// refuseNew takes frames from the i-th on, while they have no flow here. It hands over those that
// another lcore owns, and drops those that a bare rule drops. If it stops at a frame whose rule it has
// found, it leaves that in fastPath.found.
func (e *Engine) refuseNew(frames []Frame, i int) int {
	s, policy, dropped := &e.fast, e.policy, uint64(0)
	for ; i < len(frames) && (s.Parsed&s.Misses)>>(i%MaxBurst)&1 != 0; i++ {
		f, id := &frames[i], s.Identities[i%MaxBurst]
		if s.foreign>>(i%MaxBurst)&1 != 0 {
			if f.Marks&onOwner != 0 {
				break
			}
			f.Verdict = Verdict{Mirror: NoPort}
			e.sendTo(f, e.ownerOf(i), onOwner)
			continue
		}
		if !s.trustsMisses || s.isStale(i) || f.Marks&waited != 0 {
			break
		}
		rule := policy.refusals[e.table.Layout.Zones[f.Port]&1][id.Class()]
		if rule == askRules {
			rule = e.matchNew(f, i, id)
			if step := &policy.steps[rule]; step.action != ruleset.Drop || !step.bare {
				s.found = foundRule{frame: uint8(i + 1), rule: rule}
				break
			}
		} else if rule == ruleset.Undecided {
			break
		}
		f.Fate, f.Class, f.Rule, f.Reason, f.To, f.Mirror, f.app = Dropped, id.Class(), rule, DropRule, policy.peers[f.Port], NoPort, id.App()
		s.tally.classes[Dropped][id.Class()]++
		s.tally.apps[Dropped][id.App()&app.Signature]++
		hits := &s.tally.rules[rule]
		hits.Packets, hits.Bytes, dropped = hits.Packets+1, hits.Bytes+uint64(f.Length), dropped+1
	}
	e.totals.drops[DropRule] += dropped
	return i
}

// foundRule is the rule of a frame without a flow, which the slow path need not find again.
type foundRule struct {
	frame uint8 // one more than its number, or 0
	rule  uint16
}

// askRules stands in Policy.refusals where matchNew can find the rule.
const askRules = ruleset.Undecided - 1

// matchNew returns the rule of the i-th frame, which has no flow. It gives the rules only the facts that
// ruleset.Set.NeedsOnlyHeaders lists, so a new match field needs nothing here.
func (e *Engine) matchNew(f *Frame, i int, id identify.Identity) uint16 {
	const ttl4 = 8 // the hop limit of IPv6 is one byte earlier
	s, facts := &e.fast, &e.fast.facts
	i %= MaxBurst
	origin, v6 := s.Origin[i], s.V6>>i&1
	facts.Src, facts.Dst, facts.V6 = e.addresses(0)[i], e.addresses(1)[i], v6 != 0
	facts.SrcPort, facts.DstPort = s.SrcDstPorts(i)
	facts.Tagged, facts.VLAN = origin&parse.Tagged != 0, uint16(origin>>parse.VLANShift&0xfff)
	facts.From, facts.HasPorts = ruleset.Zone(e.table.Layout.Zones[f.Port]), true
	facts.Class, facts.App, facts.Message = id.Class(), id.App(), id.Message()
	facts.Length, facts.TTL = uint16(s.Size[i]), f.Data[s.IP(i)+ttl4-int(v6)]
	var packet ruleset.Packet
	packet.Payload, packet.Now, packet.Sets = f.Data[s.Start[i]:][:s.Size[i]], e.now, e.policy.sets
	return e.policy.rules.First(facts, &packet)
}

// findRefusals fills in Policy.refusals.
func (p *Policy) findRefusals() {
	onlyHeaders := p.rules.NeedsOnlyHeaders()
	for zone := range p.refusals {
		for class, rule := range p.rules.Quick[zone][0] {
			switch {
			case p.needsReplies: // a packet without a flow may then be an answer
				rule = ruleset.Undecided
			case rule == ruleset.Undecided && onlyHeaders && (wire.Class(class) != wire.ClassQUIC || !p.rules.UsesHello):
				rule = askRules
			case rule == ruleset.Undecided || !p.steps[rule].bare || p.steps[rule].action != ruleset.Drop:
				rule = ruleset.Undecided
			}
			p.refusals[zone][class] = rule
			p.refusesSome[zone] = p.refusesSome[zone] || rule != ruleset.Undecided && p.classNames[class] != "" && rulesSee(wire.Class(class))
		}
	}
}

func rulesSee(class wire.Class) bool { return (&Verdict{Class: class}).isDatagram() }

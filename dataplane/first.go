package dataplane

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/parse"
	"classifier/dataplane/internal/track"
	"classifier/internal/hello"
	"classifier/internal/nowait"
	"classifier/ruleset"
	"classifier/wire"
)

// In a forged flood no packet has a flow, and nor has a query to a DNS server. So the fast path takes a
// flow's first packet itself, where its rule does no more than drop or pass it.

// takeFirst takes frames from the i-th on, while they have no flow here. It hands over those that
// another lcore owns, and drops or admits those of a bare rule. If it stops at a frame whose rule it has
// found, it leaves that in fastPath.found.
func (e *Engine) takeFirst(frames []Frame, i int) int {
	s, policy := &e.fast, e.policy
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
		zone := ruleset.Zone(e.table.Layout.Zones[f.Port] & 1)
		rule := policy.firstRules[zone][id.Class()]
		if rule == ruleset.Undecided || !s.trustsMisses || s.isStale(i) || f.Marks&waited != 0 {
			break
		}
		if rule == askHello {
			if !e.dropsOverBudget(f, i, id) {
				break
			}
			continue
		}
		// Frames of the same kind and port take the same rule, if they have a bit in alike.
		alike := ^uint64(0)
		if rule == askRules {
			rule, alike = e.findFirstRule(f, i, zone)
		}
		f.Fate, f.Class, f.Rule, f.Reason, f.To, f.Mirror, f.app = Passed, id.Class(), rule, NotDropped, policy.peers[f.Port], NoPort, id.App()
		switch does := policy.firstActions[rule]; {
		case does == onlyDrops:
			i += e.dropRun(frames, i, alike) - 1
		case does == onlyPasses && e.admit(f, i, &policy.steps[rule]):
			s.tally.addDatagram(f)
		default:
			s.found = foundRule{frame: uint8(i + 1), rule: rule}
			return i
		}
	}
	return i
}

// findFirstRule returns the rule of the i-th frame, which has no flow. In a flood, the kind and the prechecks
// mostly settle it, and then alike has the frames for which the prechecks say the same.
func (e *Engine) findFirstRule(f *Frame, i int, zone ruleset.Zone) (rule uint16, alike uint64) {
	s := &e.fast
	i %= MaxBurst
	id, v6 := s.Identities[i], s.V6>>i&1
	alike = s.V6 ^ (v6 - 1)
	for rules := e.policy.rules.Candidates(zone, v6, id.Kind().Parts()); rules != 0; rules &= rules - 1 {
		first := bits.TrailingZeros64(rules) % 64
		if s.mayMatch[first]>>i&1 == 0 {
			alike &^= s.mayMatch[first]
		} else if e.policy.conclusive>>first&1 != 0 {
			return uint16(first), alike & s.mayMatch[first]
		} else {
			break
		}
	}
	var packet ruleset.Packet
	return e.policy.rules.First(e.headerFacts(f, i, id, &packet), &packet), 0
}

// dropRun drops the i-th frame, whose verdict has its rule, and those right behind it that are alike. It
// returns how many that makes.
func (e *Engine) dropRun(frames []Frame, i int, alike uint64) int {
	s, f := &e.fast, &frames[i]
	f.Fate, f.Reason = Dropped, DropRule
	next, bytes := i+1, uint64(f.Length)
	end := min(len(frames), next+bits.TrailingZeros64(^((alike&s.Parsed&s.Misses&^s.foreign)>>(i%MaxBurst)>>1)))
	for id := s.Identities[i%MaxBurst]; next < end && s.Identities[next%MaxBurst] == id; next++ {
		other := &frames[next]
		if other.Port != f.Port || other.Marks&waited != 0 || s.anyChanges && s.isStale(next) {
			break
		}
		other.Verdict, bytes = f.Verdict, bytes+uint64(other.Length)
	}
	count := uint64(next - i)
	s.tally.addDatagrams(&f.Verdict, count, bytes)
	e.totals.drops[DropRule] += count
	return next - i
}

// admit makes the flow of the i-th frame, which a bare rule passes. It reports false, having done
// nothing, where a limit is reached or the packet asks for more than a flow.
func (e *Engine) admit(f *Frame, i int, step *step) bool {
	s, t := &e.fast, e.table
	i %= MaxBurst
	id := s.Identities[i]
	var l track.Lookup
	e.beginLookup(&l, i, f.Port)
	switch class := id.Class(); {
	case class == wire.ClassPLUS && id == identify.PLUSInitiator && !e.policy.rules.ResetHints:
		token := s.NewToken(i)
		l.SetKey(identify.Association(l.Side), flow.TokenID(token)|flow.IndicatorID(e.indicators.of(token)))
	case class == wire.ClassPLUS || class == wire.ClassSPUD || class == wire.ClassQUIC:
		return false
	}
	var source track.Address
	if sources := e.opts.Shared.sources; sources != nil {
		if source = e.addresses(0)[i]; sources.Full(source) {
			return false
		}
	}
	if !e.hasRoom() {
		if t.Oldest() == flow.None {
			return false
		}
		e.evict()
	}
	e.beginFlow(&l, source, f, step)
	entry := t.Entry(l.Ref)
	t.Count(l.Ref, l.Side, s.IPSize[i])
	t.SetDeadline(l.Ref, t.Now+s.lifetime(l.Ref))
	if next, learns := s.Learned(i); learns {
		entry.State, *t.Word(l.Ref) = uint8(next.Stage), next.Memory
	}
	entry.Last = t.Now
	e.nameFlow(l.Ref, id.Class(), id.App())
	return true
}

// foundRule is the rule of a frame without a flow, which the slow path need not find again.
type foundRule struct {
	frame uint8 // one more than its number, or 0
	rule  uint16
}

// These stand in Policy.firstRules.
const (
	askHello = ruleset.Undecided - 1 // the rule may depend on a QUIC hello
	askRules = ruleset.Undecided - 2 // findFirstRule can find the rule
)

// firstAction is what takeFirst can do for a rule. The steps of thousands of rules do not stay in the
// CPU's caches, but a byte for each does.
type firstAction uint8

const (
	doesMore firstAction = iota
	onlyDrops
	onlyPasses
)

// dropsOverBudget drops the i-th frame, which has no flow, if it is an Initial whose hello is needed and cannot
// be read. In a flood of Initials, most are.
func (e *Engine) dropsOverBudget(f *Frame, i int, id identify.Identity) bool {
	if e.policy.logs || e.hellos.queue.HasRoom(int(e.fast.Size[i%MaxBurst]), true) {
		return false
	}
	var packet ruleset.Packet
	facts := e.headerFacts(f, i, id, &packet)
	if packet.HelloPending = hello.IsInitial(packet.Payload); !packet.HelloPending {
		return false
	}
	d := e.policy.rules.Decide(facts, &packet)
	if d.NeedsHello {
		f.Verdict = Verdict{Class: id.Class(), To: e.policy.peers[f.Port], Mirror: NoPort, app: id.App()}
		f.drop(d.Rule, DropHelloBudget)
		e.count(f)
	}
	return d.NeedsHello
}

// headerFacts is fillFacts for the i-th frame, which has no flow. It gives only the facts that
// ruleset.Set.NeedsOnlyHeaders lists, so a new match field needs nothing here.
func (e *Engine) headerFacts(f *Frame, i int, id identify.Identity, packet *ruleset.Packet) *ruleset.Facts {
	const ttl4 = 8 // the hop limit of IPv6 is one byte earlier
	s, facts := &e.fast, &e.fast.facts
	i %= MaxBurst
	origin, v6 := s.Origin[i], s.V6>>i&1
	src, dst := e.addresses(0), e.addresses(1)
	facts.Src, facts.Dst, facts.V6 = src[i], dst[i], v6 != 0
	facts.SrcPort, facts.DstPort = s.SrcDstPorts(i)
	facts.Tagged, facts.VLAN = origin&parse.Tagged != 0, uint16(origin>>parse.VLANShift&0xfff)
	facts.From, facts.HasPorts = ruleset.Zone(e.table.Layout.Zones[f.Port]), true
	facts.Class, facts.App, facts.Message = id.Class(), id.App(), id.Message()
	facts.Length, facts.TTL = uint16(s.Size[i]), f.Data[s.IP(i)+ttl4-int(v6)]
	nowait.SetSlice(&packet.Payload, f.Data[s.Start[i]:][:s.Size[i]])
	nowait.SetSlice(&packet.Sets, e.policy.sets)
	packet.Now = e.now
	return facts
}

// findFirstRules fills in Policy.firstRules and Policy.firstActions.
func (p *Policy) findFirstRules() {
	p.firstActions = make([]firstAction, len(p.steps))
	for rule := range p.steps {
		if step := &p.steps[rule]; step.bare && step.action == ruleset.Drop {
			p.firstActions[rule] = onlyDrops
		} else if step.bare {
			p.firstActions[rule] = onlyPasses
		}
	}
	onlyHeaders := p.rules.NeedsOnlyHeaders()
	p.prechecked, p.conclusive = p.rules.PrecheckedCandidates(p.prechecks)
	for _, rule := range p.prechecked {
		p.checksMisses |= rule.Checks
	}
	// A look-up in a set also brings into the cache what any later one for that address will read.
	for i, check := range p.prechecks {
		if check.Field >= ruleset.PrecheckSrcSet {
			p.checksMisses |= 1 << i
		}
	}
	for zone := range p.firstRules {
		for class, rule := range p.rules.Quick[zone][0] {
			switch {
			case p.needsReplies: // a packet without a flow may then be an answer
				rule = ruleset.Undecided
			case rule != ruleset.Undecided || !onlyHeaders:
			case wire.Class(class) == wire.ClassQUIC && p.rules.UsesHello:
				rule = askHello
			default:
				rule = askRules
			}
			p.firstRules[zone][class] = rule
		}
	}
}

// dropsFirst reports whether the zone and the class alone show that a packet without a flow makes none.
func (p *Policy) dropsFirst(zone uint8, class wire.Class) bool {
	rule := p.firstRules[zone&1][class]
	return rule < askRules && p.steps[rule].action == ruleset.Drop
}

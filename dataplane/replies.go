package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/track"
)

// expectAnswers notes who may answer a passed datagram, and reports whether anyone else
// than its receiver may. A repeated question usually takes an earlier rule, for established
// flows, so the flow remembers what its first rule allowed.
func (e *Engine) expectAnswers(p *packet, s *step, entry *flow.Entry) bool {
	allowed := s.flowFlags
	if p.flow.Side == entry.Opener() {
		allowed |= entry.Flags
	}
	if allowed&(track.AnyPort|track.AnyHost) == 0 {
		return false
	}
	asker := track.Asker{Address: p.facts.Src, Port: p.SrcPort, V6: p.Version == 6, AnyHost: allowed&track.AnyHost != 0, Scope: e.strictScope(p)}
	if !asker.AnyHost {
		asker.Asked = p.facts.Dst
	}
	wait := min(e.policy.lifetimes[0], e.fast.lifetime(p.flow.Ref))
	e.policy.replies.Expect(&asker, p.frame.To, e.milliseconds()+int64(wait))
	return true
}

// isExpected reports whether a datagram without a flow answers such a question.
func (e *Engine) isExpected(p *packet) bool {
	if !p.makesFlow() {
		return false
	}
	src, dst := p.addresses()
	asker := track.Asker{Address: dst, Port: p.DstPort, V6: p.Version == 6, Asked: src, Scope: e.strictScope(p)}
	if e.isDue(&asker, p.frame.Port) {
		return true
	}
	asker.AnyHost, asker.Asked = true, track.Address{}
	return e.isDue(&asker, p.frame.Port)
}

func (e *Engine) isDue(asker *track.Asker, port uint8) bool {
	out, ok := e.policy.replies.Expected(asker, e.milliseconds())
	return ok && (!e.table.Layout.Strict || e.table.Layout.SameZone(out, port))
}

func (e *Engine) strictScope(p *packet) track.Scope {
	if e.table.Layout.Strict {
		return p.flow.Scope
	}
	return 0
}

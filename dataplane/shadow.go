package dataplane

import (
	"errors"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/sampling"
	"classifier/internal/hello"
	"classifier/internal/nowait"
	"classifier/internal/ring"
	"classifier/ruleset"
)

// ErrShadowEnded says that the ruleset which a Shadow is compared with has been replaced.
var ErrShadowEnded = errors.New("the running ruleset changed during the try: try again")

// Shadow runs a candidate policy beside one engine's own, on a sample of its frames and
// with its flows. It changes nothing.
type Shadow struct {
	picker             sampling.Picker
	running, candidate *Policy
	results            *ring.Ring[shadowed]

	frame  Frame
	packet packet
}

// shadowed is a frame's real verdict and the candidate's.
type shadowed struct {
	headers
	candidate Verdict
	// stopsFlow is the candidate's rule that would drop the frame if it had no flow, where
	// the running policy would let it begin one. Otherwise it is ruleset.NoRule.
	stopsFlow uint16
}

// NewCandidate binds a ruleset to the ports of a running policy, for Shadows. It reads that
// policy's unchanged limits and the sets of the engine's Shared, and adds nothing to either.
func (e *Engine) NewCandidate(rules *ruleset.Set, running *Policy) (*Policy, error) {
	p, err := NewPolicy(rules, running.ports, len(running.tallies))
	if err != nil {
		return nil, err
	}
	p.Inherit(running)
	for i, set := range rules.Sets {
		if live := e.opts.Shared.Sets.Lookup(set.Name); live != nil {
			p.sets[i] = live
		}
	}
	if p.needsReplies {
		p.replies = running.replies
	}
	return p, nil
}

// NewShadow makes a shadow for one of the engines that run a policy.
func NewShadow(running, candidate *Policy) *Shadow {
	return &Shadow{picker: newPicker(len(running.tallies)), running: running, candidate: candidate, results: ring.New[shadowed](sampleSlots)}
}

// SetShadow starts a shadow, or stops it if s is nil.
func (e *Engine) SetShadow(s *Shadow) { nowait.SetPointer(&e.shadow, s) }

// run is runFastPath in pieces, so that the candidate sees a chosen frame's flow just as
// the running policy is about to.
func (s *Shadow) run(e *Engine, frames []Frame) {
	done := 0
	for {
		i, weight := s.picker.Next(len(frames), e.now)
		if weight == 0 {
			break
		}
		if e.policy != s.running || !s.results.HasRoom(1) {
			continue
		}
		if done < i {
			e.runFastPath(frames[done:i])
		}
		var result shadowed
		s.decide(e, &frames[i], &result)
		done = i + 1
		if e.runFastPath(frames[i:done]); frames[i].Fate <= Dropped {
			result.read(&frames[i], weight)
			*s.results.Next() = result
		}
	}
	if done < len(frames) {
		e.runFastPath(frames[done:])
	}
	e.straight = false
	s.results.Publish()
}

func (s *Shadow) decide(e *Engine, f *Frame, result *shadowed) {
	asNew := s.try(e, s.candidate, f)
	result.candidate, result.stopsFlow = s.frame.Verdict, ruleset.NoRule
	if asNew != ruleset.NoRule && s.candidate.steps[asNew].drops() {
		if now := s.try(e, s.running, f); now != ruleset.NoRule && !s.running.steps[now].drops() {
			result.stopsFlow = asNew
		}
	}
}

func (s *step) drops() bool { return s.action == ruleset.Drop || s.action == ruleset.Reject }

// try decides on a copy of a frame under a policy. If the frame passes, and comes from the
// end that began its flow, try returns the rule that it would take without the flow.
func (s *Shadow) try(e *Engine, policy *Policy, f *Frame) (asNew uint16) {
	nowait.SetPointer(&e.policy, policy)
	e.table.Layout.Strict = policy.layout.Strict
	p := &s.packet
	nowait.Set(&s.frame, f)
	e.read(p, &s.frame)
	var names *hello.Names
	if f.Marks&waited != 0 && !p.Fragmented {
		e.findResult(p)
		names = e.namesOfResult(p)
	}
	nowait.SetPointer(&p.trialNames, names)
	p.trial = true
	e.decide(p)

	asNew = ruleset.NoRule
	if ref := p.flow.Ref; s.frame.Fate == Passed && ref != flow.None && p.flow.Side == e.table.Entry(ref).Opener() {
		packet := ruleset.Packet{Payload: p.payload, Now: e.now, Sets: policy.sets, Hello: names}
		if names == nil && e.table.NamesOf(ref, &e.hellos.names) {
			packet.Hello = &e.hellos.names
		}
		p.facts.Established, p.facts.Confirmed = false, false
		asNew = policy.rules.Decide(&p.facts, &packet).Rule
	}
	nowait.SetPointer(&e.policy, s.running)
	e.table.Layout.Strict = s.running.layout.Strict
	return asNew
}

// Effect is what a candidate would change for a packet.
type Effect string

// The effects.
const (
	EffectNone    Effect = ""
	EffectDropped Effect = "dropped" // it passes now
	EffectPassed  Effect = "passed"  // it is dropped now
	// EffectLimited is a limit that is new or changed. A sample cannot show what it would drop.
	EffectLimited Effect = "limited"
	// EffectRerouted is another port, mirror, next hop or DSCP.
	EffectRerouted Effect = "rerouted"
	// EffectCannotBegin is a packet that passes only because it has a flow already.
	EffectCannotBegin Effect = "cannot_begin"
	// EffectUndecided is a packet whose verdict depends on others: a later fragment, or a
	// QUIC Initial whose hello has not been read.
	EffectUndecided Effect = "undecided"
)

// Comparison is a Sample under the running policy, and what a candidate makes of it.
type Comparison struct {
	Sample
	Effect        Effect
	CandidateRule string
}

// Drain visits the comparisons that are waiting, from another goroutine than the engine's.
// Each is valid until its visit returns.
func (s *Shadow) Drain(visit func(*Comparison)) {
	var c Comparison
	drain(s.results, sampleSlots, func(r *shadowed) {
		c = Comparison{Sample: r.sample(s.running), Effect: s.effect(r), CandidateRule: s.candidate.RuleName(r.candidate.Rule)}
		if c.Effect == EffectCannotBegin {
			c.CandidateRule = s.candidate.RuleName(r.stopsFlow)
		}
		visit(&c)
	})
}

func (s *Shadow) effect(r *shadowed) Effect {
	now, then := &r.verdict, &r.candidate
	was, is := s.running.stepOf(now), s.candidate.stepOf(then)
	switch {
	case s.isUndecided(now, then):
		return EffectUndecided
	case is.policer != nil && is.policer == was.policer && now.Fate != then.Fate && (now.Reason == DropPoliced || then.Reason == DropPoliced):
		return EffectNone // another lcore used the limit between the two verdicts
	case is.policer != nil && is.policer != was.policer && (then.Fate == Passed || then.Reason == DropPoliced):
		return EffectLimited
	case now.Fate != then.Fate && then.Fate == Dropped:
		return EffectDropped
	case now.Fate != then.Fate:
		return EffectPassed
	case now.Fate == Dropped:
		return EffectNone
	case r.stopsFlow != ruleset.NoRule:
		return EffectCannotBegin
	case now.To != then.To || now.Mirror != then.Mirror || now.To != NoPort && !was.rewritesLike(is):
		return EffectRerouted
	}
	return EffectNone
}

// isUndecided reports whether the candidate's verdict would need more than the one frame.
func (s *Shadow) isUndecided(now, then *Verdict) bool {
	switch then.Reason {
	case DropFragmentOrphan, DropHelloIncomplete:
		return now.Reason != then.Reason
	}
	switch now.Reason {
	case DropFragmentOrphan, DropFragmentOverlap:
		return then.Fate != Dropped && s.candidate.rules.Fragments == ruleset.FragmentsFirst
	case DropHelloIncomplete, DropHelloUnreadable, DropHelloBudget:
		return then.Fate != Dropped && s.candidate.rules.UsesHello
	}
	return then.Fate > Dropped
}

// stepOf returns the step that gave a verdict, or an empty one if a setting did.
func (p *Policy) stepOf(v *Verdict) *step {
	if int(v.Rule) < len(p.steps) {
		return &p.steps[v.Rule]
	}
	return &step{Rule: new(ruleset.Rule)}
}

// rewritesLike reports whether two steps change a frame alike. A flow keeps its next hop.
func (s *step) rewritesLike(other *step) bool {
	return s.Mark == other.Mark && (!s.Mark || s.DSCP == other.DSCP) && (s.action == ruleset.Balance) == (other.action == ruleset.Balance)
}

package dataplane

import (
	"math/bits"

	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/vector"
)

//go:generate go run -tags purego ./internal/generate -part parse -out internal/parse/read_amd64.s
//go:generate go run -tags purego ./internal/generate -part flow -out flow/probe_amd64.s
//go:generate go run -tags purego ./internal/generate -part identify -out internal/identify/burst_amd64.s
//go:generate go run -tags purego ./internal/generate -part dataplane -out steady_amd64.s
//go:generate go run -tags purego ./internal/generate -part addrset -out ../internal/addrset/lookup_amd64.s
//go:generate go run -tags purego ./internal/generate -part limit -out ../internal/limit/each_amd64.s
//go:generate go run -tags purego ./internal/generate -part prefetch -out ../internal/prefetch/prefetch_amd64.s

// findSteady does the tests of passSteady for the whole burst at once, where there is assembly for that.
func (e *Engine) findSteady(frames []Frame) {
	s := &e.fast
	s.guarded, s.hasAddresses = 0, [2]bool{}
	switch {
	case s.Found == 0:
	case vector.Enabled:
		steady, butForKind := findSteady(s, len(frames))
		for rest := butForKind &^ steady & s.Found; rest != 0; rest &= rest - 1 {
			if e.widensVerdict(bits.TrailingZeros64(rest)) {
				steady |= rest & -rest
			}
		}
		s.steady = steady & s.Found &^ s.Responses
	default:
		for i, context := range s.Contexts[:len(frames)] {
			s.guarded |= uint64(context/verdict.Guarded&1) << i
		}
	}
	if s.suspect = s.guarded & s.Found; len(e.policy.prechecks) > 0 {
		s.suspect = e.precheck(frames, s.suspect, s.Misses&s.Parsed&^s.foreign)
	}
	s.steady &^= s.suspect
}

// widensVerdict reports whether the verdict that the i-th frame's flow has cached for another kind of packet
// holds for this one too, and then caches it for this kind. Rules that test the kind may well treat the STUN,
// DTLS and RTP of one call alike.
func (e *Engine) widensVerdict(i int) bool {
	s := &e.fast
	i %= MaxBurst
	entry, kind := &s.entries[s.Hints[i]], s.Identities[i].Kind()
	word := verdict.Word(entry.Cache[s.Side[i]&1])
	if !coversAnyKind(entry) || !e.policy.rules.TreatsAlike(word.Kind().Parts(), kind.Parts()) {
		return false
	}
	entry.Cache[s.Side[i]&1] = uint64(verdict.New(word.Context(), kind, word.Rule()))
	return true
}

// passSteady passes frames from the i-th on, while each has a live flow that has cached a steady
// verdict for it. It returns the number of the first that needs more.
func (e *Engine) passSteady(frames []Frame, i int) int {
	s := &e.fast
	for ; i < len(frames); i++ {
		end := i + bits.TrailingZeros64(^(s.steady >> (i % MaxBurst)))
		if e.policy.polices {
			end = e.chargeFound(i, end)
		}
		if end > i {
			i = passFound(s, &frames[0], i, end)
		}
		if i == len(frames) || !e.passOne(&frames[i], i) {
			break
		}
	}
	return i
}

// chargeFound charges frames from i to end to their rules' policers, where findSteady has run in assembly. It stops
// early at one that does not conform or whose flow has been touched, and returns the number of the next frame.
func (e *Engine) chargeFound(i, end int) int {
	s := &e.fast
	for j := i; j < end && s.anyChanges; j++ {
		if s.changes[s.Tuples[uint(j)%MaxBurst]%changeSlots] != 0 {
			end = j
		}
	}
	for i < end {
		rule := uint16(s.Verdicts[uint(i)%MaxBurst])
		next := min(end, i+bits.TrailingZeros64(^(findRule(s, end, rule)>>(i%MaxBurst))))
		if l := e.policy.steps[rule].policer; l == nil {
			i = next
		} else if i = e.takeAllowances(l, i, next); i < next {
			break
		}
	}
	return i
}

// passOne is passSteady for the i-th frame alone, on its flow as that is now. It is the portable twin of
// findSteady and passFound.
func (e *Engine) passOne(f *Frame, i int) bool {
	s := &e.fast
	i %= MaxBurst
	if s.Found&^s.suspect>>i&1 == 0 {
		return false
	}
	key, id, ref, side := s.Key(i), s.Identities[i], s.Hints[i], uint8(s.Side[i])
	entry := &s.entries[ref]
	word, context := verdict.Word(entry.Cache[side&1]), s.context|verdict.Context(s.Origin[i])
	if s.guarded>>i&1 != 0 {
		context |= word.Context() & verdict.Guarded // it has been prechecked
	}
	if word.Context() != context || id&identify.ChangesFlow != 0 || !entry.Is(&key) || !entry.Live(s.now) || s.isStale(i) {
		return false
	}
	if !word.Covers(id.Kind()) && !e.widensVerdict(i) {
		return false
	}
	if e.policy.polices {
		if l := e.policy.steps[word.Rule()].policer; l != nil && e.takeAllowances(l, i, i+1) == i {
			return false
		}
	}
	e.table.Count(ref, side, s.IPSize[i])
	if entry.Last = s.now; s.Responses>>i&1 == 0 {
		entry.Deadline = s.now + s.lifetime(ref)
	}
	f.Verdict = s.passed[f.Port]
	f.Class, f.app, f.Rule = id.Class(), id.App(), word.Rule()
	s.tally.addDatagram(f)
	return true
}

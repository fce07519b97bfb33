package dataplane

import (
	"math/bits"

	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/vector"
	"classifier/dataplane/internal/verdict"
)

//go:generate go run -tags purego ./internal/generate -part parse -out internal/parse/read_amd64.s
//go:generate go run -tags purego ./internal/generate -part flow -out flow/probe_amd64.s
//go:generate go run -tags purego ./internal/generate -part identify -out internal/identify/burst_amd64.s
//go:generate go run -tags purego ./internal/generate -part dataplane -out steady_amd64.s

// findSteady does the tests of passSteady for the whole burst at once, where there is assembly for that.
func (s *fastPath) findSteady(n int) {
	if s.steady = 0; vector.Enabled && s.Found != 0 {
		s.steady = findSteady(s, n) & s.Found &^ s.Responses
	}
}

// passSteady passes frames from the i-th on, while each has a live flow that has cached a steady
// verdict for it. It returns the number of the first that needs more.
func (s *fastPath) passSteady(frames []Frame, i int) int {
	for i < len(frames) {
		if run := bits.TrailingZeros64(^(s.steady >> (i % MaxBurst))); run > 0 {
			if i = passFound(s, &frames[0], i, i+run); i == len(frames) {
				break
			}
		}
		if s.passSteadyPortable(frames[:i+1], i) == i {
			break
		}
		i++
	}
	return i
}

// passSteadyPortable is passSteady without what findSteady has prepared.
func (s *fastPath) passSteadyPortable(frames []Frame, i int) int {
	for ; i < len(frames); i++ {
		f, key, id, ref, side := &frames[i], s.Key(i), s.Identities[i], s.Hints[i], uint8(s.Side[i])
		entry := &s.entries[ref]
		word := verdict.Word(entry.Cache[side&1])
		if !entry.Is(&key) || word.Context() != s.context|verdict.Context(s.Origin[i]) || !word.Covers(id.Kind()) ||
			id&identify.ChangesFlow != 0 || !entry.Live(s.now) || s.isStale(i) || !entry.Count(side, s.IPSize[i]) {
			break
		}
		if entry.Last = s.now; s.Responses>>i&1 == 0 {
			entry.Deadline = s.now + s.lifetime(ref)
		}
		f.Verdict = s.passed[f.Port]
		f.Class, f.app, f.Rule = id.Class(), id.App(), word.Rule()
		s.tally.addDatagram(f)
	}
	return i
}

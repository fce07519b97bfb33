package traffic

import (
	"context"
	"fmt"
	"time"

	"classifier/internal/suggest"
	"classifier/ruleset"
)

// attackPackets is the most packets of the present traffic that a suggestion looks at.
const attackPackets = 30_000

// Suggest samples what passes for a time, and finds rules that drop the part of it which is
// unlike the baseline. They get none of the names of the running rules.
func (m *Monitor) Suggest(ctx context.Context, length time.Duration, running *ruleset.Set) (*suggest.Result, error) {
	state := m.Baseline()
	if !state.Ready {
		return nil, &Unable{"no_baseline", state.Summary}
	}
	if !m.suggesting.CompareAndSwap(false, true) {
		return nil, &Unable{"conflict", "another suggestion is being worked out: try again when it has ended"}
	}
	defer m.suggesting.Store(false)
	normal, r := m.baseline.traffic(time.Now()), newReservoir(attackPackets)
	m.takeForSuggestion(r)
	sleep(ctx, length)
	if m.takeForSuggestion(nil); ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if len(r.frames) < suggest.MinDatagrams {
		return nil, &Unable{"no_traffic", fmt.Sprintf("only %d passed datagrams were sampled in %v, and a suggestion needs %d: "+
			"the ruleset may drop the flood already, and if not, sample for longer", len(r.frames), length, suggest.MinDatagrams)}
	}
	result, err := m.find(ctx, r, normal, running)
	if err != nil {
		return nil, err
	}
	// Normal one-way traffic is never in the baseline, so some of what is left often looks like a flood.
	result.OmitIdleLimit()
	result.Notes = append(result.Notes, state.Summary+" Normal traffic that gets no answer, such as syslog, is not in it, and so is not in the cost.")
	return result, nil
}

func (m *Monitor) find(ctx context.Context, r *reservoir, normal suggest.Traffic, running *ruleset.Set) (*suggest.Result, error) {
	roles, err := m.source.FlowRoles(ctx, r.sorted())
	if err != nil {
		return nil, err
	}
	attack := suggest.Traffic{Weight: r.weight}
	for i, role := range roles {
		attack.Frames, attack.Answers = append(attack.Frames, frameOf(&r.frames[i])), append(attack.Answers, role.Answers)
	}
	var taken []string
	for i := range running.Rules {
		taken = append(taken, running.Rules[i].Name)
	}
	result, err := suggest.Find(ctx, attack, normal, taken...)
	if err != nil && ctx.Err() == nil {
		return nil, &Unable{"no_traffic", err.Error()}
	}
	return result, err
}

func (m *Monitor) takeForSuggestion(r *reservoir) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.forSuggestion = r
}

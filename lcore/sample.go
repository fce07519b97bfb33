package lcore

import (
	"context"
	"time"

	"classifier/dataplane"
	"classifier/internal/nowait"
	"classifier/ruleset"
)

// lookupsPerStep is how many sampled frames an lcore looks up between two bursts.
const lookupsPerStep = 8

// addSampler gives an lcore a sampler, if anything will read it.
func (a *Appliance) addSampler(l *lcore) {
	if a.cfg.Samples() {
		s := dataplane.NewSampler(len(a.lcores), a.cfg.Baseline != nil)
		a.samplers = append(a.samplers, s)
		l.engine.SetSampler(s)
	}
}

// ReadSamples visits what the lcores have sampled since the last call. Only one
// goroutine may call it.
func (a *Appliance) ReadSamples(visitSample func(*dataplane.Sample), visitFrame func(*dataplane.SampledFrame)) {
	for _, s := range a.samplers {
		s.Drain(visitSample, visitFrame)
	}
}

// FlowRoles looks up each frame's flow as it is now.
func (a *Appliance) FlowRoles(ctx context.Context, frames []dataplane.SampledFrame) ([]dataplane.FlowRole, error) {
	roles, byLcore := make([]dataplane.FlowRole, len(frames)), make([][]int, len(a.lcores))
	for i := range frames {
		byLcore[frames[i].Lcore] = append(byLcore[frames[i].Lcore], i)
	}
	trial := new(dataplane.Trial)
	for id, own := range byLcore {
		if len(own) == 0 {
			continue
		}
		next := 0
		err := a.ask(ctx, a.lcores[id], func(l *lcore) bool {
			for end := min(next+lookupsPerStep, len(own)); next < end; next++ {
				nowait.Set(&trial.Frame, &frames[own[next]].Frame) // frames keeps both the old and the new alive
				roles[own[next]] = l.engine.FlowRole(trial)
			}
			return next == len(own)
		})
		if err != nil {
			return nil, err
		}
	}
	return roles, nil
}

// Shadow runs a ruleset beside the running one for a time, and visits each sampled packet's
// two verdicts. It changes nothing, and returns how long it sampled.
func (a *Appliance) Shadow(ctx context.Context, rules *ruleset.Set, length time.Duration, visit func(*dataplane.Comparison)) (time.Duration, error) {
	a.shadowing.Lock()
	defer a.shadowing.Unlock()
	running := a.policy.Load()
	candidate, err := a.lcores[0].engine.NewCandidate(rules, running)
	if err != nil {
		return 0, err
	}
	var shadows []*dataplane.Shadow
	for range a.lcores {
		shadows = append(shadows, dataplane.NewShadow(running, candidate))
	}
	read := func() {
		for _, s := range shadows {
			s.Drain(visit)
		}
	}

	// Each lcore starts and stops at its own moment, by its own clock.
	var sampled int64
	for _, l := range a.lcores {
		if err == nil {
			err = a.ask(ctx, l, func(l *lcore) bool { l.engine.SetShadow(shadows[l.id]); sampled -= l.now; return true })
		}
	}
	for end := time.Now().Add(length); err == nil && time.Now().Before(end); read() {
		time.Sleep(relayEvery)
		if err = ctx.Err(); err == nil && a.policy.Load() != running {
			err = dataplane.ErrShadowEnded
		}
	}
	stopped := a.tell(context.Background(), func(l *lcore) { l.engine.SetShadow(nil); sampled += l.now })
	nowait.Retire(&shadows)
	if read(); err == nil {
		err = stopped
	}
	return time.Duration(sampled / int64(len(a.lcores))), err
}

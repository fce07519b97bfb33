package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"classifier/bench/contender"
	"classifier/bench/workload"
)

const (
	largeSet = 1_000_000

	loadTime   = "load, s"
	addTime    = "add one, ms"
	lostFrames = "lost, frames"
)

func guardedPlan(s *session) plan {
	plain := firewall(replaying(s.file(workload.Today())))
	guarded := plain
	guarded.Ruleset, guarded.Feed = workload.Guarded, workload.Feed(workload.Addresses(100_000, 2))
	entries := slices.Concat(rates(", guarded", guarded, todayWork, ours), rates(", 2 rules", plain, todayWork, ours))
	entries[0].measure = thenBanClients((*trial).rate)
	return plan{entries, []target{ratio(ours+", guarded", ours+", 2 rules", 0.7)}}
}

// thenBanClients follows a measurement with proof that the set was being
// consulted: it adds the clients of today's mix, and waits for drops.
func thenBanClients(measure func(*trial, context.Context) error) func(*trial, context.Context) error {
	return func(t *trial, ctx context.Context) error {
		if err := measure(t, ctx); err != nil {
			return err
		}
		if err := t.running.(*contender.Appliance).AddToFeed(ctx, workload.TodayClients); err != nil {
			return err
		}
		_, err := t.await(ctx, "drop the sources in its set", 5*time.Second, func(_, now contender.Counts) bool { return now.Dropped > 0 })
		return err
	}
}

// forgedPlan drops one flood in three ways. Its sources are scattered through the set.
func forgedPlan(s *session) plan {
	addresses := workload.Addresses(largeSet, 0)
	port := replaying(s.file(workload.Reflected(addresses[:manyFlows])))
	port.Outside = true
	p := plan{entries: rates("", firewall(port), work{}, testpmd)}
	for _, way := range []struct{ suffix, ruleset, feed string }{
		{", by a set", workload.DropBySet, workload.Feed(addresses)},
		{", by app and message", workload.DropByApp, ""},
		{", by payload", workload.DropByPayload, ""},
	} {
		job := firewall(port)
		job.Ruleset, job.Feed = way.ruleset, way.feed
		p.entries = append(p.entries, rates(way.suffix, job, work{dropped: 1, classes: []string{"dns"}}, ours)...)
		p.targets = append(p.targets, ratio(ours+way.suffix, testpmd, 0.35))
	}
	return p
}

func setsPlan(s *session) plan {
	job := firewall(replaying(s.file(workload.Today())))
	job.Ruleset, job.Config, job.Card = workload.DropBySet, spin, &contender.Card{Rate: 1e6}
	measure := thenBanClients(setChanges(workload.Feed(workload.Addresses(largeSet, 0))))
	return plan{
		[]entry{{label: ours, contender: ours, job: job, work: todayWork, measure: measure, cpus: 2}},
		[]target{
			ceiling("seconds to load a million addresses", ours, loadTime, 2),
			ceiling("milliseconds to add one", ours, addTime, 10),
			ceiling("frames lost meanwhile", ours, lostFrames, 0),
		},
	}
}

// setChanges times each request from its start to its reply. The time to add is the median of many.
func setChanges(feed string) func(*trial, context.Context) error {
	const additions = 101
	return func(t *trial, ctx context.Context) error {
		a := t.running.(*contender.Appliance)
		change := func() error {
			start := time.Now()
			if err := a.LoadFeed(ctx, feed); err != nil {
				return err
			}
			t.record(loadTime, time.Since(start).Seconds())
			var took []time.Duration
			for i := range additions {
				start = time.Now()
				if err := a.AddToFeed(ctx, fmt.Sprint("203.0.113.", 2*i)); err != nil {
					return err
				}
				took = append(took, time.Since(start))
			}
			t.record(addTime, percentile(took, 0.5).Seconds()*1e3)
			t.record("add one, slowest, ms", slices.Max(took).Seconds()*1e3)
			if size, err := a.FeedSize(ctx); err != nil || size != largeSet+additions {
				return fmt.Errorf("the set has %d addresses, and should have %d (%v)", size, largeSet+additions, err)
			}
			// Long enough to show that the traffic still passes.
			return sleep(ctx, warmStep)
		}
		_, _, err := t.steadyRate(ctx, func() error {
			_, missed, err := t.onCard(change)
			t.record(lostFrames, float64(missed))
			return err
		})
		return err
	}
}

// percentile sorts times, and returns the one that a share of them do not exceed.
func percentile(times []time.Duration, share float64) time.Duration {
	slices.Sort(times)
	return times[int(share*float64(len(times)-1))]
}

package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"classifier/bench/contender"
	"classifier/bench/workload"
)

const (
	missedShare = "missed, %"
	waits       = "voluntary waits"

	spin = "idle: spin\n"
	// settle is how long a contender on the card runs unmanaged before it is measured.
	settle = 3 * time.Second
)

// cardPlan gives the appliance a second port, which opens a million flows and
// then falls silent. The flows of the mix are among them.
func cardPlan(s *session) plan {
	alone := firewall(replaying(s.file(workload.Today())))
	alone.Card = &contender.Card{Rate: 10e6}
	opening := readOnce(s.file(workload.TodayFirst(defaultTable)))
	opening.Peer = 1
	full := firewall(alone.Ports[0], opening)
	full.Card, full.Config, full.Ruleset = alone.Card, spin, "timeouts: {unconfirmed: 10m}\n"+full.Ruleset
	return plan{
		[]entry{
			{label: ours, contender: ours, job: full, work: work{flows: defaultTable}, measure: (*trial).managed, once: true, cpus: 2},
			{label: testpmd, contender: testpmd, job: alone, measure: (*trial).soaked, once: true, cpus: 2, tuning: contender.Tuning{Burst: 64, Cache: 512}},
		},
		[]target{
			ceiling("voluntary waits of the polling thread", ours, waits, 0),
			{"% of frames missed (twice testpmd's, or 0.01)", atMost, func(r *rowResult) (float64, float64) {
				if theirs := r.median(testpmd, missedShare); !math.IsNaN(theirs) {
					return r.median(ours, missedShare), max(0.01, 2*theirs)
				}
				return r.median(ours, missedShare), 0.01
			}},
		},
	}
}

// onCard returns how many frames came to the card during a function, and how many it missed.
func (t *trial) onCard(during func() error) (arrived, missed uint64, err error) {
	before, beforeErr := t.place.ReadCard()
	start := time.Now()
	if err := errors.Join(beforeErr, during()); err != nil {
		return 0, 0, err
	}
	due := t.ran(start, time.Now()) * t.job.Card.Rate
	after, err := t.place.ReadCard()
	arrived, missed = after.Taken+after.Missed-before.Taken-before.Missed, after.Missed-before.Missed
	// The card counts only when it is polled, and a reading takes a moment.
	if tolerance := 0.1 * t.job.Card.Rate; err == nil && math.Abs(float64(arrived)-due) > slack*due+tolerance {
		err = fmt.Errorf("the card counted %d frames, and %.0f were due", arrived, due)
	}
	return arrived, missed, err
}

// missedAndWaits measures what a function costs the polling thread.
func (t *trial) missedAndWaits(ctx context.Context, during func() error) error {
	polling := t.running.(interface {
		Waits(cpu int) (contender.Waits, error)
	})
	cpu := t.place.CPUs[len(t.place.CPUs)-1]
	_, _, err := t.steadyRate(ctx, func() error {
		// Linux moves a task that last ran on the polling CPU only if it wakes while another CPU is idle.
		if err := sleep(ctx, settle); err != nil {
			return err
		}
		before, beforeErr := polling.Waits(cpu)
		moved := pagesMoved()
		arrived, missed, err := t.onCard(during)
		t.record("pages that Linux moved", float64(pagesMoved()-moved))
		after, afterErr := polling.Waits(cpu)
		t.record(missedShare, 100*float64(missed)/float64(max(arrived, 1)))
		t.record(waits, float64(after.Voluntary-before.Voluntary))
		t.record("page faults", float64(after.Faults-before.Faults))
		t.record("page faults to disk", float64(after.DiskFaults-before.DiskFaults))
		t.record("displaced by other tasks, ms", (after.Displaced-before.Displaced).Seconds()*1e3)
		return errors.Join(beforeErr, err, afterErr)
	})
	return err
}

func (t *trial) soaked(ctx context.Context) error {
	return t.missedAndWaits(ctx, func() error { return sleep(ctx, t.session.soak) })
}

// managed swaps the ruleset and scrapes the metrics, and lists flows without a pause.
func (t *trial) managed(ctx context.Context) error {
	return t.missedAndWaits(ctx, func() error {
		end, listed := time.Now().Add(t.session.soak), 0
		listing := make(chan error, 1)
		go func() {
			var err error
			for next, flows := "", 0; err == nil && time.Now().Before(end); listed += flows {
				flows, next, err = t.running.(*contender.Appliance).ListFlows(ctx, next)
			}
			listing <- err
		}()
		swaps, err := t.swapUntil(ctx, end)
		if err = errors.Join(err, <-listing); err == nil && listed == 0 {
			err = errors.New("it listed no flows")
		}
		t.record("swaps", float64(swaps))
		t.record("flows listed", float64(listed))
		return err
	})
}

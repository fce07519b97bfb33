package main

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// A shared host's speed can change by a third within a second. So the contenders whose rates are compared
// are all started, and take short turns on the same CPUs while the others are stopped.

// turnLength is long beside the time that it takes to stop a process and to refill a core's caches.
const turnLength = 50 * time.Millisecond

// turns is held by the one trial that may run, or touch the session. Those that wait get it in order.
type turns chan struct{}

func (t turns) take() { t <- struct{}{} }
func (t turns) give() { <-t }

// runRound measures each entry once, and returns each one's error.
func (s *session) runRound(ctx context.Context, entries []entry) []error {
	errs := make([]error, len(entries))
	run := func(i int, shared turns) {
		errs[i] = s.with(ctx, &entries[i], func(t *trial) error {
			t.turns = shared
			return t.measure(t, ctx)
		})
	}
	var together []int
	for i := range entries {
		switch errs[i] = s.tune(ctx, &entries[i]); {
		case errs[i] != nil:
		case s.together && entries[i].takesTurns:
			together = append(together, i)
		default:
			run(i, nil)
		}
	}
	var running sync.WaitGroup
	shared := make(turns, 1)
	for _, i := range together {
		shared.take()
		running.Go(func() {
			defer shared.give()
			run(i, shared)
		})
	}
	running.Wait()
	return errs
}

// fitTogether reports whether there is memory for all the entries that take turns, and takes its hugepages.
func (s *session) fitTogether(entries []entry) bool {
	var need uint64
	entries = slices.DeleteFunc(slices.Clone(entries), func(e entry) bool { return !e.takesTurns })
	for _, e := range entries {
		need += e.job.Memory()
	}
	if len(entries) < 2 {
		return false
	}
	if need > totalMemory()/2 || s.result.Hugepages && s.pages.ensure(need) != nil {
		s.note("the contenders ran one after the other, which is less exact: taking turns needs %d MB", need>>20)
		return false
	}
	return true
}

// quiet returns a function that leaves the contender alone until it has run for the session's window.
func (t *trial) quiet(ctx context.Context) func() error {
	return func() (err error) {
		if t.turns == nil {
			return sleep(ctx, t.session.window)
		}
		for left := t.session.window; left > 0 && err == nil; left -= turnLength {
			if err = t.sitOut(); err == nil {
				err = sleep(ctx, min(left, turnLength))
			}
		}
		// Let the others take their last turn now. Stopping this contender would delay it.
		return errors.Join(err, t.sitOut())
	}
}

// sitOut stops the contender until each of the others has had a turn.
func (t *trial) sitOut() error {
	process := t.running.(interface {
		Pause() error
		Resume() error
	})
	err := process.Pause()
	since := time.Now()
	t.turns.give()
	t.turns.take()
	t.stopped += time.Since(since)
	if t.job.Card != nil {
		err = errors.Join(err, t.place.SetCardStopped(t.stopped))
	}
	return errors.Join(err, process.Resume())
}

// ran returns the seconds between two times for which the contender was not stopped. It is stopped only
// within its window.
func (t *trial) ran(from, to time.Time) float64 { return (to.Sub(from) - t.stopped).Seconds() }

package lcore

import (
	"context"
	"strings"
	"time"

	"classifier/dataplane"
	"classifier/dpdk"
)

const (
	relayEvery   = 20 * time.Millisecond
	observeEvery = 250 * time.Millisecond
	// maxDPDKLines is how many of DPDK's lines are logged at a time.
	maxDPDKLines = 10
)

// watch starts the control work that runs beside the lcores.
func (a *Appliance) watch() {
	ctx, cancel := context.WithCancel(context.Background())
	a.stopWatching = cancel
	every := func(period time.Duration, f func()) {
		a.watchers.Go(func() {
			ticker := time.NewTicker(period)
			defer ticker.Stop()
			for running := true; running; f() {
				select {
				case <-ticker.C:
				case <-ctx.Done():
					running = false
				}
			}
		})
	}
	a.assist(ctx)
	every(relayEvery, a.relayEvents)
	every(observeEvery, a.observer())
	every(observeEvery, a.portWatcher(ctx))
	every(time.Second, a.tableWatcher(ctx))
	if a.observe != nil {
		every(relayEvery, a.relayTaps)
	}
	if a.export != nil {
		every(exportEvery, a.exportEnded)
	}
}

// Exhausted returns a channel that closes once every capture file that has an
// end has been read.
func (a *Appliance) Exhausted() <-chan struct{} { return a.exhausted }

func (a *Appliance) relayEvents() {
	if a.unread.CompareAndSwap(0, -1) {
		close(a.exhausted)
	}
	for _, l := range a.lcores {
		for !l.events.Empty() {
			event := &l.events.Peek(1)[0]
			a.logEvent(event)
			*event = dataplane.Event{}
			l.events.Release(1)
		}
	}
}

func (a *Appliance) relayTaps() {
	for _, tap := range a.taps {
		for n := 1; n > 0; {
			n, _ = tap.Drain(func(c *dataplane.Captured) bool { a.observe(c); return true })
		}
	}
}

func (a *Appliance) logEvent(e *dataplane.Event) {
	attrs := []any{"port", e.Port, "class", e.Class, "verdict", e.Verdict, "rule", e.Rule, "length", e.Length}
	if e.Reason != "" {
		attrs = append(attrs, "reason", e.Reason)
	}
	if e.Src.IsValid() {
		attrs = append(attrs, "src", e.Src, "dst", e.Dst)
	}
	for field, value := range e.Details().All() {
		attrs = append(attrs, field, value)
	}
	if e.Invalid {
		a.log.Warn("invalid packet", attrs...)
	} else {
		a.log.Info("packet", attrs...)
	}
}

func (a *Appliance) relayDPDK() {
	lines := dpdk.Messages()
	for _, line := range lines[:min(len(lines), maxDPDKLines)] {
		if line = strings.TrimSpace(line); line != "" && !harmless(line) {
			a.log.Warn("DPDK says", "line", line)
		}
	}
}

// harmless picks out what the EAL says on every healthy machine.
func harmless(line string) bool {
	return strings.Contains(line, "hugepages reported") || strings.Contains(line, "but no mounted hugetlbfs")
}

// observer returns a function that follows load and stalls.
func (a *Appliance) observer() func() {
	const window = int(time.Second / observeEvery)
	type sample struct{ beat, busy int64 }
	history := make([][window]sample, len(a.lcores))
	stalled := make([]bool, len(a.lcores))
	turn := 0
	return func() {
		a.relayDPDK()
		a.observed.Lock()
		defer a.observed.Unlock()
		for i, l := range a.lcores {
			now, then := sample{l.beat.Load(), l.busy.Load()}, &history[i][turn%window]
			if then.beat == 0 {
				then.beat = a.epoch
			}
			a.loads[i] = min(1, float64(now.busy-then.busy)/float64(max(1, now.beat-then.beat)))
			*then = now
			if was := stalled[i]; a.stalled(l) != was {
				stalled[i] = !was
				a.log.Warn("an lcore's progress changed", "lcore", i, "cpu", l.cpu, "stalled", !was)
			}
		}
		turn++
	}
}

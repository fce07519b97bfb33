package lcore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"classifier/dataplane"
	"classifier/internal/nowait"
	"classifier/ruleset"
)

// stallAfter is how long an lcore may go without finishing a round.
const stallAfter = 2 * time.Second

// reading is a copy of all that an lcore counts.
type reading struct {
	counts     *dataplane.Snapshot
	stats      stats
	unsent     [maxPorts]dataplane.Traffic
	refused    [maxPorts]uint64 // the part of unsent that was not lost to a full queue
	longestGap int64
	late       bool // the lcore did not answer, so these are its last counts
}

func newReadings(policy *dataplane.Policy, lcores int) []reading {
	readings := make([]reading, lcores)
	for i := range readings {
		readings[i].counts = policy.NewSnapshot()
	}
	return readings
}

func (r *reading) take(l *lcore) {
	l.engine.Snapshot(r.counts)
	r.stats, r.longestGap = l.stats, l.pace.longestGap
	for i := range l.app.ports {
		if out := &l.outputs[i]; out.local {
			if out.Staged() {
				out.Exchange(0) // or what is about to be lost would count as sent
			}
			r.unsent[i].Packets, r.unsent[i].Bytes = out.Unsent()
			r.refused[i] = out.Refused()
		}
	}
}

// Check reports whether a ruleset can run on these ports.
func (a *Appliance) Check(rules *ruleset.Set) error { return dataplane.CheckPorts(rules, a.layout) }

// Apply publishes a ruleset, and returns once every lcore runs it. Flows stay.
func (a *Appliance) Apply(rules *ruleset.Set) error {
	policy, err := dataplane.NewPolicy(rules, a.layout, len(a.lcores))
	if err != nil {
		return err
	}
	a.counting.Lock()
	defer a.counting.Unlock()
	if a.halted[0] {
		return errStopped
	}
	if err := a.Polling(); err != nil {
		return err
	}
	for _, l := range a.lcores {
		l.engine.Prepare(policy)
	}
	old, readings := a.policy.Load(), newReadings(policy, len(a.lcores))
	policy.Inherit(old)
	a.policy.Store(policy)
	nowait.Retire(old)
	for _, l := range a.lcores {
		// It cannot fail: Stop waits for the lock.
		_ = a.ask(context.Background(), l, func(l *lcore) bool {
			if l.policy == policy {
				readings[l.id].take(l)
			}
			return l.policy == policy
		})
	}
	policy.Absorb(old)
	a.readings = readings
	return nil
}

func (a *Appliance) stalled(l *lcore) bool { return a.clock()-l.beat.Load() > int64(stallAfter) }

// Healthy fails when an lcore has stopped making progress, or a port's device has failed.
func (a *Appliance) Healthy() error { return cmp.Or(a.Polling(), a.portFault()) }

// Polling fails when an lcore has stopped making progress. Unlike a failed device,
// which the appliance opens again by itself, only a restart can cure that.
func (a *Appliance) Polling() error {
	for _, l := range a.lcores {
		if a.stalled(l) {
			return fmt.Errorf("lcore %d, on CPU %d, has not polled for %s", l.id, l.cpu, time.Duration(a.clock()-l.beat.Load()).Round(time.Second))
		}
	}
	return nil
}

// Status returns the state of ports, lcores and pools, and all counters.
func (a *Appliance) Status() dataplane.Status {
	a.counting.Lock()
	defer a.counting.Unlock()
	var counts []*dataplane.Snapshot
	for i, l := range a.lcores {
		r := &a.readings[i]
		r.late = a.stalled(l)
		if !r.late {
			ctx, cancel := context.WithTimeout(context.Background(), stallAfter)
			r.late = errors.Is(a.ask(ctx, l, func(l *lcore) bool { r.take(l); return true }), context.DeadlineExceeded)
			cancel()
		}
		counts = append(counts, r.counts)
	}
	s := dataplane.Status{
		UptimeSeconds: time.Since(a.started).Seconds(), MaxFlows: a.cfg.MaxFlows,
		Counters: a.policy.Load().Counters(counts),
	}
	a.observed.Lock()
	defer a.observed.Unlock()
	for i, l := range a.lcores {
		r := &a.readings[i]
		status := dataplane.LcoreStatus{
			Lcore: i, CPU: l.cpu, BusySeconds: time.Duration(l.busy.Load()).Seconds(), Load: a.loads[i],
			LongestGapSeconds: time.Duration(r.longestGap).Seconds(),
			Packets:           r.stats.processed, HandedOver: r.stats.handedOver, Flows: r.counts.Flows, Stalled: r.late,
		}
		status.MaxFlows, status.TableBytes, status.Hugepages = l.engine.Table()
		s.Lcores = append(s.Lcores, status)
		s.Counters.FlowRecordsLost += r.stats.flowRecordsLost
	}
	if a.export != nil {
		s.Counters.FlowRecordsLost += a.export.Lost()
	}
	for i := range a.ports {
		s.Ports = append(s.Ports, a.portStatus(i, s.Counters.Drops))
	}
	for _, p := range a.pools {
		s.Pools = append(s.Pools, dataplane.PoolStatus{Node: max(p.node, 0), Size: p.size, InUse: p.InUse()})
	}
	return s
}

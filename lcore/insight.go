package lcore

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"classifier/dataplane"
	"classifier/internal/nowait"
	"classifier/wire"
)

// How much of a job an lcore does between two bursts, and in one job.
const (
	flowsPerStep   = 32
	flowsPerPage   = 2048
	deletesPerStep = 16
)

// Flows visits live flows from the start, or after the one with the given ID,
// until visit returns false.
func (a *Appliance) Flows(ctx context.Context, after string, visit func(*dataplane.Flow) bool) error {
	var from dataplane.FlowID
	if after != "" {
		var err error
		if from, err = dataplane.ParseFlowID(after); err != nil {
			return err
		}
		from.Ref++
	}
	page := a.sparePage.Swap(nil)
	if page == nil {
		page = dataplane.NewFlowPage(flowsPerPage)
	}
	// Memory that Go gives back to the kernel costs every lcore an interrupt, so the page is kept.
	defer func() {
		clear(page.Flows)
		a.sparePage.Store(page)
	}()
	var f dataplane.Flow
	for _, l := range a.lcores[min(from.Lcore, len(a.lcores)):] {
		for page.Start(from.Ref); ; page.Start(page.Next) {
			var policy *dataplane.Policy
			err := a.ask(ctx, l, func(l *lcore) bool {
				nowait.SetPointer(&policy, l.policy)
				return l.engine.ReadFlows(page, flowsPerStep)
			})
			if err != nil {
				return err
			}
			for i := range page.Flows {
				if f = policy.Flow(&page.Flows[i]); !visit(&f) {
					return nil
				}
			}
			clear(page.Flows) // the lcore may store pointers only over nil ones
			if page.Done {
				break
			}
		}
		from.Ref = 0
	}
	return nil
}

// DeleteFlows ends flows, and returns how many were live.
func (a *Appliance) DeleteFlows(ctx context.Context, ids []string) (deleted int, err error) {
	byLcore := make([][]dataplane.FlowID, len(a.lcores))
	for _, text := range ids {
		id, err := dataplane.ParseFlowID(text)
		if err != nil {
			return 0, err
		}
		if id.Lcore < len(byLcore) {
			byLcore[id.Lcore] = append(byLcore[id.Lcore], id)
		}
	}
	for i, own := range byLcore {
		if len(own) == 0 {
			continue
		}
		next := 0
		err := a.ask(ctx, a.lcores[i], func(l *lcore) bool {
			for end := min(next+deletesPerStep, len(own)); next < end; next++ {
				if l.engine.Delete(own[next]) {
					deleted++
				}
			}
			return next == len(own)
		})
		if err != nil {
			return deleted, err
		}
	}
	return deleted, nil
}

// Explain says what would happen to an Ethernet frame that came in on a port. It changes nothing.
func (a *Appliance) Explain(ctx context.Context, port string, frame []byte) (dataplane.Explanation, error) {
	index := slices.Index(a.cfg.PortNames(), port)
	if index < 0 {
		return dataplane.Explanation{}, fmt.Errorf("there is no port %q: use one of %s", port, strings.Join(a.cfg.PortNames(), ", "))
	}
	trial := &dataplane.Trial{Frame: dataplane.Frame{Data: frame, Length: uint32(len(frame)), Link: wire.LinkEthernet, Port: uint8(index)}}
	trial.ReadHello()
	for l := a.lcores[0]; ; l = a.lcores[trial.Frame.To] {
		if err := a.ask(ctx, l, func(l *lcore) bool { l.engine.Try(trial); return true }); err != nil {
			return dataplane.Explanation{}, err
		}
		if trial.Frame.Fate != dataplane.HandedOver {
			return trial.Explain(), nil
		}
	}
}

// Capture visits the packets that a filter chooses until visit returns false or
// ctx ends, and returns how many it missed because visit was slow.
func (a *Appliance) Capture(ctx context.Context, filter dataplane.Filter, visit func(*dataplane.Captured) bool) (missed uint64, err error) {
	if !a.capturing.CompareAndSwap(false, true) {
		return 0, dataplane.ErrCaptureBusy
	}
	defer a.capturing.Store(false)
	var taps []*dataplane.Tap
	for range a.lcores {
		taps = append(taps, dataplane.NewTap(filter))
	}
	defer func() {
		if a.tell(context.Background(), func(l *lcore) { l.engine.SetTap(nil) }) == nil {
			for _, tap := range taps {
				missed += tap.Missed()
			}
		}
	}()
	if err := a.tell(ctx, func(l *lcore) { l.engine.SetTap(taps[l.id]) }); err != nil {
		return 0, err
	}
	for ctx.Err() == nil {
		idle := true
		for _, tap := range taps {
			n, more := tap.Drain(visit)
			if !more {
				return 0, nil
			}
			idle = idle && n == 0
		}
		if idle {
			time.Sleep(2 * time.Millisecond)
		}
	}
	return 0, nil
}

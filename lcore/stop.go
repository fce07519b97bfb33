package lcore

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"classifier/dataplane"
)

const stopWithin = 20 * time.Second

// Stop ends the lcores, once every frame that they received has left or been
// dropped, and returns the final counts. If an lcore is stuck it fails, and
// then the process can only exit.
func (a *Appliance) Stop() (dataplane.Status, error) {
	ctx, cancel := context.WithTimeout(context.Background(), stopWithin)
	defer cancel()
	err := a.tell(ctx, func(l *lcore) { l.receiving = false })
	// Initials that have arrived get their verdicts before the frames that still wait are given up.
	for _, giveUp := range []bool{false, true} {
		if err == nil {
			err = a.drainLcores(ctx, giveUp)
		}
	}
	if err != nil {
		return dataplane.Status{}, fmt.Errorf("cannot stop cleanly, so the flows are left as after a crash: %w", cmp.Or(a.Polling(), err))
	}
	a.counting.Lock()
	for _, l := range a.lcores {
		a.askers[l.id] <- struct{}{}
		l.mail.post(func(l *lcore) bool {
			l.takeHandovers()
			l.flush(true)
			l.stopped = true
			return true
		})
		a.halted[l.id] = true
		<-a.askers[l.id]
	}
	a.threads.Wait()
	for i, l := range a.lcores {
		a.readings[i].take(l)
	}
	a.counting.Unlock()
	a.stopWatching()
	a.watchers.Wait()
	return a.Status(), nil
}

// drainLcores returns once no frame moves and no hello is being read. With giveUp it also
// ends the wait of held frames.
func (a *Appliance) drainLcores(ctx context.Context, giveUp bool) error {
	for before := ^uint64(0); ; {
		var moved uint64
		waiting := false
		err := a.tell(ctx, func(l *lcore) {
			if giveUp {
				l.engine.ReleaseAll()
			}
			moved += l.stats.moved
			waiting = waiting || l.engine.AwaitsHellos() || giveUp && l.engine.Holding()
		})
		if err != nil || moved == before && !waiting && a.ringsEmpty() {
			return err
		}
		if before = moved; ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// Close gives everything back, and returns how many mbufs did not come home.
func (a *Appliance) Close() (missing int) {
	for _, p := range a.ports {
		p.close()
	}
	for _, p := range a.pools {
		missing += p.InUse()
	}
	for _, l := range a.lcores {
		if l.engine != nil {
			l.engine.Close()
		}
	}
	return missing
}

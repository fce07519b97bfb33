package lcore

import (
	"cmp"
	"context"
	"fmt"
	"slices"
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
	for before := ^uint64(0); err == nil; {
		var moved uint64
		holding := false
		err = a.tell(ctx, func(l *lcore) {
			l.engine.ReleaseAll()
			moved, holding = moved+l.stats.moved, holding || l.engine.Holding()
		})
		if moved == before && !holding && !slices.ContainsFunc(a.lcores, func(l *lcore) bool { return !l.ringsEmpty() }) {
			break
		}
		before = moved
	}
	if err != nil {
		return dataplane.Status{}, fmt.Errorf("cannot stop cleanly, so no flow is saved: %w", cmp.Or(a.Polling(), err))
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

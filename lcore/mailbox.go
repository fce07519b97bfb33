package lcore

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

var errStopped = errors.New("the appliance is stopping")

// job is work for an lcore to do between bursts. Each step is short, and like
// all else on an lcore it may not allocate, lock or block.
type job struct {
	step func(*lcore) (finished bool)
	done atomic.Bool
}

// serveMail takes one step of the waiting job, and reports whether there was one.
func (l *lcore) serveMail() bool {
	if l.mail.Load() == nil {
		return false
	}
	// Out of the mailbox, the job cannot be withdrawn in mid-step.
	j := l.mail.Swap(nil)
	switch {
	case j == nil:
	case j.step(l):
		j.done.Store(true)
	default:
		l.mail.Store(j)
	}
	return true
}

// ask has an lcore run a job, and waits for it. Once it returns, even with an
// error, the lcore has let go of the job. It polls, since waking a goroutine
// would take a lock.
func (a *Appliance) ask(ctx context.Context, l *lcore, step func(*lcore) bool) error {
	select {
	case a.askers[l.id] <- struct{}{}:
		defer func() { <-a.askers[l.id] }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if a.halted[l.id] {
		return errStopped
	}
	j := &job{step: step}
	l.mail.Store(j)
	for pause := 20 * time.Microsecond; !j.done.Load(); pause = min(2*pause, time.Millisecond) {
		if ctx.Err() != nil && l.mail.CompareAndSwap(j, nil) {
			return ctx.Err()
		}
		time.Sleep(pause)
	}
	return nil
}

// tell has every lcore, in turn, run a function once.
func (a *Appliance) tell(ctx context.Context, f func(*lcore)) error {
	for _, l := range a.lcores {
		if err := a.ask(ctx, l, func(l *lcore) bool { f(l); return true }); err != nil {
			return err
		}
	}
	return nil
}

package lcore

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

var errStopped = errors.New("the appliance is stopping")

// job is work for an lcore to do between bursts. The lcore calls it once a round
// until it has finished, so each call must be short.
//
// A job is usually a closure, and may read and write the variables of the function
// that asks. It keeps to the rules of package nowait like all else on an lcore: it
// stores a pointer, slice or string only with nowait.Set and its kin, and only over
// a nil one. The test in internal/e2e/nowait_test.go finds every job by its type and
// checks it, so a new one needs no registering.
type job = func(*lcore) (finished bool)

// The states of a mailbox. The control side posts and withdraws, and the lcore does the rest.
const (
	mailboxEmpty = iota
	mailboxPosted
	mailboxInUse
)

// mailbox holds one job for one lcore. Only the control side writes the job, so the
// collector sees all that it refers to for as long as the lcore can.
type mailbox struct {
	state atomic.Uint32
	job   job
}

func (m *mailbox) post(j job) {
	m.job = j
	m.state.Store(mailboxPosted)
}

// serveMail takes one step of the waiting job, and reports whether there was one.
func (l *lcore) serveMail() bool {
	m := &l.mail
	if m.state.Load() != mailboxPosted || !m.state.CompareAndSwap(mailboxPosted, mailboxInUse) {
		return false
	}
	if m.job(l) {
		m.state.Store(mailboxEmpty)
	} else {
		m.state.Store(mailboxPosted)
	}
	return true
}

// ask has an lcore run a job, and waits for it. Once it returns, even with an
// error, the lcore has let go of the job. It polls, since waking a goroutine
// would take a lock.
func (a *Appliance) ask(ctx context.Context, l *lcore, j job) error {
	select {
	case a.askers[l.id] <- struct{}{}:
		defer func() { <-a.askers[l.id] }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if a.halted[l.id] {
		return errStopped
	}
	m := &l.mail
	m.post(j)
	defer func() { m.job = nil }()
	for pause := 20 * time.Microsecond; m.state.Load() != mailboxEmpty; pause = min(2*pause, time.Millisecond) {
		if ctx.Err() != nil && m.state.CompareAndSwap(mailboxPosted, mailboxEmpty) {
			return ctx.Err()
		}
		time.Sleep(pause)
	}
	return nil
}

// tell has every lcore, in turn, run a function once. The rules for a job apply to it.
func (a *Appliance) tell(ctx context.Context, f func(*lcore)) error {
	for _, l := range a.lcores {
		if err := a.ask(ctx, l, func(l *lcore) bool { f(l); return true }); err != nil {
			return err
		}
	}
	return nil
}

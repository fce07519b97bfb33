package lcore

import (
	"context"
	"io"

	"classifier/dataplane"
)

// NewJournal begins a journal of the flows, which RestoreFlows can read. It needs a state_dir.
func (a *Appliance) NewJournal(w io.Writer) *dataplane.Journal {
	return a.lcores[0].engine.NewJournal(w)
}

// ReadChanges has an lcore fill the next page of a scan, and returns the policy with
// which to write it. Even after an error, what the page has must be written.
func (a *Appliance) ReadChanges(ctx context.Context, id int, page *dataplane.Changes) (*dataplane.Policy, error) {
	ctx, cancel := context.WithTimeout(ctx, stallAfter)
	defer cancel()
	err := a.ask(ctx, a.lcores[id], func(l *lcore) bool { return l.engine.ReadChanges(page) })
	return a.policy.Load(), err
}

// Now returns the time on the lcores, in Unix nanoseconds.
func (a *Appliance) Now() int64 { return a.clock() }

package rollout

import (
	"context"
	"errors"
	"fmt"
	"time"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/text"
)

// Fleet holds the one Target that a group of appliances share. Its calls give
// up by themselves, with a refusal. It never calls the controller.
type Fleet interface {
	// Get returns the target, whose Generation is 0 if there is none yet.
	Get(ctx context.Context) (state.Target, error)
	// Swap replaces the target if it still has t's Stamp. If not, it is Stale.
	Swap(ctx context.Context, t state.Target) error
	// Wakeups signals at once when the target may have changed, and every few seconds.
	Wakeups() <-chan struct{}
	// Version is cheaper than Get, and changes whenever the target does.
	Version(ctx context.Context) (string, error)
	// Report tells the fleet what this appliance runs, and Failed why it could not find out what to run.
	Report(ctx context.Context, running state.Revision, standing state.Standing) error
	Failed(err error)
}

// follow keeps step with the fleet until ctx ends.
func (c *Controller) follow(ctx context.Context) {
	var seen string
	var standing state.Standing
	catchUp := func() error {
		version, err := c.fleet.Version(ctx)
		if err != nil {
			return err
		}
		diverged := standing.Refused == "" && standing.Digest != c.Running().Current().Digest
		if version != seen || standing.Retry || diverged {
			now, err := c.sync(ctx)
			if err != nil {
				return err
			}
			if now.Refused != "" && now != standing {
				c.log.Error("refusing the fleet's ruleset; keeping the one that runs", "fleet_generation", now.Generation, "error", text.Safe(now.Refused))
			}
			seen, standing = version, now
		}
		return c.fleet.Report(ctx, c.Running().Current(), standing)
	}
	for wakeups := c.fleet.Wakeups(); ; {
		select {
		case <-ctx.Done():
			return
		case <-wakeups:
			if err := catchUp(); err != nil && ctx.Err() == nil {
				c.fleet.Failed(err)
			}
		}
	}
}

// sync runs the fleet's ruleset, or gives the fleet this one if it has none.
func (c *Controller) sync(ctx context.Context) (state.Standing, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t, err := c.latest(ctx)
	if errors.Is(err, state.ErrUnreadable) {
		return state.Standing{Refused: err.Error()}, nil
	}
	if err != nil {
		return state.Standing{}, err
	}
	standing := state.Standing{Generation: t.Generation, Digest: state.Digest(t.Source)}
	rules, err := c.rulesOf(t)
	if err == nil {
		old := c.Running()
		if t.Origin != originUnconfirmed {
			t.Origin = originFleet
		}
		err = c.install(c.next(old.Ledger, t, rules))
		if err == nil && old.Pending != nil && !t.Pending() && old.Current().Digest == standing.Digest {
			c.audit("ruleset confirmed", "fleet", c.Running())
		}
	}
	if err != nil {
		standing.Refused, standing.Retry = summary(err), !refusal.Is(err, refusal.Invalid)
	}
	return standing, nil
}

// latest returns the target in force. In a fleet it first publishes what is overdue.
func (c *Controller) latest(ctx context.Context) (state.Target, error) {
	const tries = 5
	for range tries {
		t, overdue, err := c.read(ctx)
		if err != nil || !overdue {
			return t, err
		}
		if err := c.fleet.Swap(ctx, t); err != nil && !refusal.Is(err, refusal.Stale) {
			return t, err
		}
	}
	return state.Target{}, refusal.New(refusal.Unavailable, "the fleet's ruleset keeps changing: try again")
}

// peek returns what latest would, and writes nothing.
func (c *Controller) peek(ctx context.Context) (state.Target, error) {
	t, _, err := c.read(ctx)
	return t, err
}

// read returns the target that should be in force. It is overdue if the fleet
// lacks it, in which case any member may publish it: the store is empty, or a
// change was not confirmed in time.
func (c *Controller) read(ctx context.Context) (_ state.Target, overdue bool, _ error) {
	if c.fleet == nil {
		return c.Running().target(), false, nil
	}
	t, err := c.fleet.Get(ctx)
	switch {
	case err != nil:
		return t, false, err
	case t.Generation == 0:
		// Numbers go on from ours if the store has lost its data.
		t.Generation = c.Running().Current().FleetGeneration
		return c.after(t, c.Running().target()), true, nil
	case t.Pending() && time.Now().After(t.Deadline):
		return c.after(t, undoing(t)), true, nil
	}
	return t, false, nil
}

// after numbers t as the fleet's successor of base.
func (c *Controller) after(base, t state.Target) state.Target {
	if c.fleet != nil {
		t.Generation, t.Stamp = base.Generation+1, base.Stamp
	}
	return t
}

// commit publishes t to the fleet, if there is one, and installs it as next.
func (c *Controller) commit(ctx context.Context, t state.Target, next *Running) error {
	if c.fleet == nil {
		return c.install(next)
	}
	// The text goes to disk first, so that a full disk refuses before the fleet has it.
	defer c.prune()
	c.folder.Hold(t.Source)
	if err := c.folder.Flush(); err != nil {
		return unstored(err)
	}
	// A client that hangs up must not leave the swap half known.
	if err := c.fleet.Swap(context.WithoutCancel(ctx), t); err != nil {
		return err
	}
	if err := c.install(next); err != nil {
		return fmt.Errorf("the fleet has the change as its generation %d, but this node does not run it yet: %s", t.Generation, summary(err))
	}
	return nil
}

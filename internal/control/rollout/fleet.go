package rollout

import (
	"context"
	"fmt"
	"time"

	"classifier/internal/control/state"
)

// Fleet holds the one Target that a group of appliances share. Its calls give
// up by themselves, with a Refusal.
type Fleet interface {
	// Get returns the target, whose Generation is 0 if there is none yet.
	Get(ctx context.Context) (Target, error)
	// Swap replaces the target if it still has t's Stamp. If not, it is Stale.
	Swap(ctx context.Context, t Target) error
}

// Standing is how this appliance stands with the fleet's ruleset.
type Standing struct {
	Generation uint64 // the fleet's
	Digest     string
	// Refused is why the appliance does not run it, or "".
	Refused string
	// Retry is whether the cause may pass by itself.
	Retry bool
}

// Sync runs the fleet's ruleset, or gives the fleet this one if it has none.
func (c *Controller) Sync(ctx context.Context) (Standing, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.engine == nil {
		return Standing{}, errNotRunning
	}
	t, err := c.latest(ctx)
	if err != nil {
		return Standing{}, err
	}
	standing := Standing{Generation: t.Generation, Digest: state.Digest(t.Source)}
	rules, err := c.rulesOf(t)
	if err == nil {
		old := c.Running()
		if t.Origin != originUnconfirmed {
			t.Origin = originFleet
		}
		err = c.install(c.next(old.Ledger, t, rules))
		if err == nil && old.Pending != nil && !t.pending() && old.Current().Digest == standing.Digest {
			c.audit("ruleset confirmed", "fleet", c.Running())
		}
	}
	if err != nil {
		standing.Refused, standing.Retry = summary(err), !refusedAs(err, Invalid)
	}
	return standing, nil
}

// latest returns the target in force. In a fleet it first does what any member
// may: fill an empty store, or undo a change whose time is up.
func (c *Controller) latest(ctx context.Context) (Target, error) {
	if c.fleet == nil {
		return c.Running().target(), nil
	}
	const tries = 5
	for range tries {
		t, err := c.fleet.Get(ctx)
		var next Target
		switch {
		case err != nil:
			return t, err
		case t.Generation == 0:
			// Numbers go on from ours if the store has lost its data.
			t.Generation = c.Running().Current().FleetGeneration
			next = c.after(t, c.Running().target())
		case t.pending() && time.Now().After(t.Deadline):
			next = c.after(t, t.undo())
		default:
			return t, nil
		}
		if err := c.fleet.Swap(ctx, next); err != nil && !refusedAs(err, Stale) {
			return t, err
		}
	}
	return Target{}, refuse(Unavailable, "the fleet's ruleset keeps changing: try again")
}

// after numbers t as the fleet's successor of base.
func (c *Controller) after(base, t Target) Target {
	if c.fleet != nil {
		t.Generation, t.Stamp = base.Generation+1, base.Stamp
	}
	return t
}

// commit publishes t to the fleet, if there is one, and installs it as next.
func (c *Controller) commit(ctx context.Context, t Target, next *Running) error {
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

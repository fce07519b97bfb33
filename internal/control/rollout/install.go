package rollout

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/text"
	"classifier/ruleset"
)

const undoRetry = 2 * time.Second

// undoing returns the target that replaces an unconfirmed one.
func undoing(t state.Target) state.Target {
	return state.Target{Source: t.Fallback, Origin: originUnconfirmed, Actor: "timer", Comment: "the last change was not confirmed in time"}
}

func (r *Running) target() state.Target {
	now := r.Current()
	t := state.Target{Source: r.Rules.Source, Origin: now.Origin, Actor: now.Actor, Comment: now.Comment}
	if r.Pending != nil {
		t.Deadline, t.Fallback = r.Pending.Deadline, r.fallback
	}
	return t
}

// next works out what follows the ledger. The same text stays the same generation.
func (c *Controller) next(ledger state.Ledger, t state.Target, rules *ruleset.Set) *Running {
	if digest := state.Digest(rules.Source); digest != ledger.Current().Digest {
		ledger = ledger.With(state.Revision{
			Digest: digest, Time: time.Now().UTC(), Origin: t.Origin, Actor: t.Author(), Comment: t.Comment,
			Rules: len(rules.Rules) - 1, Size: len(rules.Source), FleetGeneration: t.Generation,
		})
	} else if t.Generation != 0 {
		ledger.History = slices.Clone(ledger.History)
		ledger.History[len(ledger.History)-1].FleetGeneration = t.Generation
	}
	ledger.Pending = nil
	if t.Pending() {
		ledger.Pending = &state.Pending{Deadline: t.Deadline.UTC(), Fallback: state.Digest(t.Fallback)}
	}
	return &Running{Rules: rules, Ledger: ledger, fallback: t.Fallback}
}

func (c *Controller) save(r *Running) error {
	if reflect.DeepEqual(r.Ledger, c.saved) {
		return nil
	}
	c.folder.Hold(r.Rules.Source)
	if r.Pending != nil {
		c.folder.Hold(r.fallback)
	}
	if err := c.folder.Save(r.Ledger); err != nil {
		return unstored(err)
	}
	c.saved = r.Ledger
	return nil
}

func unstored(err error) error {
	return refusal.New(refusal.Unstored, "the change cannot be stored, so the old rules stay: %w", err)
}

// install stores a ruleset and then runs it, so that a crash in between comes
// back with it.
func (c *Controller) install(next *Running) error {
	old := c.Running()
	if reflect.DeepEqual(next.Ledger, old.Ledger) {
		return nil
	}
	defer c.prune()
	err := c.save(next)
	if err == nil {
		err = c.run(next)
	}
	if err != nil {
		// Even a save that failed may have got as far as the rename.
		c.prune()
		if c.folder.Save(old.Ledger) == nil {
			c.saved = old.Ledger
		}
	}
	return err
}

func (c *Controller) prune() { c.folder.Prune(c.Running().Ledger) }

func (c *Controller) run(next *Running) error {
	old := c.Running()
	now, was := next.Current(), old.Current()
	if now.Generation != was.Generation {
		if err := c.engine.Apply(next.Rules); err != nil {
			return refusal.New(refusal.Unavailable, "the lcores did not take the ruleset: %w", err)
		}
		if now.Origin == originUnconfirmed {
			c.undone.Add(1)
		} else {
			c.accepted.Add(1)
		}
		c.audit("ruleset changed", now.Actor, next, "origin", now.Origin, "comment", text.Safe(now.Comment))
	}
	c.running.Store(next)
	c.arm(next)
	return nil
}

func (c *Controller) audit(event, actor string, r *Running, attrs ...any) {
	now := r.Current()
	line := []any{"actor", text.Safe(actor), "generation", now.Generation, "digest", now.Digest, "rules", now.Rules}
	if now.FleetGeneration != 0 {
		line = append(line, "fleet_generation", now.FleetGeneration)
	}
	if r.Pending != nil {
		line = append(line, "confirm_by", r.Pending.Deadline.Format(time.RFC3339))
	}
	c.log.Info("audit: "+event, append(line, attrs...)...)
}

// arm sets the timer that undoes r.
func (c *Controller) arm(r *Running) {
	if c.timer != nil {
		c.timer.Stop()
	}
	if r.Pending != nil {
		// The cap matters after a restart with a clock that has gone back.
		c.timer = time.AfterFunc(min(time.Until(r.Pending.Deadline), MaxConfirm), func() { c.expire(r) })
	}
}

// expire undoes an unconfirmed change. That change may have cut the appliance
// off, so neither the disk nor the fleet may stand in the way.
func (c *Controller) expire(r *Running) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.started.Load() || c.Running() != r {
		return
	}
	rules, err := c.compile("the fallback ruleset", r.fallback)
	if err == nil {
		next := c.next(r.Ledger, undoing(r.target()), rules)
		if err = c.run(next); err == nil {
			if err := c.save(next); err != nil {
				c.log.Error("the undone change is still stored; a restart undoes it again", "error", err)
			}
			c.prune()
		}
	}
	if err != nil {
		c.log.Error("cannot undo the unconfirmed change; trying again", "error", summary(err))
		c.timer = time.AfterFunc(undoRetry, func() { c.expire(r) })
		return
	}
	if c.fleet != nil {
		// This publishes the undoing. Should it fail, the next sync does.
		_, _ = c.latest(context.Background())
	}
}

// compile returns the ruleset if it is valid and can run here.
func (c *Controller) compile(name string, source []byte) (*ruleset.Set, error) {
	rules, err := ruleset.Parse(name, source)
	if err == nil {
		err = c.engine.Check(rules)
	}
	if err != nil {
		return nil, &refusal.Error{Kind: refusal.Invalid, Err: err}
	}
	return rules, nil
}

// summary fits an error of many problems on one line of a log.
func summary(err error) string {
	first, rest, more := strings.Cut(err.Error(), "\n")
	if more {
		first += fmt.Sprintf(" (and %d more)", strings.Count(rest, "\n")+1)
	}
	return text.Safe(first)
}

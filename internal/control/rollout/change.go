package rollout

import (
	"bytes"
	"context"
	"slices"
	"time"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/text"
	"classifier/internal/yamldoc"
	"classifier/ruleset"
)

// MaxConfirm is the longest that a change may await confirmation.
const MaxConfirm = 24 * time.Hour

// Request is who wants a change, and on what terms.
type Request struct {
	Actor, Comment string
	// IfMatch, unless nil, has digests of which the ruleset to replace must have one.
	IfMatch []string
	// Confirm, unless 0, is how long the change lasts without a confirmation.
	Confirm time.Duration
	DryRun  bool
}

// Outcome is a change that was made, or in a dry run would be.
type Outcome struct {
	Old, New *ruleset.Set
	// Replaced is the digest of the ruleset that the change replaces.
	Replaced string
	Changed  bool
	// Running is what runs afterwards.
	Running *Running
}

// Put replaces the ruleset. It returns once the new one is stored and runs.
func (c *Controller) Put(ctx context.Context, source []byte, req Request) (Outcome, error) {
	return c.attempt(req, func() (Outcome, error) { return c.change(ctx, "ruleset", source, originAPI, "", req) })
}

// Rollback makes an earlier generation the next one. Generation 0 means the
// one that an unconfirmed change would return to, or else the one before this.
func (c *Controller) Rollback(ctx context.Context, generation uint64, req Request) (Outcome, error) {
	return c.attempt(req, func() (_ Outcome, err error) {
		now := c.Running()
		var source []byte
		switch {
		case generation != 0:
			source, err = c.Source(generation)
		case now.Pending != nil:
			source = now.fallback
		case len(now.History) < 2:
			err = refusal.New(refusal.Unknown, "there is nothing to roll back to: this is the first ruleset")
		default:
			source, err = c.Source(now.Current().Generation - 1)
		}
		if err != nil {
			return Outcome{}, err
		}
		return c.change(ctx, "ruleset", source, originRollback, "", req)
	})
}

// Reload replaces the ruleset with the ruleset file.
func (c *Controller) Reload(ctx context.Context, req Request) (Outcome, error) {
	return c.attempt(req, func() (Outcome, error) {
		raw, err := yamldoc.ReadFile(c.file)
		if err != nil {
			if !req.DryRun {
				c.fileRefused.Store(true)
			}
			return Outcome{}, &refusal.Error{Kind: refusal.Invalid, Err: err}
		}
		digest, now := state.Digest(raw), c.Running()
		outcome := Outcome{Old: now.Rules, New: now.Rules, Replaced: now.Current().Digest, Running: now}
		// Reloading a node, for a new certificate say, must not undo the fleet's changes.
		if c.fleet == nil || digest != now.FileDigest {
			outcome, err = c.change(ctx, c.file, raw, originFile, digest, req)
		}
		if !req.DryRun && (err == nil || refusal.Is(err, refusal.Invalid)) {
			c.noteFile(digest, err != nil)
		}
		return outcome, err
	})
}

// noteFile keeps a file that has been read from winning at the next start, or
// from stopping it.
func (c *Controller) noteFile(digest string, refused bool) {
	c.fileRefused.Store(refused)
	seen := *c.Running()
	if seen.RefusedDigest = digest; !refused {
		seen.FileDigest, seen.RefusedDigest = digest, ""
	}
	if err := c.install(&seen); err != nil {
		c.log.Warn("cannot note that the ruleset file was read", "error", err)
	}
}

// Confirm keeps the change that awaits confirmation.
func (c *Controller) Confirm(ctx context.Context, req Request) (Outcome, error) {
	req.DryRun = false // a confirmation has no dry run
	return c.attempt(req, func() (Outcome, error) {
		base, err := c.base(ctx, req)
		if err != nil {
			return Outcome{}, err
		}
		if !base.Pending() && base.Origin == originUnconfirmed {
			return Outcome{}, refusal.New(refusal.Conflict, "too late: the change was not confirmed in time, and has been undone")
		}
		if !base.Pending() {
			return Outcome{}, refusal.New(refusal.Conflict, "no change awaits confirmation")
		}
		rules, err := c.rulesOf(base)
		if err != nil {
			return Outcome{}, err
		}
		base.Deadline, base.Fallback = time.Time{}, nil
		if err := c.commit(ctx, base, c.next(c.Running().Ledger, base, rules)); err != nil {
			return Outcome{}, err
		}
		now := c.Running()
		c.audit("ruleset confirmed", req.Actor, now)
		return Outcome{Old: rules, New: rules, Replaced: now.Current().Digest, Running: now}, nil
	})
}

// attempt makes one change, and accounts for its refusal. A dry run, which the
// read-only token may ask for, changes nothing and so runs without the lock.
func (c *Controller) attempt(req Request, change func() (Outcome, error)) (Outcome, error) {
	if !req.DryRun {
		c.mu.Lock()
		defer c.mu.Unlock()
	}
	if !c.started.Load() {
		return Outcome{}, errNotRunning
	}
	outcome, err := change()
	if err != nil && !req.DryRun {
		c.refused.Add(1)
		c.log.Warn("audit: ruleset change refused", "actor", text.Safe(req.Actor), "error", summary(err))
	}
	return outcome, err
}

var errNotRunning = refusal.New(refusal.Unavailable, "the appliance is starting or stopping: try again")

// base returns what a request would replace.
func (c *Controller) base(ctx context.Context, req Request) (state.Target, error) {
	read := c.latest
	if req.DryRun {
		read = c.peek
	}
	base, err := read(ctx)
	if err != nil {
		return base, err
	}
	digest := state.Digest(base.Source)
	switch {
	case req.IfMatch == nil || slices.Contains(req.IfMatch, digest):
		return base, nil
	case digest != c.Running().Current().Digest:
		return base, refusal.New(refusal.Stale, "the fleet has a ruleset (%s, by %s) that this node does not run: a dry run shows what you would replace", digest, base.Author())
	}
	return base, refusal.New(refusal.Stale, "the ruleset has changed since you read it (now %s, by %s): read it again and redo your edit", digest, base.Author())
}

func (c *Controller) change(ctx context.Context, name string, source []byte, origin, fileDigest string, req Request) (Outcome, error) {
	rules, err := c.compile(name, source)
	if err != nil {
		return Outcome{}, err
	}
	base, err := c.base(ctx, req)
	if err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{New: rules, Replaced: state.Digest(base.Source), Changed: !bytes.Equal(rules.Source, base.Source), Running: c.Running()}
	if outcome.Old, err = c.rulesOf(base); err != nil {
		outcome.Old = c.Running().Rules // a fleet's ruleset that this node refused can still be replaced
	}
	if req.DryRun {
		return outcome, nil
	}
	if base.Pending() && req.Confirm == 0 && origin != originRollback {
		return Outcome{}, refusal.New(refusal.Conflict, "the last change awaits confirmation until %s: confirm it or roll it back first, or give this one a time to confirm too",
			base.Deadline.UTC().Format(time.RFC3339))
	}
	if !outcome.Changed {
		// The fleet may have this ruleset before this node does.
		err := c.install(c.next(c.Running().Ledger, base, rules))
		outcome.Running = c.Running()
		return outcome, err
	}

	t := state.Target{Source: rules.Source, Origin: origin, Actor: req.Actor, Comment: req.Comment}
	if req.Confirm > 0 {
		// A run of unconfirmed changes returns to the last ruleset that was trusted.
		t.Deadline, t.Fallback = time.Now().Add(req.Confirm), base.Source
		if base.Pending() {
			t.Fallback = base.Fallback
		}
	}
	t = c.after(base, t)
	next := c.next(c.Running().Ledger, t, rules)
	if fileDigest != "" {
		next.FileDigest, next.RefusedDigest = fileDigest, ""
	}
	if err := c.commit(ctx, t, next); err != nil {
		return Outcome{}, err
	}
	outcome.Running = c.Running()
	return outcome, nil
}

// rulesOf compiles a target, unless it is what runs.
func (c *Controller) rulesOf(t state.Target) (*ruleset.Set, error) {
	if now := c.Running(); bytes.Equal(t.Source, now.Rules.Source) {
		return now.Rules, nil
	}
	return c.compile("ruleset", t.Source)
}

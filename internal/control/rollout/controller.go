// Package rollout decides which ruleset runs. It numbers each accepted ruleset,
// stores it before it runs, undoes a change that is not confirmed in time, and
// keeps step with a fleet.
//
// It knows nothing of HTTP or etcd.
package rollout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/yamldoc"
	"classifier/ruleset"
)

// The origins of a revision.
const (
	originFile        = "file"
	originAPI         = "api"
	originRollback    = "rollback"
	originUnconfirmed = "unconfirmed"
	originFleet       = "fleet"
)

// Engine runs rulesets.
type Engine interface {
	Check(rules *ruleset.Set) error
	Apply(rules *ruleset.Set) error
}

// Controller makes one change at a time. Reads and dry runs take no lock, so
// they neither wait for a change nor delay one.
type Controller struct {
	log    *slog.Logger
	file   string
	fleet  Fleet // nil for an appliance on its own
	folder *state.Folder
	engine Engine // set by Start

	started       atomic.Bool // from Start until Close
	stopFollowing context.CancelFunc
	following     sync.WaitGroup

	running                   atomic.Pointer[Running]
	accepted, refused, undone atomic.Uint64
	fileRefused               atomic.Bool

	mu    sync.Mutex
	saved state.Ledger // as on disk; behind running only while the disk fails
	timer *time.Timer
}

// Running is the ruleset in force. Nothing may change it.
type Running struct {
	Rules *ruleset.Set
	state.Ledger
	fallback []byte // the text of Pending.Fallback
}

// Tally counts changes since the start.
type Tally struct {
	Accepted, Refused, Undone uint64
	// FileRefused is whether the ruleset file was bad when last read.
	FileRefused bool
}

// Open picks the ruleset to start with: the stored one, unless the file has
// changed since it was last read. It stores nothing, so a start that fails
// later leaves the state folder as it was.
func Open(file string, folder *state.Folder, fleet Fleet, log *slog.Logger) (*Controller, error) {
	c := &Controller{log: log, file: file, folder: folder, fleet: fleet, stopFollowing: func() {}}
	var err error
	if c.saved, err = folder.Load(); err != nil {
		return nil, err
	}
	raw, err := yamldoc.ReadFile(file)
	if err != nil {
		return nil, err
	}
	fromFile, fileErr := ruleset.Parse(file, raw)
	digest := state.Digest(raw)
	fileChanged := digest != c.saved.FileDigest && digest != c.saved.RefusedDigest
	// Someone may have edited the file itself, and then applied it with a time to confirm.
	onTrial := ""
	if fileChanged && fileErr == nil {
		onTrial = unconfirmed(c.saved, state.Digest(fromFile.Source))
	}
	shared := fleet != nil && slices.ContainsFunc(c.saved.History, func(r state.Revision) bool { return r.FleetGeneration != 0 })

	if fileChanged && !shared && onTrial == "" {
		if fileErr != nil {
			return nil, fileErr
		}
		start := c.next(c.saved, state.Target{Origin: originFile, Actor: "start", Source: fromFile.Source}, fromFile)
		start.FileDigest, start.RefusedDigest = digest, ""
		why := "nothing is stored"
		if len(c.saved.History) > 0 {
			why = "the file has changed since it was last read, so it wins over the stored ruleset"
		}
		c.begin(start, "the file", why)
		return c, nil
	}

	if fileErr == nil && digest == c.saved.RefusedDigest {
		fileErr = errors.New("a reload refused it; reload to try it again")
	}
	if fileErr != nil {
		c.fileRefused.Store(true)
		log.Warn("the ruleset file is not used", "error", summary(fileErr))
	}
	start, err := c.stored()
	if err != nil {
		return nil, fmt.Errorf("%w\nto start from the ruleset file instead, move %s away", err, folder.LedgerPath())
	}
	why := "the file has not changed since it was last read"
	if fileChanged {
		why = cmp.Or(onTrial, "in a fleet it wins over a changed file; reload to publish the file")
	}
	c.begin(start, "the state folder", why)
	return c, nil
}

// unconfirmed says why a restart must not make a text permanent, if its last run was never confirmed.
func unconfirmed(saved state.Ledger, digest string) (why string) {
	for i, r := range slices.Backward(saved.History) {
		switch last := i == len(saved.History)-1; {
		case r.Digest != digest:
		case last && saved.Pending != nil:
			return "the file holds the change that awaits confirmation"
		case !last && saved.History[i+1].Origin == originUnconfirmed:
			return "the file holds a change that was not confirmed, and was undone; reload to run it again"
		default:
			return ""
		}
	}
	return ""
}

func (c *Controller) begin(start *Running, from, why string) {
	c.running.Store(start)
	c.log.Info("starting with the ruleset from "+from, "file", c.file, "generation", start.Current().Generation, "why", why)
	if warnings := start.Rules.Warnings(); len(warnings) > 0 {
		c.log.Warn("the ruleset may not do what is meant", "warning", summary(warnings))
	}
}

// stored returns the ruleset that last ran, or its fallback if the time to
// confirm it ran out meanwhile.
func (c *Controller) stored() (*Running, error) {
	start := &Running{Ledger: c.saved}
	var err error
	if p := c.saved.Pending; p != nil {
		if start.fallback, err = c.folder.Source(p.Fallback); err != nil {
			return nil, err
		}
		if time.Now().After(p.Deadline) {
			rules, err := ruleset.Parse("the stored ruleset", start.fallback)
			if err != nil {
				return nil, err
			}
			c.log.Warn("the last change was not confirmed in time, and is undone", "generation", c.saved.Current().Generation)
			c.undone.Add(1)
			return c.next(c.saved, undoing(state.Target{Fallback: start.fallback}), rules), nil
		}
	}
	source, err := c.folder.Source(c.saved.Current().Digest)
	if err != nil {
		return nil, err
	}
	start.Rules, err = ruleset.Parse("the stored ruleset", source)
	return start, err
}

// Start takes the engine, which already runs the starting ruleset, and begins
// to follow the fleet.
func (c *Controller) Start(engine Engine) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.engine = engine
	c.started.Store(true)
	start := c.Running()
	// The next start would make the same choice, so forwarding need not wait for the disk.
	if err := c.save(start); err != nil {
		c.log.Error("the starting ruleset runs but is not stored; changes are refused until it can be", "error", err)
	}
	c.arm(start)
	if c.fleet != nil {
		ctx, stop := context.WithCancel(context.Background())
		c.stopFollowing = stop
		c.following.Go(func() { c.follow(ctx) })
	}
}

// Close waits for a change in progress and refuses later ones. A change that
// awaits confirmation stays so for the next start.
func (c *Controller) Close() {
	c.stopFollowing()
	c.following.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.started.Store(false)
	if c.timer != nil {
		c.timer.Stop()
	}
}

// Running returns the ruleset in force.
func (c *Controller) Running() *Running { return c.running.Load() }

// Tally returns the counts of changes.
func (c *Controller) Tally() Tally {
	return Tally{c.accepted.Load(), c.refused.Load(), c.undone.Load(), c.fileRefused.Load()}
}

// Source returns the text of a generation in the history.
func (c *Controller) Source(generation uint64) ([]byte, error) {
	history := c.Running().History
	for _, r := range history {
		if r.Generation == generation {
			return c.folder.Source(r.Digest)
		}
	}
	return nil, refusal.New(refusal.Unknown, "generation %d is not in the history, which has %d to %d",
		generation, history[0].Generation, history[len(history)-1].Generation)
}

package rollout

import (
	"bytes"
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"classifier/internal/control/state"
	"classifier/ruleset"
)

// The other tests of this package are in package appliance, which has a whole node.

var (
	passAll = []byte("version: 1\ndefault: pass\n")
	dropAll = []byte("version: 1\ndefault: drop\n")
	slow    = []byte("version: 1\ndefault: drop # takes long to check\n")
)

// slowEngine checks the slow ruleset until it is released.
type slowEngine struct{ checking, release chan struct{} }

func (slowEngine) Apply(*ruleset.Set) error { return nil }

func (e slowEngine) Check(rules *ruleset.Set) error {
	if bytes.Equal(rules.Source, slow) {
		close(e.checking)
		<-e.release
	}
	return nil
}

func start(t *testing.T, fleet Fleet, engine Engine) *Controller {
	t.Helper()
	file := filepath.Join(t.TempDir(), "rules.yaml")
	must(t, os.WriteFile(file, passAll, 0o600))
	folder, err := state.Open("")
	must(t, err)
	c, err := Open(file, folder, fleet, slog.New(slog.DiscardHandler))
	must(t, err)
	c.Start(engine)
	t.Cleanup(c.Close)
	return c
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDryRunDelaysNeitherAChangeNorItsUndo(t *testing.T) {
	engine := slowEngine{make(chan struct{}), make(chan struct{})}
	c := start(t, nil, engine)
	defer close(engine.release)
	go func() { _, _ = c.Put(t.Context(), slow, Request{DryRun: true}) }()
	<-engine.checking
	go func() { _, _ = c.Put(t.Context(), dropAll, Request{Confirm: time.Millisecond}) }()
	for deadline := time.Now().Add(time.Minute); c.Tally().Undone == 0; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("while a dry run compiles, the changes are %+v", c.Tally())
		}
	}
}

// quietFleet holds one target, and never wakes its follower.
type quietFleet struct {
	Fleet
	target state.Target
	swaps  atomic.Int32
}

func (*quietFleet) Wakeups() <-chan struct{}                    { return nil }
func (f *quietFleet) Get(context.Context) (state.Target, error) { return f.target, nil }

func (f *quietFleet) Swap(_ context.Context, t state.Target) error {
	f.swaps.Add(1)
	f.target = t
	return nil
}

func TestDryRunNeverWritesToTheFleet(t *testing.T) {
	for name, target := range map[string]state.Target{
		"an empty store":  {},
		"an overdue undo": {Generation: 3, Source: dropAll, Fallback: passAll, Deadline: time.Now().Add(-time.Second)},
	} {
		fleet := &quietFleet{target: target}
		c := start(t, fleet, slowEngine{})
		outcome, err := c.Put(t.Context(), dropAll, Request{DryRun: true})
		must(t, err)
		if !outcome.Changed || outcome.Replaced != state.Digest(passAll) || fleet.swaps.Load() != 0 {
			t.Errorf("%s: the dry run gave %+v, and made %d writes", name, outcome, fleet.swaps.Load())
		}
		if _, err := c.Put(t.Context(), dropAll, Request{IfMatch: []string{outcome.Replaced}}); err != nil || fleet.swaps.Load() != 2 {
			t.Errorf("%s: the change itself gave %v, and made %d writes", name, err, fleet.swaps.Load())
		}
	}
}

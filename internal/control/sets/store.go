// Package sets looks after the address sets of a running appliance. It makes the
// API's changes, keeps them and the rules' bans in the state folder, and keeps
// step with a fleet. No change here makes a generation of the ruleset.
//
// It knows nothing of HTTP or etcd.
package sets

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"classifier/internal/addrset"
	"classifier/internal/control/state"
	"classifier/internal/text"
	"classifier/ruleset"
)

const (
	folderName = "sets"
	listSuffix = ".list"
	bansSuffix = ".bans"
	// asideSuffix is added to the name of a file that is damaged.
	asideSuffix = ".damaged"

	diskRetry = 10 * time.Second
)

// Options is what a Store works with.
type Options struct {
	// StateDir is a state folder that the caller has locked, or "" to store nothing.
	StateDir string
	// Rules returns the ruleset in force, which says what sets there are.
	Rules func() *ruleset.Set
	Fleet Fleet // nil for an appliance on its own
	Log   *slog.Logger
}

// Store holds every set. Its methods are safe to call at once.
type Store struct {
	Options
	registry addrset.Registry
	stop     context.CancelFunc
	running  sync.WaitGroup

	mu   sync.Mutex
	sets map[string]*set
}

// set is one set with its files. It lasts as long as the process, so that a
// ruleset that drops its name and one that brings it back see the same contents.
type set struct {
	live *addrset.Set
	bans banLog

	// changing is held for the whole of a change by the API or the fleet.
	changing  sync.Mutex
	journal   journal
	position  state.SetPosition
	retryDisk time.Time
	long      atomic.Bool // the fleet's copy should be compacted

	mu       sync.Mutex
	changed  time.Time
	problems [problemKinds]string
}

func (s *set) listed() *addrset.List {
	listed, _ := s.live.Lists()
	return listed
}

// The things that can go wrong with a set, each of which mends by itself.
const (
	listUnstored = iota
	bansUnstored
	outOfStep
	problemKinds
)

var problemTexts = [problemKinds]string{"the set is not stored", "the set's bans are not stored", "the set is out of step with the fleet"}

// noteProblem records how an attempt went, and logs a failure that is new.
func (st *Store) noteProblem(s *set, kind int, err error) {
	problem := ""
	if err != nil {
		problem = problemTexts[kind] + ": " + err.Error()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && problem != s.problems[kind] {
		st.Log.Error(problemTexts[kind]+"; trying again", "set", text.Safe(s.live.Name()), "error", text.Safe(err.Error()))
	}
	s.problems[kind] = problem
}

func (s *set) touch(at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changed = at.UTC()
}

// Open reads the stored sets, and changes nothing on disk but to set a damaged file aside.
func Open(o Options) (*Store, error) {
	st := &Store{Options: o, sets: map[string]*set{}}
	if o.StateDir != "" {
		if err := st.loadAll(filepath.Join(o.StateDir, folderName)); err != nil {
			return nil, err
		}
	}
	st.registry.Watch(func(c addrset.Change) {
		if c.Op == addrset.Removed || c.Op == addrset.Added && c.Element.Banned {
			s := st.get(c.Set)
			s.bans.note(record{c.Element, c.Op == addrset.Removed}, s.live.Bans())
		}
	})
	return st, nil
}

// Registry returns the sets that the lcores read and add their bans to.
func (st *Store) Registry() *addrset.Registry { return &st.registry }

func (st *Store) get(name string) *set {
	st.mu.Lock()
	defer st.mu.Unlock()
	s := st.sets[name]
	if s == nil {
		s = &set{live: st.registry.Get(name)}
		if st.StateDir != "" {
			path := filepath.Join(st.StateDir, folderName, url.QueryEscape(name))
			s.journal.path, s.bans.journal.path = path+listSuffix, path+bansSuffix
		}
		st.sets[name] = s
	}
	return s
}

func (st *Store) all() []*set {
	st.mu.Lock()
	defer st.mu.Unlock()
	return slices.Collect(maps.Values(st.sets))
}

func (st *Store) loadAll(dir string) error {
	state.RemoveUnfinished(dir)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot read the stored sets: %w", err)
	}
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		base := strings.TrimSuffix(entry.Name(), suffix)
		name, err := url.QueryUnescape(base)
		if err != nil || url.QueryEscape(name) != base || !entry.Type().IsRegular() || suffix != listSuffix && suffix != bansSuffix {
			continue
		}
		if err := st.load(st.get(name), suffix == bansSuffix); err != nil {
			return err
		}
	}
	for _, s := range st.all() {
		if s.live.Len() > 0 {
			st.Log.Info("set restored", "set", text.Safe(s.live.Name()), "elements", s.listed().Len(), "bans", s.live.Bans())
		}
	}
	return nil
}

// load does not let damage stop the start, since the appliance is more use with
// part of a set than not running.
func (st *Store) load(s *set, bans bool) error {
	j, now := &s.journal, time.Now().UnixNano()
	if bans {
		j = &s.bans.journal
	}
	file, err := os.Open(j.path)
	if err != nil {
		return fmt.Errorf("cannot read a stored set: %w", err)
	}
	defer func() { _ = file.Close() }()
	list, at, err := j.read(file, now)
	if errors.Is(err, errNewerFormat) {
		return fmt.Errorf("cannot read %s: %w", j.path, err)
	}
	if err != nil {
		st.Log.Error("a stored set may have lost elements: load it again", "file", j.path, "why", err, "elements_kept", list.Len(), "copy", j.path+asideSuffix)
		_ = os.Remove(j.path + asideSuffix)
		_ = os.Link(j.path, j.path+asideSuffix) // the copy is only for a later look
	} else if j.stale {
		st.Log.Warn("the last change to a stored set was cut short, and is left out", "file", j.path)
	}
	list.Finish()
	if bans {
		s.bans.used = true
		s.live.RestoreBans(list)
		return nil
	}
	s.live.Replace(list)
	s.position = at
	if info, err := file.Stat(); err == nil {
		s.touch(info.ModTime())
	}
	return nil
}

// Start begins to free what has expired, to store bans and to follow the fleet.
func (st *Store) Start() {
	ctx, stop := context.WithCancel(context.Background())
	st.stop = stop
	st.running.Go(func() {
		tick := time.NewTicker(time.Second)
		defer tick.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-tick.C:
				st.maintain(time.Now(), false)
			}
		}
	})
	if st.Fleet != nil {
		st.running.Go(func() { st.follow(ctx) })
	}
}

// Close stores the last bans, so call it once the lcores have stopped. A second call does nothing.
func (st *Store) Close() {
	if st.stop != nil {
		st.stop()
		st.running.Wait()
		st.maintain(time.Now(), true)
		st.stop = nil
	}
}

func (st *Store) maintain(now time.Time, last bool) {
	st.registry.Expire(now.UnixNano())
	for _, s := range st.all() {
		st.flushBans(s, now, last)
		if !s.changing.TryLock() {
			continue
		}
		if s.journal.wantsRewrite(s.listed().Len()) && (last || now.After(s.retryDisk)) {
			st.noteProblem(s, listUnstored, s.journal.rewrite(s.listed(), s.position, now.UnixNano()))
			s.retryDisk = now.Add(diskRetry)
		}
		s.changing.Unlock()
	}
}

func (st *Store) flushBans(s *set, now time.Time, urgent bool) {
	if tried, err := s.bans.flush(s.live, now, urgent); tried {
		st.noteProblem(s, bansUnstored, err)
	}
}

package sets

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"classifier/internal/addrset"
	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/text"
)

// Fleet holds the sets that a group of appliances share, as records that it does
// not read. Its calls give up by themselves, with a refusal.
type Fleet interface {
	// Wakeups signals at once when a set may have changed, and every few seconds.
	Wakeups() <-chan struct{}
	// SetPositions returns the position of every shared set.
	SetPositions(ctx context.Context) (map[string]state.SetPosition, error)
	// FetchSet returns what a copy at the given position lacks.
	FetchSet(ctx context.Context, name string, have state.SetPosition) (state.SetUpdate, error)
	// AppendToSet adds a change. It is Stale unless the set is at the given position.
	// Long is true when the set has so many changes that it should be compacted.
	AppendToSet(ctx context.Context, name string, at state.SetPosition, records []byte) (_ state.SetPosition, long bool, _ error)
	// ReplaceSet gives the set new contents. CreateSet does so only if the fleet lacks it.
	ReplaceSet(ctx context.Context, name string, records []byte) (state.SetPosition, error)
	CreateSet(ctx context.Context, name string, records []byte) (state.SetPosition, error)
	// CompactSet puts a snapshot in the place of the changes up to a position.
	CompactSet(ctx context.Context, name string, at state.SetPosition, records []byte) error
}

// follow keeps step with the fleet until ctx ends. It follows every shared set,
// named by the ruleset or not, so a set is ready when a ruleset comes to use it.
func (st *Store) follow(ctx context.Context) {
	for wakeups := st.Fleet.Wakeups(); ; {
		select {
		case <-ctx.Done():
			return
		case <-wakeups:
		}
		positions, err := st.Fleet.SetPositions(ctx)
		if err != nil {
			continue // the fleet reports its own trouble
		}
		for name := range positions {
			st.get(name)
		}
		for _, s := range st.all() {
			// A change in progress catches up by itself.
			if s.changing.TryLock() {
				var err error
				if at, shared := positions[s.live.Name()]; at != s.position || !shared && s.listed().Len() > 0 {
					err = st.catchUp(ctx, s)
				}
				if ctx.Err() == nil {
					st.noteProblem(s, outOfStep, err)
				}
				s.changing.Unlock()
			}
			st.compact(ctx, s)
		}
	}
}

// catchUp takes the fleet's version of a set, or gives the fleet this one if it has none.
func (st *Store) catchUp(ctx context.Context, s *set) error {
	update, err := st.Fleet.FetchSet(ctx, s.live.Name(), s.position)
	now := time.Now().UnixNano()
	switch {
	case err != nil:
		return err
	case update.Position == state.SetPosition{}:
		return st.publish(ctx, s)
	case update.Position == s.position:
		return nil
	case !update.Whole:
		return st.advance(s, update.Records, update.Position)
	}
	list := new(addrset.List)
	if _, err := replay(list, update.Records, now); err != nil {
		return unreadable(err)
	}
	list.Finish()
	st.Log.Info("audit: set replaced", "actor", "fleet", "set", text.Safe(s.live.Name()), "elements", list.Len(), "elements_before", s.listed().Len())
	st.adopt(s, list, update.Position)
	return nil
}

func unreadable(err error) error {
	return refusal.New(refusal.Unavailable, "the fleet's copy %w (%w): load the set again", state.ErrUnreadable, err)
}

// catchUpToReplace reports whether the set here is the fleet's. A copy that
// cannot be read or shared is no error, because the replacement cures that.
func (st *Store) catchUpToReplace(ctx context.Context, s *set) (inStep bool, err error) {
	if st.Fleet == nil {
		return true, nil
	}
	if err = st.catchUp(ctx, s); errors.Is(err, state.ErrUnreadable) || refusal.Is(err, refusal.TooLarge) {
		return false, nil
	}
	return err == nil, err
}

func (st *Store) publish(ctx context.Context, s *set) error {
	list := s.listed()
	switch {
	case list.Len() == 0:
		s.position = state.SetPosition{}
		return nil
	case list.Len() > MaxShared:
		return refusal.New(refusal.TooLarge, "it has %s elements, and a fleet shares at most %s in one set: split it over several sets",
			text.Count(uint64(list.Len())), text.Count(MaxShared))
	}
	at, err := st.Fleet.CreateSet(ctx, s.live.Name(), encodeList(list, time.Now().UnixNano()))
	if refusal.Is(err, refusal.Stale) {
		return nil // another node was first, and the next round takes its copy
	}
	if err != nil {
		return err
	}
	return st.advance(s, nil, at)
}

// adopt and advance put into effect what the fleet has already, so a disk that
// fails does not stop them.
func (st *Store) adopt(s *set, list *addrset.List, at state.SetPosition) {
	now := time.Now()
	s.live.Replace(list)
	s.position = at
	s.touch(now)
	st.noteProblem(s, listUnstored, s.journal.rewrite(list, at, now.UnixNano()))
}

func (st *Store) advance(s *set, records []byte, to state.SetPosition) error {
	count, err := st.apply(s, records)
	if err != nil {
		return unreadable(err)
	}
	s.position = to
	s.journal.stale = s.journal.stale || len(records) > maxBlock
	if !s.journal.stale { // if it is, maintain rewrites it
		st.noteProblem(s, listUnstored, s.journal.append(s.listed(), to, to, records, count, time.Now().UnixNano()))
	}
	return nil
}

func (st *Store) editShared(ctx context.Context, s *set, plan func(now int64) ([]record, error)) error {
	const tries = 50
	for try := range tries {
		if err := st.catchUp(ctx, s); err != nil {
			return err
		}
		records, err := plan(time.Now().UnixNano())
		if err != nil || len(records) == 0 {
			return err
		}
		encoded := encodeRecords(records)
		at, long, err := st.Fleet.AppendToSet(context.WithoutCancel(ctx), s.live.Name(), s.position, encoded)
		if err == nil {
			s.long.Store(long)
			return st.advance(s, encoded, at)
		}
		if !refusal.Is(err, refusal.Stale) {
			return err
		}
		time.Sleep(rand.N(time.Duration(try+1) * time.Millisecond))
	}
	return refusal.New(refusal.Unavailable, "other nodes keep changing the set: try again")
}

// compact keeps the fleet's list of changes short. Changes go on meanwhile, and
// it does no harm if the snapshot has some of them.
func (st *Store) compact(ctx context.Context, s *set) {
	if !s.long.Swap(false) {
		return
	}
	s.changing.Lock()
	list, at := s.listed(), s.position
	s.changing.Unlock()
	err := st.Fleet.CompactSet(ctx, s.live.Name(), at, encodeList(list, time.Now().UnixNano()))
	if err != nil && ctx.Err() == nil && !refusal.Is(err, refusal.Stale) {
		st.Log.Warn("cannot compact a set in etcd; the next change tries again", "set", text.Safe(s.live.Name()), "error", text.Safe(err.Error()))
	}
}

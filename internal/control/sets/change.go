package sets

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"classifier/internal/addrset"
	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/report"
	"classifier/internal/text"
)

const (
	// MaxTotal is how many elements all sets together take through the API.
	MaxTotal = 50_000_000
	// MaxShared is how many elements a set takes through the API in a fleet.
	MaxShared = 2_000_000

	maxNotes = 10
)

// Writable returns the error that Replace or Add would give for the set's name.
func (st *Store) Writable(name string) error {
	_, err := st.writable(name)
	return err
}

func (st *Store) writable(name string) (*set, error) {
	s, err := st.find(name)
	if _, inUse := st.declared(name); err == nil && !inUse {
		return nil, refusal.New(refusal.Conflict, "the ruleset no longer names the set %q, so a change to it would have no effect: name it under `sets` again", name)
	}
	return s, err
}

// checkRoom refuses a size that the set may not grow to.
func (st *Store) checkRoom(s *set, size int) error {
	total := size
	for _, other := range st.all() {
		if other != s {
			total += other.listed().Len()
		}
	}
	count := func(n int) string { return text.Count(uint64(n)) }
	switch {
	case size <= s.listed().Len():
	case st.Fleet != nil && size > MaxShared:
		return refusal.New(refusal.TooLarge, "the set would have %s elements, and a fleet shares at most %s in one set: split it over several sets", count(size), count(MaxShared))
	case size > addrset.MaxElements:
		return refusal.New(refusal.TooLarge, "the set would have %s elements, and holds at most %s: use a second set", count(size), count(addrset.MaxElements))
	case total > MaxTotal:
		return refusal.New(refusal.TooLarge, "the sets would have %s elements in all, and hold at most %s: clear one that is no longer in use", count(total), count(MaxTotal))
	}
	return nil
}

func unstored(err error) error {
	return refusal.New(refusal.Unstored, "the change cannot be stored, so the set stays as it was: %w", err)
}

// Replace puts a list in the place of all that came through the API, and takes
// the list over. It returns once the list is stored and in effect.
func (st *Store) Replace(ctx context.Context, name string, list *addrset.List) (report.SetChange, error) {
	s, err := st.writable(name)
	if err != nil {
		return report.SetChange{}, err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	change, err := st.replace(ctx, s, list)
	change.AddressSet = st.describe(s)
	return change, err
}

// Clear removes all that came through the API, and this appliance's bans. A set
// that the ruleset no longer names is then gone.
func (st *Store) Clear(ctx context.Context, name string) (report.SetChange, error) {
	s, err := st.find(name)
	if err != nil {
		return report.SetChange{}, err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	change, err := st.replace(ctx, s, nil)
	if err != nil {
		return change, err
	}
	now := time.Now()
	_, bans := s.live.Lists()
	for e := range bans.All(now.UnixNano()) {
		if s.live.Remove(e.Prefix) {
			change.Removed++
		}
	}
	st.flushBans(s, now, true)
	change.AddressSet = st.describe(s)
	return change, nil
}

func (st *Store) replace(ctx context.Context, s *set, list *addrset.List) (change report.SetChange, err error) {
	if err := st.checkRoom(s, list.Len()); err != nil {
		return change, err
	}
	inStep, err := st.catchUpToReplace(ctx, s)
	if err != nil {
		return change, err
	}
	now, old := time.Now(), s.listed()
	differs := !inStep || s.journal.stale
	change.Added = list.Len()
	for e := range old.All(now.UnixNano()) {
		if kept, ok := list.Get(e.Prefix, now.UnixNano()); ok {
			change.Added--
			differs = differs || kept.Until != e.Until
		} else {
			change.Removed++
		}
	}
	// A feed that is loaded every few minutes is often the same, and then costs no write.
	switch {
	case !differs && change.Added+change.Removed == 0:
	case st.Fleet != nil:
		// A client that hangs up must not leave the change half known.
		at, err := st.Fleet.ReplaceSet(context.WithoutCancel(ctx), s.live.Name(), encodeList(list, now.UnixNano()))
		if err != nil {
			return change, err
		}
		st.adopt(s, list, at)
	default:
		if err := s.journal.rewrite(list, state.SetPosition{}, now.UnixNano()); err != nil {
			return change, unstored(err)
		}
		s.live.Replace(list)
		s.position = state.SetPosition{}
		st.noteProblem(s, listUnstored, nil)
	}
	s.touch(now)
	return change, nil
}

// Add adds prefixes for a time, or for good if that is 0. One that is there
// already gets the new lifetime, unless it has none: a short block must not take
// an address out of a feed.
func (st *Store) Add(ctx context.Context, name string, prefixes []netip.Prefix, ttl time.Duration) (change report.SetChange, err error) {
	s, err := st.writable(name)
	if err != nil {
		return change, err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	err = st.edit(ctx, s, func(now int64) (records []record, err error) {
		change = report.SetChange{}
		for _, p := range prefixes {
			e := addrset.Element{Prefix: p}
			if ttl > 0 {
				e.Until = now + int64(ttl)
			}
			was, present := s.listed().Get(p, now)
			if !present {
				change.Added++
			}
			if !present || was.Until != 0 {
				records = append(records, record{Element: e})
			} else if ttl > 0 {
				addNote(&change, "%s is in the set with no lifetime, and stays so: remove it first to give it one", e)
			}
		}
		return records, st.checkRoom(s, s.listed().Len()+change.Added)
	})
	change.AddressSet = st.describe(s)
	return change, err
}

// Remove removes exactly these prefixes, whether they came through the API or by
// a ban. It fails if that would change nothing, which a node of a fleet cannot know.
func (st *Store) Remove(ctx context.Context, name string, prefixes []netip.Prefix) (change report.SetChange, err error) {
	s, err := st.find(name)
	if err != nil {
		return change, err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	var absent map[netip.Prefix]bool
	err = st.edit(ctx, s, func(now int64) (records []record, _ error) {
		listed, bans := s.live.Lists()
		absent = map[netip.Prefix]bool{}
		for _, p := range prefixes {
			_, isListed := listed.Get(p, now)
			if _, isBanned := bans.Get(p, now); !isListed && !isBanned {
				absent[p] = true
			}
			// Another node may have banned what this one has not.
			if !absent[p] || st.Fleet != nil {
				records = append(records, record{addrset.Element{Prefix: p}, true})
			}
		}
		return records, nil
	})
	if err != nil {
		return change, err
	}
	for _, p := range prefixes {
		e := addrset.Element{Prefix: p}
		switch covers := st.covering(s, p); {
		case len(covers) > 0 && covers[0].Origin == OriginRuleset:
			addNote(&change, "%s is still in the set, because the ruleset lists %s: edit the ruleset", e, covers[0].Address)
		case len(covers) > 0:
			addNote(&change, "%s is still in the set, as part of %s: remove that, or make an exception with `unless`", e, covers[0].Address)
		case absent[p] && st.Fleet != nil:
			addNote(&change, "%s is not in the set on this node; any other node that has banned it lifts the ban", e)
		case absent[p]:
			addNote(&change, "%s is not in the set", e)
		}
	}
	if change.Removed = len(prefixes) - len(absent); change.Removed == 0 && st.Fleet == nil && len(change.Notes) > 0 {
		return change, refusal.New(refusal.Unknown, "%s", change.Notes[0])
	}
	change.AddressSet = st.describe(s)
	return change, nil
}

func addNote(change *report.SetChange, format string, args ...any) {
	if len(change.Notes) < maxNotes {
		change.Notes = append(change.Notes, fmt.Sprintf(format, args...))
	}
}

// edit stores and applies the records that plan makes from the set as it is.
func (st *Store) edit(ctx context.Context, s *set, plan func(now int64) ([]record, error)) error {
	if st.Fleet != nil {
		return st.editShared(ctx, s, plan)
	}
	now := time.Now().UnixNano()
	records, err := plan(now)
	if err != nil || len(records) == 0 {
		return err
	}
	encoded := encodeRecords(records)
	if err := s.journal.append(s.listed(), s.position, state.SetPosition{}, encoded, len(records), now); err != nil {
		return unstored(err)
	}
	st.noteProblem(s, listUnstored, nil)
	s.position = state.SetPosition{}
	_, err = st.apply(s, encoded)
	return err
}

// apply puts records into effect, and counts them.
func (st *Store) apply(s *set, records []byte) (count int, err error) {
	now, unbanned := time.Now(), false
	err = eachRecord(records, func(r record) error {
		if count++; !r.removed {
			return s.live.Add(r.Element)
		}
		bans := s.live.Bans()
		unbanned = s.live.Remove(r.Prefix) && bans > 0 || unbanned
		return nil
	})
	if unbanned {
		st.flushBans(s, now, true) // or a crash would bring the ban back
	}
	s.touch(now)
	return count, err
}

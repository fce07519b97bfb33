package addrset

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"classifier/internal/nowait"
)

// Set is a named set that changes while lcores read it. It keeps bans apart from
// what an operator added, so that neither pushes the other out. Its methods are
// safe for concurrent use.
type Set struct {
	listed, bans atomic.Pointer[List] // nil while empty
	_            [48]byte             // keeps the lock out of the lcores' cache line

	name     string
	registry *Registry
	mu       sync.Mutex // held by whoever changes the lists
}

// Name returns the set's name.
func (s *Set) Name() string { return s.name }

// Replace puts a list in the place of all that Add and Replace have added, in one
// step. Bans stay. The set takes the list over, so the caller must not add to it
// or give it to another set. Nil empties the set.
func (s *Set) Replace(l *List) {
	s.mu.Lock()
	defer s.mu.Unlock()
	nowait.Retire(s.listed.Swap(l))
	s.registry.notify(Change{Set: s.name, Op: Replaced, List: l})
}

// Add adds an element, or gives its lifetime to the one with the same prefix. An
// element that is marked Banned goes to Ban.
func (s *Set) Add(e Element) error {
	if e.Banned {
		return s.Ban(e.Prefix, e.Until)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.add(&s.listed, e, MaxElements)
}

// Ban adds a prefix for a rule's ban. It never shortens an earlier ban. Past
// MaxBans it refuses with ErrFull, until Expire has made room.
func (s *Set) Ban(p netip.Prefix, until int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := Element{Prefix: p, Until: until, Banned: true}
	if _, lastsAsLong := s.bans.Load().get(canonical(p), e.end()-1); lastsAsLong && p.IsValid() {
		return nil
	}
	return s.add(&s.bans, e, MaxBans)
}

func (s *Set) add(to *atomic.Pointer[List], e Element, limit int) error {
	if to.Load() == nil {
		to.Store(new(List))
	}
	if err := to.Load().add(e, limit, nowait.Retire); err != nil {
		return err
	}
	e.Prefix = canonical(e.Prefix)
	s.registry.notify(Change{Set: s.name, Op: Added, Element: e})
	return nil
}

// Remove removes exactly this prefix, banned or not, and reports whether it was
// there. It does not cut an address out of a wider prefix.
func (s *Set) Remove(p netip.Prefix) bool {
	if !p.IsValid() {
		return false
	}
	p = canonical(p)
	s.mu.Lock()
	defer s.mu.Unlock()
	listed, banned := s.listed.Load().remove(p), s.bans.Load().remove(p)
	if listed || banned {
		s.registry.notify(Change{Set: s.name, Op: Removed, Element: Element{Prefix: p, Banned: !listed}})
	}
	return listed || banned
}

// Expire frees the elements that have ended, and returns their number. No look-up
// depends on it. It is cheap when nothing is due, and lets other changes in
// between shards.
func (s *Set) Expire(now int64) (removed int) {
	for _, place := range []*atomic.Pointer[List]{&s.listed, &s.bans} {
		for i := 0; i < int(kinds)*shards && place.Load() != nil; i++ {
			s.mu.Lock()
			if l := place.Load(); l != nil {
				removed += l.expire(kind(i/shards), i%shards, now)
				if l.Len() == 0 {
					nowait.Retire(place.Swap(nil))
				}
			}
			s.mu.Unlock()
		}
	}
	return removed
}

// Len returns the number of elements, bans included. One that has ended counts
// until Expire has run, and a prefix that is both listed and banned counts twice.
func (s *Set) Len() int { return s.listed.Load().Len() + s.Bans() }

// Bans returns how many of the elements are bans.
func (s *Set) Bans() int { return s.bans.Load().Len() }

// Bytes returns the memory that the set takes.
func (s *Set) Bytes() int { return s.listed.Load().Bytes() + s.bans.Load().Bytes() }

// Test returns the longest live prefix that covers an address.
func (s *Set) Test(addr netip.Addr, now int64) (Element, bool) {
	e, listed := s.listed.Load().Test(addr, now)
	ban, banned := s.bans.Load().Test(addr, now)
	if banned && (!listed || ban.Prefix.Bits() > e.Prefix.Bits()) {
		ban.Banned = true
		return ban, true
	}
	return e, listed
}

// All is like [List.All], with the bans last. It takes no lock.
func (s *Set) All(now int64) iter.Seq[Element] {
	return func(yield func(Element) bool) {
		for e := range s.listed.Load().All(now) {
			if !yield(e) {
				return
			}
		}
		for e := range s.bans.Load().All(now) {
			if e.Banned = true; !yield(e) {
				return
			}
		}
	}
}

// Page returns the first limit live elements that sort after a prefix, in the
// order of their addresses with IPv4 first, and whether more follow. The zero
// prefix starts at the beginning. A prefix that is both listed and banned appears
// once, with the later end. Each call reads the whole set, so use large pages.
func (s *Set) Page(after netip.Prefix, limit int, now int64) (page []Element, more bool) {
	return Page(s.All(now), after, limit)
}

// Page is [Set.Page] for elements from anywhere.
func Page(elements iter.Seq[Element], after netip.Prefix, limit int) (page []Element, more bool) {
	limit = min(max(limit, 1), MaxElements+MaxBans)
	var last netip.Prefix // once more is true, nothing beyond this can be on the page
	trim := func() {
		slices.SortFunc(page, compareElements)
		page = slices.CompactFunc(page, func(a, b Element) bool { return a.Prefix == b.Prefix })
		if len(page) > limit {
			page, last, more = page[:limit], page[limit-1].Prefix, true
		}
	}
	for e := range elements {
		if more && comparePrefixes(e.Prefix, last) > 0 || comparePrefixes(e.Prefix, after) <= 0 {
			continue
		}
		if page = append(page, e); len(page) > 2*limit {
			trim()
		}
	}
	trim()
	return page, more
}

func comparePrefixes(a, b netip.Prefix) int {
	if order := a.Addr().Compare(b.Addr()); order != 0 {
		return order
	}
	return a.Bits() - b.Bits()
}

func compareElements(a, b Element) int {
	if order := comparePrefixes(a.Prefix, b.Prefix); order != 0 {
		return order
	}
	return cmp.Compare(b.end(), a.end())
}

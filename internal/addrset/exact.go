package addrset

import (
	"net/netip"

	"classifier/internal/nowait"
)

// Get returns the element that has exactly this prefix, if it is live.
func (l *List) Get(p netip.Prefix, now int64) (Element, bool) {
	if !p.IsValid() {
		return Element{}, false
	}
	return l.get(canonical(p), now)
}

// Remove removes exactly this prefix, and reports whether it was there.
func (l *List) Remove(p netip.Prefix) bool { return p.IsValid() && l.remove(canonical(p)) }

// Lists returns what an operator added and what rules have banned, for reading only.
func (s *Set) Lists() (listed, bans *List) { return s.listed.Load(), s.bans.Load() }

// Finish lays out a list that was built with Add as ReadFeed would, for the
// fastest look-ups. Call it before lcores can read the list.
func (l *List) Finish() { l.loosen() }

// RestoreBans puts a list in the place of the set's bans, and takes the list over.
// It does not tell the registry's watcher.
func (s *Set) RestoreBans(l *List) {
	s.mu.Lock()
	defer s.mu.Unlock()
	nowait.Retire(s.bans.Swap(l))
}

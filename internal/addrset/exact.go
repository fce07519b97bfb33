package addrset

import "net/netip"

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

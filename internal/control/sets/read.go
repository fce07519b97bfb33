package sets

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"classifier/internal/addrset"
	"classifier/internal/control/refusal"
	"classifier/internal/report"
)

// The origins of an element.
const (
	OriginRuleset = "ruleset"
	OriginAPI     = "api"
	OriginBan     = "ban"
)

// declared returns the addresses that the ruleset itself gives a set, and whether it names the set.
func (st *Store) declared(name string) (*addrset.List, bool) {
	for _, d := range st.Rules().Sets {
		if d.Name == name {
			return d.Addresses, true
		}
	}
	return nil, false
}

// names returns the ruleset's sets, and those that still hold something from an earlier ruleset.
func (st *Store) names() []string {
	names := map[string]bool{}
	for _, d := range st.Rules().Sets {
		names[d.Name] = true
	}
	for _, s := range st.all() {
		if s.live.Len() > 0 {
			names[s.live.Name()] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

func (st *Store) find(name string) (*set, error) {
	names := st.names()
	if !slices.Contains(names, name) {
		return nil, refusal.New(refusal.Unknown, "there is no set %.80q: name it under `sets` in the ruleset first (the sets are: %.500s)",
			name, cmp.Or(strings.Join(names, ", "), "none"))
	}
	return st.get(name), nil
}

func (st *Store) describe(s *set) report.AddressSet {
	own, inUse := st.declared(s.live.Name())
	d := report.AddressSet{
		Name: s.live.Name(), InUse: inUse, FromRuleset: own.Len(), FromAPI: s.listed().Len(), Bans: s.live.Bans(),
		MemoryBytes: own.Bytes() + s.live.Bytes(),
	}
	d.Size = d.FromRuleset + d.FromAPI + d.Bans
	s.mu.Lock()
	defer s.mu.Unlock()
	d.Changed, d.Problem = s.changed, cmp.Or(s.problems[:]...)
	return d
}

// List describes every set, in the order of their names.
func (st *Store) List() []report.AddressSet {
	list := []report.AddressSet{}
	for _, name := range st.names() {
		list = append(list, st.describe(st.get(name)))
	}
	return list
}

// Describe describes one set.
func (st *Store) Describe(name string) (report.AddressSet, error) {
	s, err := st.find(name)
	if err != nil {
		return report.AddressSet{}, err
	}
	return st.describe(s), nil
}

// part is the elements of a set that have one origin.
type part struct {
	origin string
	*addrset.List
}

func (st *Store) parts(s *set) []part {
	own, _ := st.declared(s.live.Name())
	listed, bans := s.live.Lists()
	return []part{{OriginRuleset, own}, {OriginAPI, listed}, {OriginBan, bans}}
}

func (p part) describe(e addrset.Element) report.SetElement {
	described := report.SetElement{Address: e.String(), Origin: p.origin}
	if e.Until != 0 {
		described.Expires = time.Unix(0, e.Until).UTC()
	}
	return described
}

// Elements returns, in the order of their addresses, the elements of the first
// limit prefixes after the given one, and whether more follow. A prefix appears
// once for each origin that it has. The origin "" selects all.
func (st *Store) Elements(name, origin string, after netip.Prefix, limit int) (_ []report.SetElement, more bool, _ error) {
	s, err := st.find(name)
	if err != nil {
		return nil, false, err
	}
	now := time.Now().UnixNano()
	parts := slices.DeleteFunc(st.parts(s), func(p part) bool { return origin != "" && p.origin != origin })
	page, more := addrset.Page(func(yield func(addrset.Element) bool) {
		for _, p := range parts {
			for e := range p.All(now) {
				if !yield(e) {
					return
				}
			}
		}
	}, after, limit)
	elements := make([]report.SetElement, 0, len(page))
	for _, e := range page {
		for _, p := range parts {
			if e, ok := p.Get(e.Prefix, now); ok {
				elements = append(elements, p.describe(e))
			}
		}
	}
	return elements, more && len(elements) > 0, nil
}

// Test returns the longest prefix of each origin that covers an address.
func (st *Store) Test(name string, addr netip.Addr) ([]report.SetElement, error) {
	s, err := st.find(name)
	if err != nil {
		return nil, err
	}
	addr = addr.Unmap()
	return st.covering(s, netip.PrefixFrom(addr, addr.BitLen())), nil
}

func (st *Store) covering(s *set, prefix netip.Prefix) []report.SetElement {
	matches, now := []report.SetElement{}, time.Now().UnixNano()
	for _, p := range st.parts(s) {
		for bits := prefix.Bits(); bits >= 0; bits-- {
			if e, ok := p.Get(netip.PrefixFrom(prefix.Addr(), bits), now); ok {
				matches = append(matches, p.describe(e))
				break
			}
		}
	}
	return matches
}

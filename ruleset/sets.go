package ruleset

import (
	"slices"
	"strings"

	"classifier/internal/addrset"
	"classifier/internal/yamldoc"
)

const (
	maxSets        = 256
	maxSetNameSize = 64
)

func (p *parser) parseSets(v yamldoc.Value) {
	if v.IsEmpty() {
		return
	}
	for i, e := range v.Entries() {
		if i == maxSets {
			e.Key.Errorf("too many sets: the limit is %d", maxSets)
			break
		}
		if len(e.Name) > maxSetNameSize || !signatureName.MatchString(e.Name) {
			e.Key.Errorf(`%s cannot name a set: use up to %d bytes of letters and digits, with "-", "_", "." or "+" between them`,
				yamldoc.Quote(e.Name), maxSetNameSize)
		}
		set, body := AddressSet{Name: e.Name}, e.Value.In("set "+yamldoc.Quote(e.Name))
		if body.IsMap() || body.IsEmpty() {
			p.parseSetAddresses(&set, body.Section("addresses").Get("addresses"))
		} else {
			body.Errorf("a set is a mapping: write {addresses: [192.0.2.0/24]}, or {} for one that is filled over REST")
		}
		p.set.Sets = append(p.set.Sets, set)
	}
	slices.SortFunc(p.set.Sets, func(a, b AddressSet) int { return strings.Compare(a.Name, b.Name) })
}

func (p *parser) parseSetAddresses(set *AddressSet, v yamldoc.Value) {
	if v.IsEmpty() {
		return
	}
	addresses := p.parseSpans(&field{key: "addresses", syntax: asAddress}, v)
	set.Addresses, set.text = new(addrset.List), valuesOf(addresses.addressTexts)
	for prefix := range addresses.prefixes {
		if err := set.Addresses.Add(addrset.Element{Prefix: prefix}); err != nil {
			v.Errorf("%v", err)
			return
		}
	}
}

func (s *Set) findSet(name string) (int, bool) {
	return slices.BinarySearchFunc(s.Sets, name, func(set AddressSet, name string) int { return strings.Compare(set.Name, name) })
}

// parseSetName returns the index in Set.Sets of the set that v names.
func (p *parser) parseSetName(v yamldoc.Value) (int, bool) {
	name, ok := v.Word()
	if !ok {
		return 0, false
	}
	i, ok := p.set.findSet(name)
	switch {
	case ok:
	case len(p.set.Sets) == 0:
		v.Errorf("unknown set %s: declare it at the top level, as in `sets: {feed: {}}`", yamldoc.Quote(name))
	default:
		var names []string
		for _, set := range p.set.Sets {
			names = append(names, set.Name)
		}
		v.Unknown("set", name, names)
	}
	return i, ok
}

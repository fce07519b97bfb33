package suggest

import (
	"net/netip"
	"slices"
)

const (
	// A rule lists at most this many sources. More belong in a set, or under a limit.
	maxPrefixes = 32
	// No prefix in a rule is wider than these.
	widest4, widest6 = 12, 32
)

// bySource is the last resort, for a flood that looks like normal traffic and
// comes from a few hosts or networks. Forged sources are spread too thin for it.
func (s *search) bySource(rules []rule) rule {
	c := &condition{field: fieldSrc}
	for _, all := range []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)} {
		prefixes, _ := s.cover(all, s.left, s.baseline)
		c.prefixes = append(c.prefixes, prefixes...)
	}
	if len(c.prefixes) == 0 || len(c.prefixes) > maxPrefixes || slices.ContainsFunc(c.prefixes, s.spillsOver) {
		return nil
	}
	// Without other signs of a flood, new sources may well be just new clients.
	caught := filter(s.left, c.holds)
	switch share := float64(len(caught)) / float64(len(s.attack)); {
	case share >= 0.05 && findRest(s.a.train, s.b.train, s.a, s.b, rules).matters():
	case share >= 0.15 && !slices.ContainsFunc(c.prefixes, s.isOrdinary):
	case share >= 0.5 && len(rules) == 0:
	default:
		return nil
	}
	r := rule{c}
	for _, trait := range s.traits(caught, nearlyAll) {
		if trait.field == fieldDstPort {
			r = r.with(trait)
		}
	}
	return r
}

// isOrdinary reports whether the baseline too has a network of this size that
// sends anything like as large a share.
func (s *search) isOrdinary(prefix netip.Prefix) bool {
	family := filter(s.baseline, func(p *packet) bool { return !p.answers && p.src.Is4() == prefix.Addr().Is4() })
	_, most := commonest(family, func(p *packet) netip.Prefix { return netip.PrefixFrom(p.src, prefix.Bits()).Masked() })
	inside := filter(s.left, func(p *packet) bool { return prefix.Contains(p.src) })
	return float64(len(inside))/float64(len(s.attack)) < 3*float64(most)/float64(len(s.baseline))
}

// spillsOver reports whether the flood goes on into the next prefix, where real
// clients are. Its sources are then forged, and the prefix is a gap between clients.
func (s *search) spillsOver(prefix netip.Prefix) bool {
	parent := netip.PrefixFrom(prefix.Addr(), prefix.Bits()-1).Masked()
	nextDoor := func(p *packet) bool { return parent.Contains(p.src) && !prefix.Contains(p.src) }
	inside := filter(s.left, func(p *packet) bool { return prefix.Contains(p.src) })
	return slices.ContainsFunc(s.baseline, nextDoor) && len(filter(s.left, nextDoor)) > len(inside)*2/3
}

// cover returns the narrowest prefixes within one that each send much of the
// attack and none of the baseline, and the number of packets that they send.
func (s *search) cover(within netip.Prefix, attack, baseline []*packet) (prefixes []netip.Prefix, packets int) {
	inside := func(p *packet) bool { return within.Contains(p.src) }
	if attack = filter(attack, inside); len(attack) < max(10, len(s.attack)/100) {
		return nil, 0
	}
	baseline = filter(baseline, inside)
	whole := []netip.Prefix{within}
	if within.IsSingleIP() {
		if len(baseline) == 0 && s.outweighsClients(len(attack), 1) {
			return whole, len(attack)
		}
		return nil, 0
	}
	upper := within.Addr().AsSlice()
	upper[within.Bits()/8] |= 0x80 >> (within.Bits() % 8)
	upperAddr, _ := netip.AddrFromSlice(upper)
	var halves []netip.Prefix
	for _, addr := range []netip.Addr{within.Addr(), upperAddr} {
		halves = append(halves, netip.PrefixFrom(addr, within.Bits()+1))
		found, n := s.cover(halves[len(halves)-1], attack, baseline)
		prefixes, packets = append(prefixes, found...), packets+n
	}
	widest := widest6
	if within.Addr().Is4() {
		widest = widest4
	}
	if len(baseline) > 0 || within.Bits() < widest {
		return prefixes, packets
	}
	// The whole prefix stands for hosts that are spread over both of its halves.
	inLower := len(filter(attack, func(p *packet) bool { return halves[0].Contains(p.src) }))
	spread := min(inLower, len(attack)-inLower) > len(attack)/8 && countPairs(attack, manyHosts) == manyHosts
	if slices.Equal(prefixes, halves) || spread && packets < len(attack)*99/100 {
		return whole, len(attack)
	}
	return prefixes, packets
}

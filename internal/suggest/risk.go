package suggest

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
)

// Many rules hit nothing in the baseline, and they are not equally safe. In a
// baseline without NTP, `src_port: 123` costs nothing, until the server next sets
// its clock. So each rule gets a risk: a rough estimate of the share that it would
// hit of normal traffic that the baseline did not see. The risk ranks and shapes
// rules. It is never reported as a cost.

// safeRisk is low enough that a longer rule is not worth it.
const safeRisk = 1e-6

// maxRisk is the most that a rule may have. A small baseline can prove little.
func (s *search) maxRisk() float64 { return max(3e-3, 2/float64(len(s.baseline))) }

// trust weighs what a rule catches. It is 1 for a safe rule, and falls fast enough
// that two floods get a precise rule each and not a loose one together.
func trust(risk float64) float64 {
	safety := min(1, max(0.1, (math.Log10(risk)+2)/(math.Log10(safeRisk)+2)))
	return safety * safety * safety
}

// bitset has a bit for each packet of the baseline.
type bitset []uint64

func (b bitset) count() (n int) {
	for _, word := range b {
		n += bits.OnesCount64(word)
	}
	return n
}

// and returns the bits that both have. Nil has every bit.
func (b bitset) and(other bitset) bitset {
	both := slices.Clone(other)
	for i := range b {
		both[i] &= b[i]
	}
	return both
}

// hits returns the packets of the baseline for which a condition holds.
func (s *search) hits(c *condition) bitset {
	if c.inBaseline == nil {
		c.inBaseline = make(bitset, (len(s.baseline)+63)/64)
		for i, p := range s.baseline {
			if c.holds(p) {
				c.inBaseline[i/64] |= 1 << (i % 64)
			}
		}
	}
	return c.inBaseline
}

// cost returns how many packets of the baseline a rule hits.
func (s *search) cost(r rule) int {
	var all bitset
	for _, c := range r {
		all = all.and(s.hits(c))
	}
	return all.count()
}

func (s *search) share(c *condition) float64 {
	return float64(s.hits(c).count()) / float64(len(s.baseline))
}

// risk narrows the baseline by one condition after another, the broadest first,
// and multiplies the shares that remain. Once nothing remains it must guess.
func (s *search) risk(r rule) float64 {
	breadth := func(c *condition) float64 {
		if c.unless {
			return -1 // it makes sense only within the match
		}
		return s.share(c) + s.chance(c)/float64(len(s.baseline))
	}
	r = slices.Clone(r)
	slices.SortStableFunc(r, func(a, b *condition) int {
		return cmp.Compare(breadth(b), breadth(a))
	})
	var remaining bitset
	risk, before := 1.0, len(s.baseline)
	for _, c := range r {
		remaining = remaining.and(s.hits(c))
		after := remaining.count()
		switch {
		case after > 0:
			risk *= float64(after) / float64(before)
		case before > 0:
			risk *= s.unseen(c, before)
		default:
			// A packet's fields depend on each other, so each further one counts half.
			risk *= math.Sqrt(s.chance(c))
		}
		before = after
	}
	return risk
}

// unseen returns the chance that a condition holds for the next normal packet,
// when it held for none of n like it.
func (s *search) unseen(c *condition, n int) float64 {
	chance, byPackets := s.chance(c), 1/float64(n+1)
	switch {
	case c.unless:
		return byPackets
	case c.field == fieldSrcPort, c.field == fieldDstPort, c.field == fieldTTL, c.field == fieldDst:
		return min(chance, 1/(1+float64(n)*float64(s.baselinePairs)/float64(len(s.baseline))))
	case (c.field == fieldApp || c.field == fieldMessage) && s.share(c) == 0:
		return chance // a service that the baseline lacks may well be in use
	}
	return min(chance, max(byPackets, chance/1000))
}

// chance returns how often a condition may hold for normal traffic: as often as in
// the baseline, but no less than a cautious guess for its kind.
func (s *search) chance(c *condition) float64 {
	guess := 0.0
	for _, v := range c.spans {
		guess += s.spanChance(c.field, v)
	}
	for _, t := range c.patterns {
		guess += s.patternChance(t, c.field == fieldBytes)
	}
	if c.unless {
		guess = 0.5
	}
	return min(1, max(guess, s.share(c)))
}

func (s *search) spanChance(f field, v span) float64 {
	width := float64(v.high - v.low + 1)
	switch f {
	case fieldSrcPort, fieldDstPort:
		if f == fieldSrcPort && v.low < v.high && v.high < wellKnownPorts {
			return 0.002 // clients do not send from these, and the baseline would show a service
		}
		if v.low < wellKnownPorts {
			return 0.01 + width/30_000
		}
		return 0.002 + width/30_000
	case fieldLength:
		return 0.005 + width/1500
	case fieldTTL:
		if s.nearClientsTTL(v) {
			return min(0.5, 0.03*width)
		}
		return 0.0005
	case fieldDNSName, fieldZone4, fieldZone3, fieldZone2:
		return 0.001
	case fieldDNSType, fieldDst:
		return 0.1
	default:
		return 0.01
	}
}

// nearClientsTTL allows for clients a few hops further or nearer than those seen.
func (s *search) nearClientsTTL(v span) bool {
	const hops = 6
	return slices.ContainsFunc(s.wholeBaseline.fields[fieldTTL].seen, func(ttl int32) bool { return ttl >= v.low-hops && ttl <= v.high+hops })
}

func (s *search) patternChance(t pattern, atOffset bool) float64 {
	chance := 1.0
	for i, b := range t.value {
		if t.mask[i] == 0 {
			continue
		}
		// Real packets have runs of one byte, and of zeros above all.
		guess := 0.05
		if b == 0 || b == 0xff || i > 0 && b == t.value[i-1] {
			guess = 0.3
		}
		if atOffset {
			guess = max(guess, float64(s.wholeBaseline.bytes[t.offset+i].counts[b])/float64(len(s.baseline)))
		}
		chance *= guess
	}
	return chance
}

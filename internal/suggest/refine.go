package suggest

import (
	"math"
	"slices"

	"classifier/internal/app"
)

// refine turns a rule that merely separates the samples into one that describes
// the flood. It adds what the caught packets have in common until the rule is
// safe, and then takes away what is no longer needed.
func (s *search) refine(r rule) rule {
	caught := filter(s.left, r.matches)
	// These say what the flood is, so they stay even where the rule is safe without
	// them. A source port that many hosts share is that of a reflecting service.
	fromMany := countPairs(caught, manyHosts) == manyHosts
	essential := func(c *condition) bool {
		return namesApp(c) || !c.unless && (c.field.key() == "dns_name" || c.field == fieldSrcPort && fromMany && c.isOneValue())
	}
	for _, c := range s.traits(caught) {
		next, rival := r.with(c), r.rival(c)
		switch {
		case len(next) > maxConditions+1 || s.cost(next) > s.cost(r):
		case c.field == fieldBytes && rival == nil && (r.has("dns_name") || r.has("dns_type")):
		case c.isClientPort() && !fromMany:
		case rival != nil:
			if c.field != fieldBytes && s.risk(next) < s.risk(r) || c.field == fieldBytes && rival.field == fieldBytes {
				r = next
			}
		case essential(c), s.risk(r) > s.enough(c) && s.risk(next) < s.risk(r)/1.5:
			r = next
		}
	}
	for _, f := range slices.Backward(preference) {
		for _, c := range r {
			if next := r.without(c); c.field == f && !essential(c) && len(next) > 0 && !next.onlyUnless() &&
				s.cost(next) == s.cost(r) && s.risk(next) <= max(s.enough(c), 1.5*s.risk(r)) {
				r = next
			}
		}
	}
	for _, c := range r {
		if c.unless {
			r = s.shorten(r, c)
		} else if len(c.spans) == 1 && !c.isOneValue() {
			r = s.widen(r, c)
		}
	}
	return r
}

// shorten takes out the exceptions that spare nothing. The port of a busy service
// stays, since the baseline has not shown all that its clients may send.
func (s *search) shorten(r rule, c *condition) rule {
	for _, v := range c.spans {
		fewer := &condition{field: c.field, unless: true, spans: slices.DeleteFunc(slices.Clone(r.rival(c).spans), func(other span) bool { return other == v })}
		busy := c.field == fieldDstPort && int(s.wholeBaseline.fields[fieldDstPort].counts[v.low]) > len(s.baseline)/200
		if next := r.with(fewer); !busy && len(fewer.spans) > 0 && s.cost(next) == s.cost(r) {
			r = next
		}
	}
	return r
}

// preference orders the fields by how well they describe a flood to a reader, and
// by how hard they are for the attacker to change.
var preference = []field{
	fieldMessage, fieldApp, fieldSrcPort, fieldDNSName, fieldZone4, fieldZone3, fieldZone2, fieldDNSType,
	fieldBytes, fieldLength, fieldDstPort, fieldTTL, fieldDst,
}

// enough returns the risk below which a condition is not worth having. A TTL or a
// target may change at any moment, and so they are a last resort.
func (s *search) enough(c *condition) float64 {
	if c.field == fieldTTL || c.field == fieldDst {
		return 100 * safeRisk
	}
	return safeRisk
}

func namesApp(c *condition) bool {
	return !c.unless && (c.field == fieldMessage || c.field == fieldApp && app.ID(c.spans[0].low) != app.Unknown)
}

func (r rule) onlyUnless() bool { return len(r) == 1 && r[0].unless }

// traits returns the conditions that hold for next to all of the packets, in the
// order of preference.
func (s *search) traits(caught []*packet) (traits []*condition) {
	h := s.inAttack
	h.count(caught)
	strays := len(caught) / 500
	nearlyAll := len(caught) - strays
	for _, f := range preference {
		var c *condition
		if f == fieldBytes {
			c = s.commonBytes(h, nearlyAll)
		} else if t := &h.fields[f]; t.sum(t.seen) >= nearlyAll {
			c = commonValues(f, t, nearlyAll, strays)
		}
		// What is unknown today may have a name in the next release, or under a signature.
		isUnknown := c != nil && f == fieldApp && !namesApp(c)
		hasMessage := f == fieldApp && len(traits) > 0
		if c != nil && !isUnknown && !hasMessage && len(filter(caught, c.holds)) >= nearlyAll {
			traits = append(traits, c)
		}
	}
	return traits
}

func commonValues(f field, t *tally, nearlyAll, strays int) *condition {
	most := 1
	if f == fieldDNSName || f == fieldDNSType || f == fieldDstPort {
		most = maxValues / 2
	}
	if values := t.frequent(most, max(strays+1, 10)); len(values) > 0 && t.sum(values) >= nearlyAll {
		return oneOf(f, values...)
	}
	if f != fieldLength && f != fieldTTL {
		return nil
	}
	// Leave out strays at the ends, but not the thin tail of the flood itself.
	values := t.seen
	const gap = 16
	for i := len(values) - 1; i > 0 && t.sum(t.seen[i:]) <= strays/2; i-- {
		if values[i]-values[i-1] > gap {
			values = values[:i]
		}
	}
	low := values[0]
	for i := 1; i < len(values) && t.sum(values[:i]) <= strays/2; i++ {
		if values[i]-values[i-1] > gap {
			low = values[i]
		}
	}
	high := values[len(values)-1]
	if f == fieldTTL && high-low > gap {
		return nil // these are just the TTLs of hosts all over the network
	}
	return &condition{field: f, spans: []span{{low, high}}}
}

// commonBytes returns the pattern of up to eight bytes that is least likely in
// normal traffic, or an earlier one that is nearly as good. It returns nil if the
// packets have no byte in common.
func (s *search) commonBytes(h *histogram, nearlyAll int) *condition {
	const size = 8
	all := pattern{0, make([]byte, patternBytes), make([]byte, patternBytes)}
	for i := range h.bytes {
		for _, v := range h.bytes[i].frequent(1, nearlyAll) {
			all.value[i], all.mask[i] = byte(v), 0xff
		}
	}
	var best *condition
	bestScore := 0.0
	for start := range patternBytes {
		end := min(start+size, patternBytes)
		for end > start && all.mask[end-1] == 0 {
			end--
		}
		if all.mask[start] == 0 {
			continue
		}
		t := pattern{start, all.value[start:end], all.mask[start:end]}
		if score := -math.Log(s.patternChance(t, true)); score > 1.5*bestScore {
			best, bestScore = &condition{field: fieldBytes, patterns: []pattern{t}}, score
		}
	}
	return best
}

// widen moves the ends of a range out to round numbers, where the baseline leaves
// room. The flood's next packets may lie just outside those that were seen.
func (s *search) widen(r rule, c *condition) rule {
	v, most := c.spans[0], int32(math.MaxUint16)
	unit := int32(10)
	switch {
	case c.field == fieldTTL:
		unit, most = 5, math.MaxUint8
	case v.high-v.low >= 10_000:
		unit = 1000
	case v.high-v.low >= 500:
		unit = 50
	}
	low, high := v.low/unit*unit, min(most, (v.high+unit-1)/unit*unit)
	for _, wider := range []span{{low, high}, {low, v.high}, {v.low, high}} {
		next := r.with(&condition{field: c.field, spans: []span{wider}})
		if s.cost(next) == s.cost(r) && s.risk(next) <= max(safeRisk, 2*s.risk(r)) {
			return next
		}
	}
	return r
}

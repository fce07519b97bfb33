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
	r = s.narrow(r)
	caught := filter(s.left, r.matches)
	// The thinner the baseline, the more normal packets may be among those caught.
	normal := s.price() * float64(s.cost(r)+3) / float64(len(caught))
	traits := s.traits(caught, min(nearlyAll, max(0.97, 1-normal)))
	fromMany := countPairs(caught, manyHosts) == manyHosts
	r = s.nameTarget(r, traits, fromMany)
	essential := s.essentials(r, fromMany)
	for _, c := range traits {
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

// essentials returns a test for the conditions that a rule keeps even where it
// seems safe without them, because they say what the flood is or where it goes.
func (s *search) essentials(r rule, fromMany bool) func(*condition) bool {
	loose := s.risk(r) > 300*safeRisk && !slices.ContainsFunc(r, (*condition).isMark)
	dropsAllButFew := r.rival(&condition{unless: true}) != nil && !r.has("dns_name") && !r.has("dst_port")
	return func(c *condition) bool {
		switch {
		case c.unless:
			return false
		case c.field == fieldSrcPort:
			return fromMany && c.isOneValue() // the port of a reflecting service
		case c.field == fieldDstPort:
			return loose
		case c.field == fieldDst:
			return dropsAllButFew
		}
		return namesApp(c) || c.field.key() == "dns_name"
	}
}

// narrow cuts a range down to the one value that makes it up. The rest of such a
// range is normal traffic that the baseline happens to lack.
func (s *search) narrow(r rule) rule {
	for _, c := range r {
		if !c.unless && len(c.spans) == 1 && !c.isOneValue() {
			caught := filter(s.left, r.matches)
			if value, n := commonest(caught, func(p *packet) int32 { return p.values[c.field] }); n >= len(caught)*9/10 {
				r = r.with(oneOf(c.field, value))
			}
		}
	}
	return r
}

// nameTarget puts the flood's target in the place of a vague condition, where that
// spares the baseline as well.
func (s *search) nameTarget(r rule, traits []*condition, fromMany bool) rule {
	for _, c := range r {
		vague := !c.unless && (c.field == fieldTTL || c.field == fieldApp && !namesApp(c) || c.isClientPort() && !fromMany)
		for _, target := range traits {
			if next := r.without(c).with(target); vague && (target.field == fieldDstPort || target.field == fieldDst) &&
				s.cost(next) <= s.cost(r) && s.risk(next) <= max(2*s.risk(r), 3/float64(len(s.baseline))) {
				r, vague = next, false
			}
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

// widen moves the ends of a range out to round numbers, where the baseline leaves
// room. The flood's next packets may lie just outside those that were seen.
func (s *search) widen(r rule, c *condition) rule {
	v, most := c.spans[0], int32(math.MaxUint16)
	unit := int32(10)
	switch {
	case c.field == fieldTTL:
		unit, most = 5, math.MaxUint8
	case c.field == fieldSrcPort:
		most = wellKnownPorts - 1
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

package ruleset

import (
	"math"
	"slices"

	"classifier/internal/addrset"
	"classifier/wire"
)

// Precheck is one test that a datagram must pass to match a per-packet rule, in a form that an engine
// can run on a whole burst. A datagram that passes none of a set's prechecks needs no MatchPerPacket.
type Precheck struct {
	Field PrecheckField
	// Low and High are the range of a number.
	Low, High uint16
	// Set is an index in Set.Sets, and Own holds that set's addresses in the ruleset, or is nil.
	Set int
	Own *addrset.List

	payload *content
}

// PrecheckField is what a Precheck tests.
type PrecheckField uint8

// The fields. A rule whose per-packet fields are not among them is prechecked by its destination port.
const (
	PrecheckDstPort PrecheckField = iota
	PrecheckLength
	PrecheckTTL
	PrecheckClass
	PrecheckPayload
	PrecheckSrcSet
	PrecheckDstSet
)

// MaxPrechecks is how many a burst can afford before the rules' own index is quicker.
const MaxPrechecks = 16

// InPayload runs a PrecheckPayload.
func (c *Precheck) InPayload(payload []byte) bool { return c.payload.inPayload(payload) }

// Prechecks returns the tests for the set's per-packet rules. It returns none if there are too many,
// and MatchPerPacket must then see every datagram.
func (s *Set) Prechecks() (checks []Precheck) {
	for i := range s.Rules {
		if !s.Rules[i].isPerPacket() {
			continue
		}
		for _, check := range s.Rules[i].match.prechecks() {
			if !slices.Contains(checks, check) {
				checks = append(checks, check)
			}
		}
		if len(checks) > MaxPrechecks {
			return nil
		}
	}
	return checks
}

// Prechecked is one of the Candidates that matches no datagram which fails all of some prechecks.
type Prechecked struct {
	Rule uint8
	// Checks has a bit for each of those, by its place in Prechecks.
	Checks uint16
}

// PrecheckedCandidates takes the result of Prechecks. Conclusive has a bit for each of the Candidates
// that needs no other test than its prechecks, if it has any.
func (s *Set) PrecheckedCandidates(checks []Precheck) (rules []Prechecked, conclusive uint64) {
	conclusive = s.front.certain
	for i, c := range s.front.conditions {
		own := s.Rules[i].match.prechecks()
		// A search costs too much to run on every datagram, whatever its other fields.
		if len(checks) == 0 || len(own) == 0 || !s.Rules[i].isPerPacket() || own[0].payload != nil && own[0].payload.operation() == searchesPayload {
			continue
		}
		rule := Prechecked{Rule: uint8(i)}
		for _, check := range own {
			rule.Checks |= 1 << slices.Index(checks, check)
		}
		if rules = append(rules, rule); len(c.tests) == 1 && !c.hasUnless {
			t := &c.tests[0]
			conclusive |= bit(t.op == inPayload || t.op == inSets || t.op == inRange && (t.dim == dimLength || t.dim == dimTTL)) << i
		}
	}
	return rules, conclusive
}

// prechecks returns tests of which a matching datagram passes one. It prefers the fields that
// ordinary traffic seldom has.
func (m *match) prechecks() (checks []Precheck) {
	for _, c := range m.contents {
		if c.field.syntax == asPayload {
			return []Precheck{{Field: PrecheckPayload, payload: c}}
		}
	}
	for _, c := range m.contents {
		for _, use := range c.sets {
			check := Precheck{Field: PrecheckSrcSet, Set: use.index, Own: use.own}
			if c.field.dim == dimDst {
				check.Field = PrecheckDstSet
			}
			checks = append(checks, check)
		}
		if checks != nil {
			return checks
		}
	}
	field, values := PrecheckDstPort, m.region[dimDstPort]
	switch {
	case m.region.tests(dimLength):
		field, values = PrecheckLength, m.region[dimLength]
	case m.region.tests(dimTTL):
		field, values = PrecheckTTL, m.region[dimTTL]
	case m.region.tests(dimClass) && !m.region[dimClass].hasNumber(uint64(wire.ClassUDP)):
		field, values = PrecheckClass, m.region[dimClass]
	}
	if len(values) == 0 {
		return nil
	}
	return []Precheck{{Field: field, Low: uint16(values[0].first.low), High: uint16(min(values[len(values)-1].last.low, math.MaxUint16))}}
}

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

// maxPrechecks is how many a burst can afford before the rules' own index is quicker.
const maxPrechecks = 16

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
		if len(checks) > maxPrechecks {
			return nil
		}
	}
	return checks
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

package ruleset

import (
	"cmp"
	"slices"
)

// condition is a rule's match and unless, compiled to tests.
type condition struct {
	// tests holds those of the match, cheapest first, and then those of the unless.
	tests     []test
	hasUnless bool
}

// test is one field of a condition.
type test struct {
	op       operation
	dim      dimension
	varies   variance
	inUnless bool

	low, width uint64 // for inRange; low is the bitmap of inBitmap
	spans      spans
	content    *content
}

// operation is a way to test a field. The cheap ones come first.
type operation uint8

const (
	inRange operation = iota
	inBitmap
	inNumbers
	inAddresses
	hasOption
	inPayload
	inSets
	inHello
	inQuestion
	searchesPayload
)

// holds reports whether a packet matches. With a variance other than perPacket it
// reports whether some packet could match that differs from this one only in
// fields that change more often than that.
func (c *condition) holds(f *Facts, p *Packet, fixed variance) bool {
	for i := range c.tests {
		t := &c.tests[i]
		var ok bool
		switch {
		case t.varies < fixed:
			if t.inUnless {
				return true // some such packet may fail this test
			}
			continue
		case t.op == inRange:
			ok = f.value(t.dim)-t.low <= t.width
		case t.op == inPayload:
			ok = t.content.inPayload(p.Payload)
		case t.op == inSets:
			ok = t.content.inSets(f, p)
		default:
			ok = t.holdsOtherwise(f, p)
		}
		if !ok {
			return t.inUnless
		}
	}
	return !c.hasUnless
}

// isTrue reports whether the condition has nothing to test.
func (c *condition) isTrue() bool { return len(c.tests) == 0 && !c.hasUnless }

// holdsOtherwise runs the operations that holds does not run itself.
func (t *test) holdsOtherwise(f *Facts, p *Packet) bool {
	switch t.op {
	case inBitmap:
		return t.low>>f.value(t.dim)&1 != 0
	case inNumbers:
		return t.spans.hasNumber(f.value(t.dim))
	case inAddresses:
		return t.spans.has(f.address(t.dim))
	case hasOption:
		return hasAnyKind(t.spans, &f.OptionKinds)
	case inHello:
		return t.content.inHello(p.Hello)
	case inQuestion:
		return t.content.inQuestion(f, p)
	}
	return t.content.inPayload(p.Payload)
}

func hasAnyKind(kinds spans, present *[4]uint64) bool {
	for _, s := range kinds {
		for word := s.first.low / 64; word <= s.last.low/64; word++ {
			first, last := max(s.first.low, word*64)%64, min(s.last.low, word*64+63)%64
			if present[word%4]>>first<<(63-last+first) != 0 {
				return true
			}
		}
	}
	return false
}

// dimensionSet has a bit for each dimension.
type dimensionSet uint64

func setOf(dims ...dimension) (set dimensionSet) {
	for _, d := range dims {
		set |= 1 << d
	}
	return set
}

func (s dimensionSet) has(d dimension) bool { return s>>d&1 != 0 }

// newCondition compiles a rule, but for the dimensions of its match that the
// caller tests by other means.
func newCondition(r *Rule, known dimensionSet) condition {
	c := condition{tests: r.match.tests(known), hasUnless: r.unless != nil}
	if r.unless != nil {
		// Where the match allows only protocols that the unless does, there is nothing to test.
		implied := dimensionSet(bit(r.match.region[dimProtocol].within(r.unless.region[dimProtocol]))) << dimProtocol
		for _, t := range r.unless.tests(implied) {
			t.inUnless = true
			c.tests = append(c.tests, t)
		}
	}
	c.tests = slices.Clone(c.tests) // without spare capacity
	return c
}

// withoutHello turns the condition of a rule that tests the hello into one that
// holds where the hello would settle whether the rule matches.
func (c condition) withoutHello() condition {
	inMatch := slices.ContainsFunc(c.tests, func(t test) bool { return t.op == inHello && !t.inUnless })
	inUnless := slices.ContainsFunc(c.tests, func(t test) bool { return t.op == inHello && t.inUnless })
	out := condition{hasUnless: c.hasUnless && !inUnless}
	for _, t := range c.tests {
		switch {
		case t.op == inHello:
			continue
		case t.inUnless && inUnless && inMatch:
			continue // the match waits for the hello, whatever the unless says
		case t.inUnless && inUnless:
			t.inUnless = false // the hello matters only where the rest of the unless holds
		}
		out.tests = append(out.tests, t)
	}
	return out
}

func (m *match) tests(known dimensionSet) (tests []test) {
	for d := range dimensions {
		if !known.has(d) && m.region.tests(d) {
			tests = append(tests, newTest(d, m.region[d]))
		}
	}
	for _, c := range m.contents {
		tests = append(tests, test{op: c.operation(), varies: c.field.varies, content: c})
	}
	slices.SortStableFunc(tests, func(a, b test) int { return cmp.Compare(a.op, b.op) })
	return tests
}

func newTest(d dimension, set spans) test {
	t := test{dim: d, varies: variances[d]}
	switch {
	case d == dimSrc || d == dimDst:
		t.op, t.spans = inAddresses, set
	case d == dimOptionKind:
		t.op, t.spans = hasOption, set
	case len(set) == 1:
		t.op, t.low, t.width = inRange, set[0].first.low, set[0].last.low-set[0].first.low
	case len(set) == 0 || set[len(set)-1].last.low < 64:
		t.op = inBitmap
		for n := range set.each {
			t.low |= 1 << n
		}
	default:
		t.op, t.spans = inNumbers, set
	}
	return t
}

func (c *content) operation() operation {
	switch c.field.syntax {
	case asSet:
		return inSets
	case asDNSName, asDNSType:
		return inQuestion
	case asServerName, asALPN:
		return inHello
	}
	if slices.ContainsFunc(c.patterns, func(p pattern) bool { return p.contains != nil }) {
		return searchesPayload
	}
	return inPayload
}

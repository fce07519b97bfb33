package suggest

import (
	"math"
	"slices"
)

// A list in a rule has at most this many values.
const maxValues = 8

// option is a condition that could be added to a rule, and the packets that the
// rule would then catch in the attack and hit in the baseline.
type option struct {
	*condition
	caught, hit int
	gain        float64
}

// step is the choice of one more condition.
type step struct {
	rule         rule
	caught, hit  []*packet // by the rule so far
	hitPairs     int
	price        float64 // of a baseline packet, in attack packets
	attack, base *histogram
	options      []option
}

// options returns the most promising conditions on each field.
func (s *search) options(r rule, caught, hit []*packet, price float64) []option {
	t := step{rule: r, caught: caught, hit: hit, hitPairs: countPairs(hit, 1000), price: price, attack: s.inAttack, base: s.wholeBaseline}
	t.attack.count(caught)
	if len(hit) < len(s.baseline) {
		t.base = s.inBaseline
		t.base.count(hit)
	}
	for f := range valueFields {
		t.offerValues(f)
		if f == fieldDstPort || f == fieldLength || f == fieldTTL {
			t.offerRange(f, math.MaxUint16)
		}
	}
	// Real clients use every other source port, if not today then behind another NAT.
	t.offerRange(fieldSrcPort, wellKnownPorts-1)
	t.offerByte()
	if len(r) > 0 && r.rival(&condition{unless: true}) == nil {
		for _, f := range []field{fieldApp, fieldDstPort, fieldDNSName, fieldLength} {
			t.offerUnless(f)
		}
		t.offerUnlessBytes()
	}
	return t.options
}

func (t *step) gain(caught, hit int) float64 { return float64(caught) - t.price*float64(hit) }

// gains returns the gain of each value of a field.
func (t *step) gains(attack, base *tally) func(int32) float64 {
	return func(v int32) float64 { return t.gain(int(attack.counts[v]), int(base.counts[v])) }
}

// offer takes an option unless it looks like luck. Among thousands of conditions,
// some will keep a slice of the flood and happen to miss a thin baseline.
func (t *step) offer(c *condition, caught, hit int) {
	if kept := float64(caught) / float64(len(t.caught)); kept < 0.97 {
		if expected := kept * float64(len(t.hit)); expected < 10 || float64(hit) > expected/2 && t.rule != nil {
			return
		}
		// All packets of a client have the same TTL and ports, so they are one witness.
		isRange := len(c.spans) == 1 && !c.isOneValue()
		if (c.field == fieldTTL || c.field == fieldDstPort && isRange) && kept*float64(t.hitPairs) < 8 {
			return
		}
	}
	t.options = append(t.options, option{c, caught, hit, t.gain(caught, hit)})
}

func (t *step) offerValues(f field) {
	attack, base := &t.attack.fields[f], &t.base.fields[f]
	best := attack.top(maxValues, t.gains(attack, base))
	if len(best) == 0 {
		return
	}
	t.offer(oneOf(f, best[0]), attack.sum(best[:1]), base.sum(best[:1]))
	best = slices.DeleteFunc(best, func(v int32) bool { return int(attack.counts[v]) < max(10, len(t.caught)/50) })
	if len(best) > 1 && (f == fieldDstPort || f == fieldDNSName || f == fieldDst) {
		t.offer(oneOf(f, best...), attack.sum(best), base.sum(best))
	}
}

// offerRange finds the range of greatest gain, as a maximum subarray.
func (t *step) offerRange(f field, highest int32) {
	attack, base := &t.attack.fields[f], &t.base.fields[f]
	var best, run struct {
		span
		caught, hit int
	}
	next := 0 // in base.seen
	for _, v := range attack.seen {
		if v > highest {
			break
		}
		for ; next < len(base.seen) && base.seen[next] <= v; next++ {
			if base.seen[next] < v {
				run.hit += int(base.counts[base.seen[next]])
			}
		}
		if t.gain(run.caught, run.hit) <= 0 {
			run.low, run.caught, run.hit = v, 0, 0
		}
		run.high, run.caught, run.hit = v, run.caught+int(attack.counts[v]), run.hit+int(base.counts[v])
		if t.gain(run.caught, run.hit) > t.gain(best.caught, best.hit) {
			best = run
		}
	}
	if best.low < best.high {
		t.offer(&condition{field: f, spans: []span{best.span}}, best.caught, best.hit)
	}
}

// offerByte offers the best byte, joined to the pattern that the rule has already.
func (t *step) offerByte() {
	rival := t.rule.rival(&condition{field: fieldBytes})
	if rival != nil && rival.field == fieldContains {
		return
	}
	var best option
	for i := range patternBytes {
		attack, base := &t.attack.bytes[i], &t.base.bytes[i]
		for _, v := range attack.top(1, t.gains(attack, base)) {
			if gain := t.gains(attack, base)(v); gain > best.gain {
				c := &condition{field: fieldBytes, patterns: []pattern{exactly(i, []byte{byte(v)})}}
				best = option{c, int(attack.counts[v]), int(base.counts[v]), gain}
			}
		}
	}
	if best.condition == nil {
		return
	}
	if rival != nil {
		best.patterns[0] = best.patterns[0].merged(rival.patterns[0])
	}
	t.offer(best.condition, best.caught, best.hit)
}

// exceptions returns the few values that nearly all of the baseline's packets
// have, or nil if there are none such. A list that has a value for each client,
// such as a port or an ID, would leave out the next client, so it does not count.
func (t *step) exceptions(attack, base *tally, most int, value func(*packet) int32) []int32 {
	values := base.top(most, func(v int32) float64 { return -t.gains(attack, base)(v) })
	if len(values) == 0 || base.sum(values) < len(t.hit)*9/10 || len(t.hit) < 20*len(values) {
		return nil
	}
	type use struct{ value, hosts int32 }
	uses := map[use]bool{}
	for i := 0; i < len(t.hit) && len(uses) < 3*len(values); i++ {
		if v := value(t.hit[i]); slices.Contains(values, v) {
			uses[use{v, t.hit[i].hosts}] = true
		}
	}
	if len(uses) < 3*len(values) {
		return nil
	}
	slices.Sort(values)
	return values
}

func (t *step) offerUnless(f field) {
	attack, base, most := &t.attack.fields[f], &t.base.fields[f], maxValues
	if f == fieldDNSName {
		most *= 2
	}
	if values := t.exceptions(attack, base, most, func(p *packet) int32 { return p.values[f] }); values != nil {
		c := oneOf(f, values...)
		c.unless = true
		t.offer(c, len(t.caught)-attack.sum(values), len(t.hit)-base.sum(values))
	}
}

// offerUnlessBytes looks for the header that the real clients' packets have.
func (t *step) offerUnlessBytes() {
	const headerBytes, patternSize = 16, 4
	for i := range headerBytes {
		byteAt := func(p *packet) int32 {
			if i < len(p.payload) {
				return int32(p.payload[i])
			}
			return absent
		}
		c := &condition{field: fieldBytes, unless: true}
		for _, v := range t.exceptions(&t.attack.bytes[i], &t.base.bytes[i], maxValues/2, byteAt) {
			// Each further byte that they share lets less of the flood through.
			var shared []byte
			having := filter(t.hit, func(p *packet) bool { return byteAt(p) == v })
			for j, p := range having {
				if start := p.payload[i:min(len(p.payload), i+patternSize)]; j == 0 {
					shared = start
				} else {
					shared = shared[:commonLength(shared, start)]
				}
			}
			if countPairs(having, 3) < 3 {
				shared = shared[:1]
			}
			c.patterns = append(c.patterns, exactly(i, shared))
		}
		if c.patterns != nil {
			t.offer(c, len(filter(t.caught, c.holds)), len(filter(t.hit, c.holds)))
		}
	}
}

func commonLength(a, b []byte) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

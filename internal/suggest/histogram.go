package suggest

import "slices"

// tally counts the packets that have each value of one field.
type tally struct {
	counts []int32
	seen   []int32 // the values whose count is not zero, in order
}

func (t *tally) add(value int32) {
	if t.counts[value]++; t.counts[value] == 1 {
		t.seen = append(t.seen, value)
	}
}

// histogram has a tally for each field and for each of the payload's first bytes.
type histogram struct {
	fields [valueFields]tally
	bytes  [patternBytes]tally
}

func newHistogram(names *dictionary) *histogram {
	h := new(histogram)
	for f := range h.fields {
		h.fields[f].counts = make([]int32, max(1<<16, len(names.texts)))
	}
	for i := range h.bytes {
		h.bytes[i].counts = make([]int32, 1<<8)
	}
	return h
}

func (h *histogram) each(do func(*tally)) {
	for f := range h.fields {
		do(&h.fields[f])
	}
	for i := range h.bytes {
		do(&h.bytes[i])
	}
}

// count replaces the counts by those of the packets.
func (h *histogram) count(packets []*packet) {
	h.each(func(t *tally) {
		for _, v := range t.seen {
			t.counts[v] = 0
		}
		t.seen = t.seen[:0]
	})
	for _, p := range packets {
		for f, v := range &p.values {
			if v != absent {
				h.fields[f].add(v)
			}
		}
		for i, b := range p.payload[:min(len(p.payload), patternBytes)] {
			h.bytes[i].add(int32(b))
		}
	}
	h.each((*tally).sort)
}

func (t *tally) sort() {
	if len(t.seen) < len(t.counts)/32 {
		slices.Sort(t.seen)
		return
	}
	t.seen = t.seen[:0]
	for v, n := range t.counts {
		if n > 0 {
			t.seen = append(t.seen, int32(v))
		}
	}
}

func (t *tally) sum(values []int32) (n int) {
	for _, v := range values {
		n += int(t.counts[v])
	}
	return n
}

// top returns up to most of the values whose score is above zero, the best first.
func (t *tally) top(most int, score func(int32) float64) (best []int32) {
	for _, v := range t.seen {
		s := score(v)
		if s <= 0 || len(best) == most && s <= score(best[most-1]) {
			continue
		}
		at := slices.IndexFunc(best, func(other int32) bool { return score(other) < s })
		if at < 0 {
			at = len(best)
		}
		best = slices.Insert(best, at, v)
		best = best[:min(len(best), most)]
	}
	return best
}

// frequent returns up to most of the values that at least least packets have.
func (t *tally) frequent(most, least int) []int32 {
	return t.top(most, func(v int32) float64 { return float64(int(t.counts[v]) - least + 1) })
}

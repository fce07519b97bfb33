package ruleset

import (
	"math"
	"slices"
)

// point is a value of one dimension. Only IPv6 addresses use more than low.
type point struct {
	high, low uint64
	v6        bool
}

func (p point) less(q point) bool {
	switch {
	case p.v6 != q.v6:
		return q.v6
	case p.high != q.high:
		return p.high < q.high
	}
	return p.low < q.low
}

func (p point) next() point {
	if p.low++; p.low == 0 {
		p.high++
	}
	return p
}

func (p point) previous() point {
	if p.low--; p.low == math.MaxUint64 {
		p.high--
	}
	return p
}

// span is the points from first to last, all of one address family.
type span struct {
	first, last point
}

func numbers(first, last uint64) span { return span{point{low: first}, point{low: last}} }

func only[T ~uint8 | ~uint64 | ~int](n T) spans { return spans{numbers(uint64(n), uint64(n))} }

// spans is a set of points: sorted spans that neither overlap nor touch.
type spans []span

// normalize makes a set of any spans, in place.
func normalize(s []span) spans {
	slices.SortFunc(s, func(a, b span) int {
		switch {
		case a.first.less(b.first):
			return -1
		case b.first.less(a.first):
			return 1
		}
		return 0
	})
	out := s[:0]
	for _, x := range s {
		n := len(out) - 1
		if n < 0 || out[n].last.less(x.first) && out[n].last.next() != x.first {
			out = append(out, x)
		} else if out[n].last.less(x.last) {
			out[n].last = x.last
		}
	}
	return out
}

// from returns the spans that end at or after p.
func (s spans) from(p point) spans {
	low, high := 0, len(s)
	for low < high {
		if middle := int(uint(low+high) / 2); s[middle].last.less(p) {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return s[low:]
}

func (s spans) has(p point) bool {
	s = s.from(p)
	return len(s) > 0 && !p.less(s[0].first)
}

func (s spans) hasNumber(n uint64) bool { return s.has(point{low: n}) }

// family returns the IPv4 or the IPv6 part of a set of addresses.
func (s spans) family(v6 bool) spans {
	tail := s.from(point{v6: true})
	if v6 {
		return tail
	}
	return s[:len(s)-len(tail)]
}

func (s spans) overlaps(t spans) bool {
	if len(s) > len(t) {
		s, t = t, s
	}
	for _, x := range s {
		if t = t.from(x.first); len(t) > 0 && !x.last.less(t[0].first) {
			return true
		}
	}
	return false
}

func (s spans) within(t spans) bool {
	for _, x := range s {
		if t = t.from(x.first); len(t) == 0 || x.first.less(t[0].first) || t[0].last.less(x.last) {
			return false
		}
	}
	return true
}

// split returns the points of s that are in t, and those that are not.
func (s spans) split(t spans) (in, out spans) {
next:
	for _, x := range s {
		for _, y := range t.from(x.first) {
			if x.last.less(y.first) {
				break
			}
			if x.first.less(y.first) {
				out = append(out, span{x.first, y.first.previous()})
				x.first = y.first
			}
			if !y.last.less(x.last) {
				in = append(in, x)
				continue next
			}
			in = append(in, span{x.first, y.last})
			x.first = y.last.next()
		}
		out = append(out, x)
	}
	return in, out
}

// each yields every number of a set of small ones.
func (s spans) each(yield func(uint64) bool) {
	for _, x := range s {
		for n := x.first.low; n <= x.last.low; n++ {
			if !yield(n) {
				return
			}
		}
	}
}

// trim lets go of a list's spare capacity, if that is most of it.
func (s spans) trim() spans {
	if cap(s) > 2*len(s) {
		return slices.Clone(s)
	}
	return s
}

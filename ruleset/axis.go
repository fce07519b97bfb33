package ruleset

import (
	"cmp"
	"maps"
	"math"
	"math/bits"
	"slices"
)

const (
	// intervalBudget bounds the intervals of all an index's rules on one axis. Each
	// rule has an equal share, of at least minIntervals, and a longer list is covered
	// by fewer and wider intervals.
	intervalBudget = 1 << 18
	minIntervals   = 4
	// payloadAxes is how many payload offsets an index can read.
	payloadAxes = 4
)

// interval is the numbers from low to high.
type interval struct {
	low, high uint64
}

// axis is a number in a key, and the values of it that each entry of an index allows.
type axis struct {
	word, shift uint8  // where it is in the key
	extra       *extra // if not nil, it has no word until a table uses it
	bits        int
	varies      variance

	starts    []int32 // where each entry's intervals are, and then their end
	intervals []interval
}

// of returns intervals that cover an entry's values. There are none for an entry
// that may allow any value.
func (a *axis) of(entry int) []interval { return a.intervals[a.starts[entry]:a.starts[entry+1]] }

// findAxes returns the axes on which some rule is narrow, among those that change
// no more often than fixed.
func findAxes(rules []*Rule, v6 bool, fixed variance) (axes []*axis) {
	limit := max(intervalBudget/len(rules), minIntervals)
	var intervals []interval
	add := func(a axis, project func(*Rule, []interval) []interval) {
		if a.varies < fixed {
			return
		}
		a.starts = make([]int32, 1, len(rules)+1)
		var scratch []interval
		intervals = intervals[:0]
		for _, r := range rules {
			scratch = project(r, scratch[:0])
			intervals = appendCover(intervals, scratch, limit, math.MaxUint64>>(64-a.bits))
			a.starts = append(a.starts, int32(len(intervals)))
		}
		// An axis on which all the rules say the same cannot tell them apart.
		differs := func(x interval) bool { return x != intervals[0] }
		if len(intervals) > 0 && (len(intervals) != len(rules) || len(rules) <= fewRules || slices.ContainsFunc(intervals, differs)) {
			a.intervals = slices.Clone(intervals)
			axes = append(axes, &a)
		}
	}
	for d := range dimensions {
		switch {
		case d == dimOptionKind:
		case d != dimSrc && d != dimDst:
			add(numberAxis(d), func(r *Rule, list []interval) []interval {
				if !r.match.region.tests(d) {
					return list
				}
				return appendLowHalves(list, r.match.region[d])
			})
		case !v6:
			add(axis{word: uint8(d - dimSrc), bits: 32, varies: perFlow}, func(r *Rule, list []interval) []interval {
				return appendLowHalves(list, r.match.region[d].family(false))
			})
		default:
			word := uint8(wordSrc6 + 2*(d-dimSrc))
			add(axis{word: word, bits: 64, varies: perFlow}, func(r *Rule, list []interval) []interval {
				for _, s := range r.match.region[d].family(true) {
					list = append(list, interval{s.first.high, s.last.high})
				}
				return list
			})
			add(axis{word: word + 1, bits: 64, varies: perFlow}, func(r *Rule, list []interval) []interval {
				return appendLowHalves(list, r.match.region[d].family(true))
			})
		}
	}
	for _, offset := range commonOffsets(rules) {
		add(axis{extra: &extra{isPayload: true, offset: offset}, bits: 64}, func(r *Rule, list []interval) []interval {
			return appendPayloadWords(list, r.match.content(asPayload), offset)
		})
	}
	return axes
}

func numberAxis(d dimension) axis {
	a := axis{bits: bits.Len64(everything[d][0].last.low), varies: variances[d]}
	switch d {
	case dimSrcPort:
		a.word, a.shift, a.bits = 0, atPort, 16
	case dimDstPort:
		a.word, a.shift, a.bits = 1, atPort, 16
	case dimZone:
		a.word, a.shift = 0, atZone
	case dimState:
		a.word, a.shift = 0, atState
	case dimVLAN:
		a.word, a.shift = 1, atVLAN
	default:
		a.extra = &extra{dim: d}
	}
	return a
}

// appendLowHalves appends the values that the low 64 bits of a set's points have.
func appendLowHalves(list []interval, set spans) []interval {
	for _, s := range set {
		if s.first.high != s.last.high {
			return append(list, interval{0, math.MaxUint64})
		}
		list = append(list, interval{s.first.low, s.last.low})
	}
	return list
}

// appendPayloadWords appends the values that the word at an offset can have where
// a payload field holds, or nothing if it could have any.
func appendPayloadWords(list []interval, c *content, offset int) []interval {
	if c == nil {
		return list
	}
	for _, p := range c.patterns {
		n := (offset - p.offset) / 8
		if offset < p.offset || (offset-p.offset)%8 != 0 || n >= len(p.words) {
			return list[:0]
		}
		list = append(list, interval{p.words[n].value, p.words[n].value | ^p.words[n].mask})
	}
	return list
}

// commonOffsets returns the offsets of the payload words in which rules differ most.
func commonOffsets(rules []*Rule) []int {
	type word struct {
		offset int
		value  uint64
	}
	seen, counts := map[word]bool{}, map[int]int{}
	for _, r := range rules {
		if c := r.match.content(asPayload); c != nil {
			p := c.patterns[0]
			for n, w := range p.words {
				if at := (word{p.offset + 8*n, w.value}); !seen[at] {
					seen[at] = true
					counts[at.offset]++
				}
			}
		}
	}
	offsets := slices.SortedFunc(maps.Keys(counts), func(a, b int) int { return cmp.Or(counts[b]-counts[a], a-b) })
	return offsets[:min(len(offsets), payloadAxes)]
}

// appendCover appends at most limit intervals that cover a list, or none if one of
// them would be everything up to top.
func appendCover(to, list []interval, limit int, top uint64) []interval {
	before := len(to)
	for group := range slices.Chunk(list, max((len(list)+limit-1)/limit, 1)) {
		hull := group[0]
		for _, x := range group[1:] {
			hull = interval{min(hull.low, x.low), max(hull.high, x.high)}
		}
		if hull == (interval{0, top}) {
			return to[:before]
		}
		to = append(to, hull)
	}
	return to
}

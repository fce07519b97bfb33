package ruleset

import "math"

const (
	// A rule with lists is covered by a box for each combination of values, up
	// to as many boxes as it has values. Past that, boxes span several values
	// and the rule's exact test tells them apart. These bound the number.
	minBoxesPerRule = 4
	maxBoxesPerRule = 1024
	boxesPerFamily  = 1 << 17
)

func (s *Set) compile() {
	s.fillQuick()
	for family := range s.trees {
		s.trees[family] = buildTree(s.cover(family == 1))
	}
}

func (s *Set) fillQuick() {
	var settled [2][2][256]bool
	for i := range s.Rules {
		r := &s.Rules[i].region
		if r.empty() {
			continue
		}
		answer := uint16(i)
		for d := range dimensions {
			if d != dimZone && d != dimState && d != dimClass && r.tests(d) {
				answer = Undecided
				break
			}
		}
		for zone := range r[dimZone].each {
			for state := range r[dimState].each {
				quick, settled := &s.Quick[zone][state], &settled[zone][state]
				for class := range r[dimClass].each {
					if !settled[class] {
						quick[class], settled[class] = answer, true
					}
				}
			}
		}
	}
}

// extent is a box as the builder sees it: a range on every axis.
type extent struct {
	low, high key
	owner
}

// cover returns boxes that hold every rule's datagrams of one family.
func (s *Set) cover(v6 bool) []extent {
	limit := min(max(boxesPerFamily/len(s.Rules), minBoxesPerRule), maxBoxesPerRule)
	regions := func(yield func(int, region) bool) {
		for i := range s.Rules {
			r := s.Rules[i].region
			r[dimSrc], r[dimDst] = r[dimSrc].family(v6), r[dimDst].family(v6)
			if r.hasFamily(v6) && !yield(i, r) {
				return
			}
		}
	}
	total := 0
	for _, r := range regions {
		_, count := r.divide(limit)
		total += count
	}
	extents := make([]extent, 0, total)
	for i, r := range regions {
		extents = appendExtents(extents, &r, uint16(i), limit)
	}
	return extents
}

// divide returns how many pieces to make of each dimension, and their product.
// The dimensions are in order of how well they usually tell rules apart, so the
// earlier ones have first call on the boxes.
func (r *region) divide(limit int) (pieces [dimOptionKind]int, count int) {
	values := minBoxesPerRule
	for _, s := range r {
		values += len(s) - 1
	}
	limit, count = min(limit, values), 1
	for d := range pieces {
		pieces[d] = min(len(r[d]), limit/count)
		count *= pieces[d]
	}
	return pieces, count
}

func appendExtents(extents []extent, r *region, rule uint16, limit int) []extent {
	pieces, count := r.divide(limit)
	testsKinds := r.tests(dimOptionKind)
	for n := range count {
		e := extent{owner: owner{rule, !testsKinds}}
		for d, parts := range pieces {
			part := n % parts
			n /= parts
			run := r[d][part*len(r[d])/parts : (part+1)*len(r[d])/parts]
			e.exact = e.exact && len(run) == 1
			e.setRange(dimension(d), run[0].first, run[len(run)-1].last)
		}
		extents = append(extents, e)
	}
	return extents
}

func (e *extent) setRange(d dimension, first, last point) {
	if !first.v6 {
		e.low[d], e.high[d] = first.low, last.low
		return
	}
	e.low[d], e.high[d] = first.high, last.high
	e.exact = e.exact && first.low == 0 && last.low == math.MaxUint64
	lowHalf := axisSrcLow + int(d-dimSrc)
	e.low[lowHalf], e.high[lowHalf] = 0, math.MaxUint64
	if first.high == last.high {
		e.low[lowHalf], e.high[lowHalf] = first.low, last.low
	}
}

func (e *extent) box() box {
	b := box{
		src: e.low[dimSrc], srcWidth: e.high[dimSrc] - e.low[dimSrc],
		dst: e.low[dimDst], dstWidth: e.high[dimDst] - e.low[dimDst],
	}
	b.low0, b.low1 = e.low.pack()
	b.high0, b.high1 = e.high.pack()
	b.high0 |= spare0
	b.high1 |= spare1
	return b
}

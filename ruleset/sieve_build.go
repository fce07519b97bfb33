package ruleset

import (
	"math"
	"math/bits"
	"slices"
)

const (
	// A sieve reads from minCutBits to maxCutBits, as the size of its bitmaps allows.
	minCutBits, maxCutBits = 3, 10
	// bytesPerCost is the size of bitmaps that is taken to cost a look-up as much as
	// the test of an entry, since large ones are seldom in the cache.
	bytesPerCost = 256 << 10

	// maxTrials bounds the pairs of a packet and a rule by which cuts are chosen.
	maxTrials = 2048
	// wordCost is the sifting of 64 members, in tests of an entry.
	wordCost = 0.1
)

// bitmapBudgets are the sizes that are tried for a table's bitmaps, in bytes.
var bitmapBudgets = []uint64{256 << 10, 2 << 20, 8 << 20}

// cut is the bits of an axis that a sieve reads.
type cut struct {
	axis         *axis
	shift, width int
}

// allows reports whether any value in the intervals has the same bits as value.
func (c cut) allows(intervals []interval, value uint64) bool {
	for _, x := range intervals {
		if (value>>c.shift-x.low>>c.shift)&(1<<c.width-1) <= x.high>>c.shift-x.low>>c.shift {
			return true
		}
	}
	return len(intervals) == 0
}

// fill sets each member's bit in the bitmaps of the values that it allows.
func (c cut) fill(rows []uint64, members []uint16) {
	words, mask := uint64(len(members)/64), uint64(1)<<c.width-1
	for w := range words {
		var everywhere uint64
		for n, i := range members[w*64:][:64] {
			if i == noMember {
				continue
			}
			intervals := c.axis.of(int(i))
			everywhere |= bit(len(intervals) == 0) << n
			for _, x := range intervals {
				first, last := x.low>>c.shift, x.high>>c.shift
				if last-first >= mask {
					everywhere |= 1 << n
					break
				}
				for step := range last - first + 1 {
					rows[(first+step)&mask*words+w] |= 1 << n
				}
			}
		}
		for value := range mask + 1 {
			rows[value*words+w] |= everywhere
		}
	}
}

// trial is a packet that is aimed at one member of a bucket, and another member.
type trial struct {
	aim   placement
	other uint16
}

// chooseCuts picks the cuts of a table whose buckets have a mean size of load.
func (b *builder) chooseCuts(p *plan, load float64) {
	least, tried := math.Inf(1), 0
	for step, budget := range bitmapBudgets {
		width := min(maxCutBits-2+2*step, maxCutBits)
		for width > minCutBits && sieves*8*p.words<<width > budget {
			width--
		}
		if width == tried {
			continue
		}
		cuts, cost := b.tryCuts(p, load, width)
		if cost += float64(uint64(len(cuts))*8*p.words<<width) / bytesPerCost; cost < least {
			p.cuts, least = cuts, cost
		}
		if tried = width; least <= goodEnough {
			break
		}
	}
	p.cost = least + wordCost*load/64
}

// tryCuts makes up trials, and returns the cuts of a width that together reject the
// most other members. The waste is how many members a look-up still tests in vain.
func (b *builder) tryCuts(p *plan, load float64, width int) (chosen []cut, waste float64) {
	trials := make([]trial, min(maxTrials, 16*len(p.placed)))
	for n := range trials {
		aim := p.placed[b.random.IntN(len(p.placed))]
		in := p.buckets[p.bucketOf(aim.cell)]
		trials[n] = trial{aim, p.members[in.start+b.random.Uint32N(in.end-in.start)]}
	}

	// Each cut gets a bitmap of the trials that it rejects.
	type rejections [maxTrials / 64]uint64
	var cuts []cut
	var rejected []rejections
	var open rejections // the trials that miss the other member, and that no chosen cut rejects
	for _, a := range b.axes {
		if !b.canUse(a) {
			continue
		}
		first := len(cuts)
		for shift := max(a.bits-width, 0); shift >= 0; shift-- {
			cuts, rejected = append(cuts, cut{a, shift, min(width, a.bits)}), append(rejected, rejections{})
		}
		for n, t := range trials {
			intervals := a.of(int(t.other))
			if len(intervals) == 0 || t.other == t.aim.entry {
				continue
			}
			value := b.aimedValue(p, a, t.aim)
			if slices.ContainsFunc(intervals, func(x interval) bool { return x.low <= value && value <= x.high }) {
				continue
			}
			open[n/64] |= 1 << (n % 64)
			// A sieve would allow nearly all for a long list, which is slow to try here.
			for i := first; i < len(cuts) && len(intervals) < 1<<width; i++ {
				rejected[i][n/64] |= bit(!cuts[i].allows(intervals, value)) << (n % 64)
			}
		}
	}

	// wasted is the number of members that a look-up tests in vain for these trials.
	wasted := func(r *rejections) float64 {
		count := 0
		for w := range open {
			count += bits.OnesCount64(open[w] & r[w])
		}
		return load * float64(count) / float64(len(trials))
	}
	for len(chosen) < sieves {
		best, most := -1, 0.0
		for i, c := range cuts {
			// An extra word of the key takes time, and the kind costs flows their Decision.AnyKind.
			gain := wasted(&rejected[i]) - 0.5*float64(bit(c.axis.extra != nil)) - 2*float64(bit(c.axis.varies == perKind))
			if gain > most {
				best, most = i, gain
			}
		}
		if best < 0 {
			break
		}
		chosen = append(chosen, cuts[best])
		for w := range open {
			open[w] &^= rejected[best][w]
		}
	}
	return chosen, wasted(&open)
}

// aimedValue makes up the value on an axis of a packet that matches a placed entry.
func (b *builder) aimedValue(p *plan, a *axis, aim placement) uint64 {
	intervals := a.of(int(aim.entry))
	if len(intervals) == 0 {
		intervals = a.intervals // traffic is likely to go where other rules point
	}
	x := intervals[b.random.IntN(len(intervals))]
	value := b.random.Uint64()
	if x.high-x.low < math.MaxUint64 {
		value = x.low + value%(x.high-x.low+1)
	}
	if h := p.hashing; h.axis == a {
		value = aim.cell<<h.shift | value&(1<<h.shift-1)
	}
	return value
}

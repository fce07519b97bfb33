package ruleset

import (
	"math"
	"math/bits"
	"slices"
)

const (
	// leafSize boxes are quicker to test than to cut again.
	leafSize = 3
	// maxCopies is how many leaves a box may be in, on average. With maxDepth,
	// maxRests and cellsPerBox it keeps memory and build time linear in the boxes.
	maxCopies = 6.0
	// maxSpread is how many cells of one node a box may be copied to.
	maxSpread   = 8
	maxRests    = 16
	cellsPerBox = 4
	// nodeCost is a step through a node, in box tests.
	nodeCost = 1.5
)

type builder struct {
	tree
	extents []extent
	ranges  [][2]uint64 // scratch for choose
	counts  []int32     // scratch for weigh
}

// bounds is the part of the space that a subtree answers for.
type bounds struct {
	low, high key
}

// allowance is what a subtree may still spend.
type allowance struct {
	depth, rests int
	copies       float64
}

// buildTree indexes boxes of which the last holds everything.
func buildTree(extents []extent) tree {
	b := builder{extents: extents}
	b.leaves = []uint32{endOfLeaf}
	b.boxes, b.owners = make([]box, len(extents)), make([]owner, len(extents))
	all := make([]uint32, len(extents))
	for i := range extents {
		b.boxes[i], b.owners[i], all[i] = extents[i].box(), extents[i].owner, uint32(i)
	}
	last := len(extents) - 1
	b.root = b.build(all[:last], bounds{extents[last].low, extents[last].high}, allowance{maxDepth, maxRests, maxCopies})
	return b.tree
}

func (b *builder) build(boxes []uint32, in bounds, left allowance) link {
	boxes = b.reachable(boxes, &in)
	if len(boxes) <= leafSize || left.depth == 0 || left.rests == 0 {
		return b.leaf(boxes)
	}
	c, ok := b.choose(boxes, &in, left.copies)
	if !ok {
		return b.leaf(boxes)
	}

	var rest []uint32
	cells := make([][]uint32, c.count)
	for _, i := range boxes {
		first, last, ok := c.place(b.clip(i, c.axis, &in))
		if !ok {
			rest = append(rest, i)
			continue
		}
		for cell := first; cell <= last; cell++ {
			cells[cell] = append(cells[cell], i)
		}
	}
	at, base := len(b.nodes), len(b.cells)
	b.nodes = append(b.nodes, node{
		origin: c.low, cells: uint32(base), count: uint32(c.count), first: boxes[0], axis: uint8(c.axis), shift: c.shift,
	})
	b.cells = append(b.cells, make([]link, c.count)...)
	for cell, list := range cells {
		if len(list) == 0 {
			continue
		}
		part := in
		part.low[c.axis] = c.low + uint64(cell)<<c.shift
		part.high[c.axis] = part.low[c.axis] + min(1<<c.shift-1, c.high-part.low[c.axis])
		child := b.build(list, part, allowance{left.depth - 1, left.rests, left.copies / c.copies})
		b.cells[base+cell] = child
	}
	left.rests--
	restLink := b.build(rest, in, left)
	b.nodes[at].rest = restLink
	return toNode | link(at)
}

// reachable drops the boxes after one that takes every datagram within bounds.
func (b *builder) reachable(boxes []uint32, in *bounds) []uint32 {
next:
	for n, i := range boxes {
		e := &b.extents[i]
		for axis := range axes {
			if !e.exact || e.low[axis] > in.low[axis] || e.high[axis] < in.high[axis] {
				continue next
			}
		}
		return boxes[:n+1]
	}
	return boxes
}

func (b *builder) leaf(boxes []uint32) link {
	if len(boxes) == 0 {
		return 0
	}
	// Neighbouring cells often hold the same boxes.
	if at := len(b.leaves) - 1 - len(boxes); at > 0 && slices.Equal(b.leaves[at:len(b.leaves)-1], boxes) {
		return link(at)
	}
	at := len(b.leaves)
	b.leaves = append(append(b.leaves, boxes...), endOfLeaf)
	return link(at)
}

func (b *builder) clip(i uint32, axis int, in *bounds) (low, high uint64) {
	e := &b.extents[i]
	return max(e.low[axis], in.low[axis]), min(e.high[axis], in.high[axis])
}

// cut is a way to make a node: cells of 1<<shift values from low to high.
type cut struct {
	axis      int
	low, high uint64
	shift     uint8
	count     int
	spread    uint64  // the most cells that a box is copied to
	copies    float64 // the mean number for the boxes that are in cells
}

// place returns the cells of a box, or false if it belongs to the rest.
func (c *cut) place(low, high uint64) (first, last uint64, ok bool) {
	first, last = (low-c.low)>>c.shift, (high-c.low)>>c.shift
	return first, last, low >= c.low && high <= c.high && low <= high && last-first < c.spread
}

// choose returns the cut that leaves the fewest boxes to test, if any beats a leaf.
func (b *builder) choose(boxes []uint32, in *bounds, copies float64) (best cut, ok bool) {
	least := float64(len(boxes)) - nodeCost
	for axis := range axes {
		c := cut{axis: axis, low: math.MaxUint64}
		b.ranges = b.ranges[:0]
		narrow := 0
		for _, i := range boxes {
			low, high := b.clip(i, axis, in)
			b.ranges = append(b.ranges, [2]uint64{low, high})
			if low > in.low[axis] || high < in.high[axis] {
				c.low, c.high = min(c.low, low), max(c.high, high)
				narrow++
			}
		}
		if narrow == 0 || float64(len(boxes)-narrow) >= least {
			continue
		}
		low := c.low
		finest := max(bits.Len64(c.high-low)-bits.Len(uint(narrow*cellsPerBox))+1, 0)
		for shift := finest; shift < 64; shift += 2 {
			// Cells start on a multiple of their size, as prefixes do.
			c.shift, c.low = uint8(shift), max(low>>shift<<shift, in.low[axis])
			c.count = int((c.high-c.low)>>shift) + 1
			c.spread = min(maxSpread, uint64(c.count+1)/2)
			cost, inRest := b.weigh(&c)
			if c.copies > copies {
				c.spread = uint64(copies)
				cost, inRest = b.weigh(&c)
			}
			if cost < least {
				best, least, ok = c, cost, true
			}
			if inRest <= len(boxes)-narrow || c.count <= 2 {
				break // larger cells would take no more boxes
			}
		}
	}
	return best, ok
}

// weigh sets c.copies. It returns the boxes in the rest, and as the cost those
// plus the boxes in the cell of a datagram that is aimed at a random one.
func (b *builder) weigh(c *cut) (cost float64, inRest int) {
	b.counts = append(b.counts[:0], make([]int32, c.count+1)...)
	for _, r := range b.ranges {
		if first, last, ok := c.place(r[0], r[1]); ok {
			b.counts[first]++
			b.counts[last+1]--
		} else {
			inRest++
		}
	}
	var size, sum, squares int
	for _, change := range b.counts {
		size += int(change)
		sum += size
		squares += size * size
	}
	if c.copies = 1; sum == 0 {
		return math.Inf(1), inRest
	}
	c.copies = float64(sum) / float64(len(b.ranges)-inRest)
	return float64(inRest) + float64(squares)/float64(sum), inRest
}

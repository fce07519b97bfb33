package ruleset

import "math"

// A key is a datagram as a number on each axis. The first axes are the
// dimensions, with the high half of an IPv6 address; the low halves follow.
const (
	axisSrcLow = int(dimOptionKind) + iota
	axisDstLow
	axes
)

// key has a power of two of entries, so that a mask stands in for a bounds check.
type key [16]uint64

// The small axes are packed into two words, with a spare bit above each, so
// that two subtractions test all the ranges in a word. A borrow clears the spare
// bit of a field that is out of range, and goes no further.
const (
	spare0 = 1<<17 | 1<<35 | 1<<44 | 1<<58
	spare1 = 1<<16 | 1<<49 | 1<<51 | 1<<53 | 1<<56
)

func (k *key) pack() (uint64, uint64) {
	return k[dimDstPort] | k[dimSrcPort]<<18 | k[dimClass]<<36 | k[dimVLAN]<<45,
		k[dimDetail] | k[dimGroup]<<17 | k[dimZone]<<50 | k[dimState]<<52 | k[dimOptionStatus]<<54
}

// box is a range on each axis but the low halves, in one cache line. A rule is
// covered by one or more.
type box struct {
	src, srcWidth, dst, dstWidth uint64
	low0, high0, low1, high1     uint64 // packed; the high words have their spare bits set
}

// owner is the rule of a box.
type owner struct {
	rule uint16
	// exact is whether every datagram in the box matches the rule.
	exact bool
}

// node cuts one axis into equal cells. A box that would be in too many of them
// is under rest instead, which is searched as well.
type node struct {
	origin       uint64
	cells, count uint32 // its part of tree.cells
	rest         link
	first        uint32 // the first box under this node
	axis, shift  uint8
}

// link is an offset in tree.leaves, or with toNode set an index in tree.nodes.
// The zero link is an empty leaf.
type link uint32

const (
	toNode link = 1 << 31
	// endOfLeaf comes after every box, so it needs no test of its own.
	endOfLeaf = math.MaxUint32
	// maxDepth bounds the nodes on a path, not counting steps to a rest.
	maxDepth = 8
)

// tree finds the first rule for datagrams of one address family. Boxes are
// numbered in the order of their rules, and the last holds everything.
type tree struct {
	root   link
	nodes  []node
	cells  []link
	leaves []uint32 // rising box numbers, then endOfLeaf
	boxes  []box
	owners []owner
}

// Match returns the index in Rules of the first rule that matches.
func (s *Set) Match(f *Facts) int {
	var k key
	t := &s.trees[bit(f.V6)]
	k.set(f)
	word0, word1 := k.pack()

	best := uint32(len(t.boxes) - 1)
	var pending [maxDepth]link
	depth := 0
	for at := t.root; ; {
		for at&toNode != 0 {
			n := &t.nodes[at&^toNode]
			if n.first >= best {
				at = 0
				break
			}
			at = n.rest
			if cell := (k[n.axis&15] - n.origin) >> (n.shift & 63); cell < uint64(n.count) {
				if child := t.cells[n.cells+uint32(cell)]; child != 0 {
					pending[depth%maxDepth] = at
					depth += int(bit(at != 0))
					at = child
				}
			}
		}
		for ; t.leaves[at] < best; at++ {
			i := t.leaves[at]
			if t.boxes[i].has(&k, word0, word1) && (t.owners[i].exact || s.Rules[t.owners[i].rule].region.holds(f, &k)) {
				best = i
				break
			}
		}
		if depth == 0 {
			return int(t.owners[best].rule)
		}
		depth--
		at = pending[depth%maxDepth]
	}
}

func (b *box) has(k *key, word0, word1 uint64) bool {
	return k[dimSrc]-b.src <= b.srcWidth && k[dimDst]-b.dst <= b.dstWidth &&
		spare0&^((word0|spare0-b.low0)&(b.high0-word0))|spare1&^((word1|spare1-b.low1)&(b.high1-word1)) == 0
}

func (k *key) set(f *Facts) {
	k[dimSrc], k[dimDst] = uint64(uint32(f.Src[1])), uint64(uint32(f.Dst[1]))
	if f.V6 {
		k[dimSrc], k[dimDst], k[axisSrcLow], k[axisDstLow] = f.Src[0], f.Dst[0], f.Src[1], f.Dst[1]
	}
	k[dimSrcPort], k[dimDstPort], k[dimVLAN] = noPort, noPort, noVLAN
	if f.HasPorts {
		k[dimSrcPort], k[dimDstPort] = uint64(f.SrcPort), uint64(f.DstPort)
	}
	if f.Tagged {
		k[dimVLAN] = uint64(f.VLAN % noVLAN)
	}
	k[dimClass], k[dimDetail], k[dimGroup] = uint64(f.Class), uint64(f.Detail), uint64(f.UMTPGroup)
	k[dimZone], k[dimState], k[dimOptionStatus] = uint64(f.From&1), bit(f.Established), uint64(f.OptionStatus&3)
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

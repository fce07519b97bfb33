package ruleset

import (
	"math"

	"classifier/wire"
)

// dimension is one thing that a match can test.
type dimension uint8

const (
	dimSrc dimension = iota
	dimDst
	dimDstPort
	dimSrcPort
	dimClass
	dimVLAN
	dimDetail
	dimGroup
	dimZone
	dimState
	dimOptionStatus
	dimOptionKind // last: a datagram can have many, so no box tests it
	dimensions
)

// What a datagram lacks has a value that no match can name.
const (
	noPort = 1 << 16
	noVLAN = 1 << 12
	noKind = 1 << 8
)

var allAddresses = spans{
	numbers(0, math.MaxUint32),
	{point{v6: true}, point{math.MaxUint64, math.MaxUint64, true}},
}

// region is a set of datagrams: those with, in each dimension, a value in its set.
type region [dimensions]spans

var everything = region{
	dimSrc:          allAddresses,
	dimDst:          allAddresses,
	dimDstPort:      {numbers(0, noPort)},
	dimSrcPort:      {numbers(0, noPort)},
	dimClass:        {numbers(0, math.MaxUint8)},
	dimVLAN:         {numbers(0, noVLAN)},
	dimDetail:       {numbers(0, math.MaxUint16)},
	dimGroup:        {numbers(0, math.MaxUint32)},
	dimZone:         {numbers(0, 1)},
	dimState:        {numbers(0, 1)},
	dimOptionStatus: {numbers(0, uint64(len(wire.OptionStatusNames)-1))},
	dimOptionKind:   {numbers(0, noKind)},
}

func (r *region) narrow(d dimension, to spans) { r[d], _ = r[d].split(to) }

// tests reports whether the region leaves out any value of a dimension.
func (r *region) tests(d dimension) bool { return !everything[d].within(r[d]) }

// hasFamily reports whether it has datagrams of an address family.
func (r *region) hasFamily(v6 bool) bool {
	for _, s := range r {
		if len(s) == 0 {
			return false
		}
	}
	return len(r[dimSrc].family(v6)) > 0 && len(r[dimDst].family(v6)) > 0
}

func (r *region) empty() bool { return !r.hasFamily(false) && !r.hasFamily(true) }

// holds is the exact test of a datagram.
func (r *region) holds(f *Facts, k *key) bool {
	for d := dimDstPort; d < dimOptionKind; d++ {
		if !r[d].hasNumber(k[d]) {
			return false
		}
	}
	src, dst := point{f.Src[0], f.Src[1], true}, point{f.Dst[0], f.Dst[1], true}
	if !f.V6 {
		src, dst = point{low: k[dimSrc]}, point{low: k[dimDst]}
	}
	return r[dimSrc].has(src) && r[dimDst].has(dst) && hasAnyKind(r[dimOptionKind], &f.OptionKinds)
}

func hasAnyKind(kinds spans, present *[4]uint64) bool {
	for _, s := range kinds {
		if s.last.low == noKind {
			return true
		}
		for word := s.first.low / 64; word <= s.last.low/64; word++ {
			first, last := max(s.first.low, word*64)%64, min(s.last.low, word*64+63)%64
			if present[word]>>first<<(63-last+first) != 0 {
				return true
			}
		}
	}
	return false
}

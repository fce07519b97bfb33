package addrset

import (
	"iter"
	"math"
	"math/bits"
	"sync/atomic"
)

// forever is the stored end of an element that has no lifetime.
const forever = math.MaxInt64

const (
	groupSize = 8
	eachByte  = 0x0101010101010101

	// A slot's tag is zero while it is unused, then tagLive with seven bits of
	// the hash, and at last tagRemoved.
	tagLive    = 0x80
	tagRemoved = 0x01
)

// shard is an open-addressed hash table with one writer and any number of
// readers. Slots come in groups of eight, whose tags share a word, so that most
// misses read one word of a small array.
//
// A slot's key is written once, before its tag is published, and the slot is
// never used again. That is why readers need no lock. The writer replaces a shard
// that has run out of slots by a new one.
type shard struct {
	tags   []uint64
	narrow []uint32 // the keys, in an IPv4 table
	until  []int64  // nil unless an element has a lifetime
	wide   []key    // the keys, in an IPv6 table

	// Only the writer uses the rest.
	live, used int
	earliest   int64 // no element ends before this
}

// newShard returns a shard that the given number of elements fill to 45%.
func newShard(elements int, v6, timed bool) *shard {
	s := &shard{tags: make([]uint64, elements*100/45/groupSize+1), earliest: forever}
	slots := len(s.tags) * groupSize
	if v6 {
		s.wide = make([]key, slots)
	} else {
		s.narrow = make([]uint32, slots)
	}
	if timed {
		s.until = make([]int64, slots)
	}
	return s
}

func (s *shard) full() bool { return s.used >= len(s.tags)*groupSize*3/4 }

func (s *shard) bytes() int {
	return 8*len(s.tags) + 4*len(s.narrow) + 16*len(s.wide) + 8*len(s.until)
}

func tagOf(hash uint64) uint64 { return hash>>8&0xff | tagLive }

func (s *shard) home(hash uint64) int { return int(hash >> 32 * uint64(len(s.tags)) >> 32) }

// hasRoom relies on a group being filled from its lowest byte up.
func hasRoom(tags uint64) bool { return tags>>56 == 0 }

func (s *shard) key(slot int) key {
	if s.wide != nil {
		return s.wide[slot]
	}
	return key{0, uint64(s.narrow[slot])}
}

func (s *shard) end(slot int) int64 {
	if s.until == nil {
		return forever
	}
	return atomic.LoadInt64(&s.until[slot])
}

// find returns the slot of a key, or -1.
func (s *shard) find(k key, hash uint64) int {
	pattern := tagOf(hash) * eachByte
	for group := s.home(hash); ; {
		tags := atomic.LoadUint64(&s.tags[group])
		differ := tags ^ pattern
		for equal := (differ - eachByte) &^ differ & (tagLive * eachByte); equal != 0; equal &= equal - 1 {
			if slot := group*groupSize + bits.TrailingZeros64(equal)/8; s.key(slot) == k {
				return slot
			}
		}
		if hasRoom(tags) {
			return -1
		}
		if group++; group == len(s.tags) {
			group = 0
		}
	}
}

// fill writes a new element into a free slot. It returns the word of tags that
// makes the element visible, and leaves it to the caller to store that.
func (s *shard) fill(k key, hash uint64, until int64) (word *uint64, tags uint64) {
	group := s.home(hash)
	for !hasRoom(s.tags[group]) {
		group = (group + 1) % len(s.tags)
	}
	index := (bits.Len64(s.tags[group]) + 7) / 8
	slot := group*groupSize + index
	if s.wide != nil {
		s.wide[slot] = k
	} else {
		s.narrow[slot] = uint32(k.low)
	}
	if s.until != nil {
		s.until[slot] = until
	}
	s.live++
	s.used++
	s.earliest = min(s.earliest, until)
	return &s.tags[group], s.tags[group] | tagOf(hash)<<(8*index)
}

func (s *shard) remove(slot int) {
	word, shift := &s.tags[slot/groupSize], slot%groupSize*8
	atomic.StoreUint64(word, *word&^(0xff<<shift)|tagRemoved<<shift)
	s.live--
}

// slots yields the slots that hold an element.
func (s *shard) slots() iter.Seq[int] {
	return func(yield func(int) bool) {
		for group := range s.tags {
			for live := atomic.LoadUint64(&s.tags[group]) & (tagLive * eachByte); live != 0; live &= live - 1 {
				if !yield(group*groupSize + bits.TrailingZeros64(live)/8) {
					return
				}
			}
		}
	}
}

// rebuilt returns a copy that has room to grow and no removed slots.
func (s *shard) rebuilt(timed bool) *shard {
	next := newShard(s.live+1, s.wide != nil, timed || s.earliest != forever)
	for slot := range s.slots() {
		k := s.key(slot)
		word, tags := next.fill(k, k.hash(), s.end(slot))
		*word = tags
	}
	return next
}

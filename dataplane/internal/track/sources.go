package track

import (
	"sync/atomic"

	"classifier/dataplane/flow"
)

// Address is an IP address as in ruleset.Facts: big-endian halves, with an IPv4
// address in the low 32 bits of the second.
type Address = [2]uint64

// Sources counts the flows that each source has begun. A source's flows lie on
// all lcores, so they share it; only the making and ending of a flow writes.
type Sources struct {
	limit uint64
	seed  flow.Seed
	// A cell is a source's fingerprint above its count, and free if that is 0.
	// Two lcores that race may give one source two cells, so counts are summed.
	buckets [][8]atomic.Uint64
}

const countMask = 1<<32 - 1

// NewSources makes the counts for a cap on each source.
func NewSources(maxFlows, limit int) *Sources {
	return &Sources{limit: uint64(limit), seed: flow.NewSeed(), buckets: make([][8]atomic.Uint64, maxFlows/2+1)}
}

func (s *Sources) bucket(from Address) (cells *[8]atomic.Uint64, fingerprint uint64) {
	hash := s.seed.Hash(s.seed.HashTuple(from[0], 0), from[1], 0)
	return &s.buckets[hash>>32*uint64(len(s.buckets))>>32], hash << 32
}

// Full reports whether a source has reached its cap.
func (s *Sources) Full(from Address) bool {
	cells, fingerprint := s.bucket(from)
	var count uint64
	for i := range cells {
		if cell := cells[i].Load(); cell&^countMask == fingerprint {
			count += cell & countMask
		}
	}
	return count >= s.limit
}

// Add counts a flow, and reports false in the rare case that no cell is free.
func (s *Sources) Add(from Address) bool {
	cells, fingerprint := s.bucket(from)
	if adjust(cells, fingerprint, 1) {
		return true
	}
	for i := range cells {
		if cell := cells[i].Load(); cell&countMask == 0 && cells[i].CompareAndSwap(cell, fingerprint|1) {
			return true
		}
	}
	return false
}

// Remove undoes an Add that reported true.
func (s *Sources) Remove(from Address) {
	cells, fingerprint := s.bucket(from)
	// A race can empty the cell ahead while it fills one behind.
	for try := 0; try < 2 && !adjust(cells, fingerprint, -1); {
		try++
	}
}

// adjust changes the count in a cell that the source already has.
func adjust(cells *[8]atomic.Uint64, fingerprint uint64, by int64) bool {
	for i := range cells {
		for cell := cells[i].Load(); cell&^countMask == fingerprint && cell&countMask > 0; cell = cells[i].Load() {
			if cells[i].CompareAndSwap(cell, cell+uint64(by)) {
				return true
			}
		}
	}
	return false
}

// Opener returns the address that sent a flow's first packet.
func (t *Table) Opener(ref flow.Ref) Address {
	entry, wide := t.Entry(ref), t.Addresses(ref)
	side := entry.Opener()
	if entry.Kind&flow.V6 != 0 {
		return Address(wide[2*side:])
	}
	return Address{0, uint64(uint32(wide[0] >> (32 - 32*side)))}
}

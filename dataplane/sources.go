package dataplane

import (
	"sync/atomic"

	"classifier/dataplane/flow"
)

// source is an address, as in ruleset.Facts.
type source [2]uint64

// sources counts the flows that each source has begun. A source's flows lie on
// all lcores, so they share it; only the making and ending of a flow writes.
type sources struct {
	limit uint64
	seed  flow.Seed
	// A cell is a source's fingerprint above its count, and free if that is 0.
	// Two lcores that race may give one source two cells, so counts are summed.
	buckets [][8]atomic.Uint64
}

const countMask = 1<<32 - 1

func newSources(maxFlows, limit int) *sources {
	return &sources{limit: uint64(limit), seed: flow.NewSeed(), buckets: make([][8]atomic.Uint64, maxFlows/2+1)}
}

func (s *sources) bucket(from source) (cells *[8]atomic.Uint64, fingerprint uint64) {
	hash := s.seed.Hash(s.seed.HashTuple(from[0], 0), from[1], 0)
	return &s.buckets[hash>>32*uint64(len(s.buckets))>>32], hash << 32
}

func (s *sources) full(from source) bool {
	cells, fingerprint := s.bucket(from)
	var count uint64
	for i := range cells {
		if cell := cells[i].Load(); cell&^countMask == fingerprint {
			count += cell & countMask
		}
	}
	return count >= s.limit
}

// add counts a flow, and reports false in the rare case that no cell is free.
func (s *sources) add(from source) bool {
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

func (s *sources) remove(from source) {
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

// sourceOf returns the address that sent a flow's first packet.
func (e *Engine) sourceOf(ref flow.Ref) source {
	entry := e.table.Entry(ref)
	side := entry.Opener()
	if entry.Kind&flow.V6 != 0 {
		return source(e.table.Cold(ref).Wide[2*side:])
	}
	return source{0, uint64(uint32(entry.Addrs >> (32 - 32*side)))}
}

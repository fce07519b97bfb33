// Package ring is a bounded queue between one producer and one consumer, which
// neither locks nor allocates.
package ring

import (
	"sync/atomic"

	"classifier/internal/nowait"
)

// pad keeps the two sides out of each other's cache lines, and out of the line
// that a processor fetches along with each.
type pad [128]byte

// Ring is a queue of values that are written and read in place. If an lcore fills
// slots that hold pointers, the consumer must clear each one before it releases it:
// see nowait.Set.
type Ring[T any] struct {
	slots []T
	_     pad

	published atomic.Uint64
	_         pad
	written   uint64
	shown     uint64 // the producer's copy of published
	limit     uint64 // the producer's stale copy of released + len(slots)
	_         pad
	released  atomic.Uint64
	_         pad
}

// New makes a ring. Its size is a power of two.
func New[T any](size int) *Ring[T] {
	r := &Ring[T]{slots: make([]T, size), limit: uint64(size)}
	nowait.Prefault(r.slots)
	return r
}

// HasRoom tells the producer whether n slots are free.
func (r *Ring[T]) HasRoom(n int) bool {
	if r.limit-r.written < uint64(n) {
		r.limit = r.released.Load() + uint64(len(r.slots))
	}
	return r.limit-r.written >= uint64(n)
}

// Next gives the producer a slot to fill, or nil if the ring is full.
func (r *Ring[T]) Next() *T {
	if !r.HasRoom(1) {
		return nil
	}
	r.written++
	return &r.slots[(r.written-1)&uint64(len(r.slots)-1)]
}

// Ahead gives the producer the slot that it will fill after n others, or nil unless that is known to be free.
func (r *Ring[T]) Ahead(n int) *T {
	at := r.written + uint64(n)
	if at >= r.limit {
		return nil
	}
	return &r.slots[at&uint64(len(r.slots)-1)]
}

// Publish shows the consumer the slots that the producer has filled.
func (r *Ring[T]) Publish() {
	if r.shown != r.written {
		r.shown = r.written
		r.published.Store(r.written)
	}
}

// Unpublished tells the producer how many slots Publish would show.
func (r *Ring[T]) Unpublished() int { return int(r.written - r.shown) }

// At gives the consumer the value that has n older ones before it, or nil if there is none.
func (r *Ring[T]) At(n int) *T {
	at := r.released.Load() + uint64(n)
	if at >= r.published.Load() {
		return nil
	}
	return &r.slots[at&uint64(len(r.slots)-1)]
}

// Peek gives the consumer the oldest values, at most limit of them. It may give
// fewer than there are, but none only if there are none.
func (r *Ring[T]) Peek(limit int) []T {
	read := r.released.Load()
	start := int(read & uint64(len(r.slots)-1))
	return r.slots[start : start+min(limit, int(r.published.Load()-read), len(r.slots)-start)]
}

// Release gives the n oldest slots back to the producer.
func (r *Ring[T]) Release(n int) { r.released.Add(uint64(n)) }

// Empty tells anyone whether all that was published has been released.
func (r *Ring[T]) Empty() bool { return r.released.Load() == r.published.Load() }

//go:build cgo

package dpdk

/*
#include <stdlib.h>
#include <string.h>
#include "binding.h"
*/
import "C"

import "unsafe"

// Queue is one thread's use of a port: a receive queue, a transmit queue, or
// both. Its arrays are in C memory, which Go reads and writes in place.
type Queue struct{ c *C.struct_queue }

// NewQueue makes a Queue. With NoQueue for both halves it can only free mbufs.
func NewQueue(port Port, rx, tx int) Queue {
	// A spare page keeps this thread's prefetches out of the next one's Queue.
	const page = 4096
	size := (C.size_t(C.sizeof_struct_queue) + 2*page - 1) &^ (page - 1)
	q := (*C.struct_queue)(C.memset(C.aligned_alloc(page, size), 0, size))
	q.port, q.rx_queue, q.tx_queue = port.id(), C.uint16_t(rx), C.uint16_t(tx)
	return Queue{q}
}

// OneByOne says that the device refuses single frames, and is never full: the
// frames after a refused one are still offered to it.
func (q Queue) OneByOne() { q.c.one_by_one = 1 }

// ByDMA says that received frames are not in this CPU's cache, as they would be
// had a driver copied them, so Exchange should prefetch them.
func (q Queue) ByDMA() { q.c.by_dma = 1 }

// ToSend returns slots for n mbufs, at most Burst, for the next Exchange to
// transmit. Then Sending says how many were filled.
func (q Queue) ToSend(n int) []Mbuf {
	if int(q.c.tx_count)+n > C.STAGED {
		q.Exchange(0)
	}
	return (*[C.STAGED]Mbuf)(unsafe.Pointer(&q.c.tx))[q.c.tx_count:][:n]
}

// Sending goes with ToSend.
func (q Queue) Sending(n int) { q.c.tx_count += C.uint32_t(n) }

// ToFree is ToSend for mbufs to free.
func (q Queue) ToFree(n int) []Mbuf {
	if int(q.c.spent_count)+n > C.STAGED {
		q.Exchange(0)
	}
	return (*[C.STAGED]Mbuf)(unsafe.Pointer(&q.c.spent))[q.c.spent_count:][:n]
}

// Freeing goes with ToFree.
func (q Queue) Freeing(n int) { q.c.spent_count += C.uint32_t(n) }

// Staged reports whether Exchange has anything to transmit or free.
func (q Queue) Staged() bool { return q.c.tx_count|q.c.spent_count != 0 }

// Exchange transmits, frees, and then receives at most want mbufs, in one call
// into C. What the device has no room for is freed. The result is valid until
// the next Exchange that receives.
func (q Queue) Exchange(want int) []Mbuf {
	n := call(lcoreExchange, uintptr(unsafe.Pointer(q.c)), uintptr(want), nil)
	return (*[Burst]Mbuf)(unsafe.Pointer(&q.c.rx))[:n]
}

// Unsent returns the total that the device has had no room for.
func (q Queue) Unsent() (packets, bytes uint64) { return uint64(q.c.unsent), uint64(q.c.unsent_bytes) }

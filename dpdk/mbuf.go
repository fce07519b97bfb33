//go:build cgo

package dpdk

/*
#include <stdlib.h>
#include "binding.h"
*/
import "C"

import (
	"runtime"
	"unsafe"
)

// Pool is a pool of mbufs.
type Pool struct{ c *C.struct_rte_mempool }

// NewPool makes a pool of mbufs that each hold room bytes, on a NUMA node, on
// AnyNode, or in Anonymous memory.
func NewPool(name string, mbufs, cache, room, node int) (Pool, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cName := C.CString(name)
	defer C.free(unsafe.Pointer(cName))
	var pool *C.struct_rte_mempool
	if size := C.uint16_t(room + C.RTE_PKTMBUF_HEADROOM); node == Anonymous {
		pool = C.pool_anonymous(cName, C.uint(mbufs), C.uint(cache), size)
	} else {
		pool = C.rte_pktmbuf_pool_create(cName, C.uint(mbufs), C.uint(cache), 0, size, C.int(node))
	}
	if pool == nil {
		return Pool{}, lastError()
	}
	return Pool{pool}, nil
}

// InUse returns how many mbufs are neither in the pool nor in a thread's cache.
func (p Pool) InUse() int { return int(call(lcoreInUse, uintptr(unsafe.Pointer(p.c)), 0, nil)) }

// Make returns an mbuf that holds a copy of a frame, or 0 if there is none to spare.
func (p Pool) Make(frame []byte) Mbuf {
	return Mbuf(call(lcoreMake, uintptr(unsafe.Pointer(p.c)), uintptr(len(frame)), unsafe.SliceData(frame)))
}

// Copy returns a copy of the whole chain, or 0 if there is no mbuf to spare.
func (m Mbuf) Copy() Mbuf { return Mbuf(call(lcoreCopy, uintptr(m), 0, nil)) }

// field reads an mbuf straight from Go, at an offset that the C compiler gave.
func field[T any](m Mbuf, offset uintptr) T {
	return *(*T)(unsafe.Add(*(*unsafe.Pointer)(unsafe.Pointer(&m)), offset))
}

// Data returns the bytes of this segment.
func (m Mbuf) Data() []byte {
	start := unsafe.Add(field[unsafe.Pointer](m, C.MBUF_BUF_ADDR), field[uint16](m, C.MBUF_DATA_OFF))
	size := field[uint16](m, C.MBUF_DATA_LEN)
	return (*[1 << 16]byte)(start)[:size:size]
}

// Length returns the size of the whole chain that starts here.
func (m Mbuf) Length() uint32 { return field[uint32](m, C.MBUF_PKT_LEN) }

// Next returns the next segment, or 0.
func (m Mbuf) Next() Mbuf { return field[Mbuf](m, C.MBUF_NEXT) }

// GoodChecksums returns whether the device has verified the IP and the
// transport checksum.
func (m Mbuf) GoodChecksums() (ip, transport bool) {
	flags := field[uint64](m, C.MBUF_OL_FLAGS)
	return flags&C.RTE_MBUF_F_RX_IP_CKSUM_MASK == C.RTE_MBUF_F_RX_IP_CKSUM_GOOD,
		flags&C.RTE_MBUF_F_RX_L4_CKSUM_MASK == C.RTE_MBUF_F_RX_L4_CKSUM_GOOD
}

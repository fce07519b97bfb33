//go:build cgo

package dpdk

/*
#include "binding.h"
*/
import "C"

import (
	"sync/atomic"
	"syscall"
	"unsafe"
)

// UseSocket makes the Queue use a packet socket in place of a port. The socket
// must have PACKET_VNET_HDR and PACKET_AUXDATA on. Received frames are as they would
// be on a wire: checksums are finished, offloaded frames are cut into segments, and
// VLAN tags are put back. With the zero Pool, the Queue can only transmit.
func (q Queue) UseSocket(fd int, pool Pool) error {
	if q.c.socket = C.socket_new(C.int(fd), pool.c); q.c.socket == nil {
		return syscall.ENOMEM
	}
	return nil
}

// LimitFrames makes the Queue refuse to transmit a frame of more than size bytes.
func (q Queue) LimitFrames(size int) { q.c.frame_limit = C.uint32_t(size) }

// Pause keeps every Exchange that starts from now on away from the device: it
// receives nothing, and refuses what it is to transmit. Any thread may call it.
func (q Queue) Pause() { atomic.StoreUint32((*uint32)(unsafe.Pointer(&q.c.paused)), 1) }

// Resume undoes Pause. A device that was probed again may be another Port.
func (q Queue) Resume(port Port) {
	q.c.port = port.id()
	atomic.StoreUint32((*uint32)(unsafe.Pointer(&q.c.paused)), 0)
}

// Refused returns how many of the Unsent frames were not lost to a full queue.
func (q Queue) Refused() uint64 { return uint64(q.c.refused) }

// Losses returns the Queue's counts. Any thread may call it.
func (q Queue) Losses() QueueLosses {
	load := func(counter *C.uint64_t) uint64 { return atomic.LoadUint64((*uint64)(unsafe.Pointer(counter))) }
	return QueueLosses{load(&q.c.too_large), load(&q.c.largest), load(&q.c.rx_unreadable), load(&q.c.rx_no_mbuf)}
}

//go:build cgo

package dpdk

/*
#cgo noescape lcore_call_by_cgo
#cgo nocallback lcore_call_by_cgo

#include "lcore.h"
*/
import "C"

import (
	"unsafe"

	"classifier/internal/nowait"
)

// The functions of lcore.h.
var (
	lcoreExchange = C.lcore_exchange
	lcoreMake     = C.lcore_make
	lcoreCopy     = C.lcore_copy
	lcoreInUse    = C.lcore_in_use
)

// call calls one of them, from an lcore or from any goroutine.
func call(function unsafe.Pointer, a, b uintptr, data *byte) uintptr {
	if result, called := nowait.CallC(function, a, b, unsafe.Pointer(data)); called {
		return result
	}
	return callByCgo(function, a, b, data)
}

//go:noinline
//nowait:never
func callByCgo(function unsafe.Pointer, a, b uintptr, data *byte) uintptr {
	return uintptr(C.lcore_call_by_cgo((*C.lcore_call)(function), C.uintptr_t(a), C.uintptr_t(b), (*C.uint8_t)(data)))
}

// TraceFaults makes a crash in C on the calling thread print the C functions and
// then the Go functions that led to it. The thread must be locked until it ends, and
// be about to call nowait.Run.
func TraceFaults() {
	if nowait.Supported {
		C.lcore_trace_faults()
	}
}

package nowait

import (
	"sync/atomic"
	"unsafe"
)

const pageSize = 4096

// Prefault makes the kernel provide the pages of a new slice now. Otherwise the
// first write to each would stop an lcore in the kernel, where it can have to wait
// for a lock or for free memory. Nothing else may be using the slice yet.
func Prefault[T any](s []T) {
	if len(s) == 0 {
		return
	}
	start, size := unsafe.Pointer(&s[0]), uintptr(len(s))*unsafe.Sizeof(s[0])
	for at := -uintptr(start) % 4; at+4 <= size; at += pageSize - (uintptr(start)+at)%pageSize {
		atomic.AddUint32((*uint32)(unsafe.Add(start, at)), 0)
	}
}

// PrefaultStack does the same for as much stack as an lcore and its drivers use.
// Call it inside Run.
//
//go:noinline
func PrefaultStack() { touchStack(4) }

//go:noinline
func touchStack(depth int) byte {
	var frame [64 << 10]byte
	if depth > 1 {
		frame[depth] = touchStack(depth - 1)
	}
	return frame[depth+1]
}

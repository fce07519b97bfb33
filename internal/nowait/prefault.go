package nowait

import (
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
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

// AdviseHugepages asks for transparent hugepages for a large new slice that an lcore will read at random.
// Call it before Prefault.
func AdviseHugepages[T any](s []T) {
	const hugepage = 2 << 20
	bytes := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), uintptr(len(s))*unsafe.Sizeof(s[0]))
	if skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(s))) % hugepage); len(bytes) >= skip+hugepage {
		_ = unix.Madvise(bytes[skip:][:(len(bytes)-skip)&^(hugepage-1)], unix.MADV_HUGEPAGE) // only advice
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

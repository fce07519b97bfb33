package flow

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugepage = 2 << 20

// Memory says where a table's memory comes from.
type Memory struct {
	// Hugepages tries reserved hugepages before transparent ones.
	Hugepages bool
	// Node is the NUMA node to prefer, if Bind is set.
	Bind bool
	Node int
	// Resident takes every page at the start, so that no packet waits for one.
	Resident bool
}

// region is memory outside the Go heap, which the collector never scans.
type region struct {
	bytes []byte
	huge  bool
}

func roundUp(size uint64) uint64 { return (size + hugepage - 1) &^ (hugepage - 1) }

func (m Memory) reserve(size uint64) (region, error) {
	const access, private = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_PRIVATE | unix.MAP_ANONYMOUS
	var r region
	var err error
	if m.Hugepages {
		// A 1 GB page is the last resort, as most of it may be wasted.
		for _, pages := range []struct{ flag, size uint64 }{{unix.MAP_HUGE_2MB, hugepage}, {unix.MAP_HUGE_1GB, 1 << 30}} {
			whole := (size + pages.size - 1) &^ (pages.size - 1)
			if r.bytes, err = unix.Mmap(-1, 0, int(whole), access, private|unix.MAP_HUGETLB|int(pages.flag)); err == nil {
				r.huge = true
				break
			}
		}
	}
	if !r.huge {
		if r.bytes, err = unix.Mmap(-1, 0, int(roundUp(size)), access, private|unix.MAP_NORESERVE); err != nil {
			return r, fmt.Errorf("cannot map %d MB for the flow table (%w): lower max_flows", size>>20, err)
		}
		if m.Resident {
			_ = unix.Madvise(r.bytes, unix.MADV_HUGEPAGE) // only advice
		}
	}
	if m.Bind && m.Node >= 0 && m.Node < 64 {
		// Only a preference, which a container may refuse.
		const preferred = 1
		nodes := uint64(1) << m.Node
		_, _, _ = unix.Syscall6(unix.SYS_MBIND, uintptr(unsafe.Pointer(&r.bytes[0])), uintptr(len(r.bytes)),
			preferred, uintptr(unsafe.Pointer(&nodes)), 65, 0)
	}
	return r, nil
}

// populate takes the pages without changing them, so an lcore may be using them.
func (r region) populate() {
	// In steps, since the kernel holds a lock that page faults elsewhere may need.
	for rest := r.bytes; len(rest) > 0; {
		step := min(len(rest), 8*hugepage)
		if r.huge {
			step = len(rest)
		}
		_ = unix.Madvise(rest[:step], unix.MADV_POPULATE_WRITE) // before Linux 5.14, first use takes them
		rest = rest[step:]
	}
}

func (r region) release() {
	if r.bytes != nil {
		_ = unix.Munmap(r.bytes) // fails only on an address that we did not map
	}
}

func sizeOf[T any](n int) uint64 {
	var zero T
	return uint64(n) * uint64(unsafe.Sizeof(zero))
}

// carve takes n values off the front of memory. T holds no pointers.
func carve[T any](memory *[]byte, n int) []T {
	values := unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(*memory))), n)
	*memory = (*memory)[sizeOf[T](n):]
	return values
}

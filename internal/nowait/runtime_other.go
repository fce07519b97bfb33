//go:build !(linux && amd64 && cgo && go1.26 && !go1.27 && !race && !purego && !asan && !msan)

package nowait

import (
	"sync/atomic"
	"time"
	"unsafe"
)

// Supported reports whether Run frees its loop from the runtime in this build.
const Supported = false

// Run calls loop as any goroutine would, so the runtime pauses it now and then.
func Run(loop func()) { loop() }

// CallC does nothing in this build, and returns false.
func CallC(_ unsafe.Pointer, _, _ uintptr, _ unsafe.Pointer) (result uintptr, called bool) {
	return 0, false
}

// Quiescent reports that the reader has let go of all that it has loaded.
func (r *Reader) Quiescent() { atomic.AddUint64(&r.rounds, 1) }

var started = time.Now()

func nanotime() int64 { return int64(time.Since(started)) }

func cycles() uint64 { return 0 }

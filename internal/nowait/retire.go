package nowait

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Reader is a thread whose stack the collector does not scan. It reports each
// moment at which it holds no pointer that it took from shared memory earlier.
type Reader struct {
	_      [64]byte
	rounds atomic.Uint64
	_      [56]byte
}

var readers struct {
	sync.Mutex
	all []*Reader
}

// NewReader registers a reader. Close it when its loop has ended.
func NewReader() *Reader {
	r := new(Reader)
	readers.Lock()
	defer readers.Unlock()
	readers.all = append(readers.all, r)
	return r
}

// Quiescent reports that the reader has let go of all that it has loaded.
func (r *Reader) Quiescent() { r.rounds.Add(1) }

// Close unregisters the reader.
func (r *Reader) Close() {
	readers.Lock()
	defer readers.Unlock()
	readers.all = slices.DeleteFunc(slices.Clone(readers.all), func(other *Reader) bool { return other == r })
}

func registered() []*Reader {
	readers.Lock()
	defer readers.Unlock()
	return readers.all
}

// Synchronize returns once no reader can still use what was unpublished before the call.
func Synchronize() {
	for _, r := range registered() {
		for start := r.rounds.Load(); r.rounds.Load() == start && slices.Contains(registered(), r); {
			time.Sleep(200 * time.Microsecond)
		}
	}
}

// Retire keeps a value that has just been unpublished from the collector until no
// reader can still use it. It does not wait.
func Retire(value any) {
	if len(registered()) > 0 {
		go func() {
			Synchronize()
			runtime.KeepAlive(value)
		}()
	}
}

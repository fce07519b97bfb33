package nowait

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Reader is a thread whose stack the collector does not scan. It reports each
// moment at which it holds no pointer that it took from shared memory earlier.
type Reader struct {
	_      [64]byte
	rounds uint64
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
		// The first report may have been on its way already. The second ends a whole
		// round that began after this call did.
		for start := atomic.LoadUint64(&r.rounds); atomic.LoadUint64(&r.rounds)-start < 2 && slices.Contains(registered(), r); {
			time.Sleep(200 * time.Microsecond)
		}
	}
}

// Retire keeps a value that has just been unpublished from the collector until no
// reader can still use it. It does not wait.
func Retire(value any) {
	if len(registered()) == 0 {
		return
	}
	held := new(atomic.Pointer[any])
	held.Store(&value)
	go func() {
		Synchronize()
		// This store's write barrier marks the value for a collection that is under
		// way, which may have missed a copy that a reader stored without one.
		held.Store(nil)
	}()
}

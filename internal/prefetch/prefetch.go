// Package prefetch starts to fetch many cache lines at once, so that their misses overlap. Go has no
// instruction for that, and a call into assembly for each line would cost more than it saves.
package prefetch

import "unsafe"

// List collects addresses. It does not keep them alive, and need not, since a prefetch cannot fault.
type List struct {
	addresses [maxLines]uintptr
	count     uint
}

// maxLines is enough for three lines for each frame of a burst. Later addresses take the place of earlier ones.
const maxLines = 256

// Add adds the cache line in which a value starts.
func Add[T any](l *List, value *T) {
	l.addresses[l.count%maxLines] = uintptr(unsafe.Pointer(value))
	l.count++
}

// Fetch starts to fetch the lines, on processors for which there is assembly.
func (l *List) Fetch() {
	if l.count > 0 {
		fetchLines(&l.addresses[0], int(min(l.count, maxLines)))
	}
}

package nowait

import "unsafe"

// An lcore's thread has no processor of Go's, so it cannot run the collector's
// write barrier. These functions store pointers without one. That is safe while
// both of the following hold:
//
//   - Something that the collector sees keeps the new value alive during the store.
//   - No other goroutine depends on the overwritten pointer to keep its target
//     alive. One that takes pointers out of a slot clears the slot before it gives it back.
//
// Where Run is an ordinary call, they are ordinary stores.

// SetPointer is *dst = p.
func SetPointer[T any](dst **T, p *T) {
	if !Supported || never() {
		*dst = p
		return
	}
	*(*uintptr)(unsafe.Pointer(dst)) = uintptr(unsafe.Pointer(p))
}

// SetSlice is *dst = s.
func SetSlice[T any](dst *[]T, s []T) {
	if !Supported || never() {
		*dst = s
		return
	}
	words := (*[3]uintptr)(unsafe.Pointer(dst))
	words[0], words[1], words[2] = uintptr(unsafe.Pointer(unsafe.SliceData(s))), uintptr(len(s)), uintptr(cap(s))
}

// Set is *dst = *src, for a type of any shape that holds pointers.
func Set[T any](dst, src *T) {
	if !Supported || never() {
		*dst = *src
		return
	}
	// Go's copy moves each aligned word whole, so the collector sees no half of a pointer.
	size := unsafe.Sizeof(*dst)
	copy(unsafe.Slice((*byte)(unsafe.Pointer(dst)), size), unsafe.Slice((*byte)(unsafe.Pointer(src)), size))
}

// never guards an ordinary store that escape analysis sees and the optimizer then
// removes. Without it, the value might be left on a stack that later moves.
func never() bool {
	zero := 0
	zero++
	return zero == 0
}

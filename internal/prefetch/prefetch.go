// Package prefetch starts to fetch memory that another CPU has read and that this one will soon write.
// Go has no instruction for that.
package prefetch

import "unsafe"

// ForWriting starts to fetch a value, on processors for which there is assembly.
func ForWriting[T any](value *T) { fetchLines(unsafe.Pointer(value), int(unsafe.Sizeof(*value))) }

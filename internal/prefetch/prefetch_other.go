//go:build !amd64 || purego

package prefetch

import "unsafe"

func fetchLines(unsafe.Pointer, int) {}

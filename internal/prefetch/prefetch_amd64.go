//go:build !purego

package prefetch

import "unsafe"

// fetchLines is written by dataplane/internal/generate.
//
//go:noescape
func fetchLines(start unsafe.Pointer, size int)

//go:build !purego

package prefetch

// fetchLines is written by dataplane/internal/generate.
//
//go:noescape
func fetchLines(addresses *uintptr, n int)

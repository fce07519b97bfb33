//go:build !amd64 || purego

package prefetch

func fetchLines(*uintptr, int) {}

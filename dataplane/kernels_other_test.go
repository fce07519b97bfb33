//go:build !amd64 || purego

package dataplane

func parsers() []func(*lanes, []Frame) { return []func(*lanes, []Frame){parse} }

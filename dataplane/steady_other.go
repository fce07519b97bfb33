//go:build !amd64 || purego

package dataplane

// Nothing calls these, since vector.Enabled is false.

func findSteady(s *fastPath, n int) uint64 { panic("no assembly") }

func passFound(s *fastPath, frames *Frame, i, end int) int { panic("no assembly") }

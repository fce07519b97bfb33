//go:build !purego

package dataplane

// parsers returns the fastest that this processor has, and the one that all have.
func parsers() []func(*lanes, []Frame) {
	return []func(*lanes, []Frame){parse, func(s *lanes, frames []Frame) { parseEach(s, frames, ^uint64(0)>>(64-len(frames))) }}
}

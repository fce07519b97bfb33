//go:build !purego

package dataplane

// findSteady returns the frames that passSteady would pass as the flows were loaded, given that they
// are Found, and leaves out those whose flow has its own timeout. It fills in their refreshes and verdicts.
// It takes no notice of guards and policers, but adds to s.guarded.
//
//go:noescape
func findSteady(s *fastPath, n int) uint64

// passFound does the rest of passSteady for such frames, from i to end. It stops early at one whose flow
// has been touched or whose count is full, and returns the number of the next frame.
//
//go:noescape
func passFound(s *fastPath, frames *Frame, i, end int) int

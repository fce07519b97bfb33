//go:build !purego

package dataplane

// findSteady returns the frames that passSteady would pass as the flows were loaded, given that they
// are Found, and leaves out those whose flow has its own timeout. It fills in their refreshes and verdicts.
// butForKind also has those whose verdict was cached for another kind of packet.
// It takes no notice of guards and policers, but adds to s.guarded.
//
//go:noescape
func findSteady(s *fastPath, n int) (steady, butForKind uint64)

// passFound does the rest of passSteady for such frames, from i to end. It stops early at one whose flow
// has been touched or whose count is full, and returns the number of the next frame.
//
//go:noescape
func passFound(s *fastPath, frames *Frame, i, end int) int

// findRule returns a bit for each of the first n frames whose cached verdict has a rule. Later bits mean nothing.
//
//go:noescape
func findRule(s *fastPath, n int, rule uint16) uint64

// findLengths is fastPath.inLength. Later bits than the first n mean nothing.
//
//go:noescape
func findLengths(s *fastPath, n int, low, width uint32) uint64

// copyAddresses is Engine.fillAddresses for the first n frames, whose keys have no scope.
//
//go:noescape
func copyAddresses(s *fastPath, list *[MaxBurst][2]uint64, n int, end uint32)

package parse

import "classifier/dataplane/flow"

type scratch struct{}

// Read fills the burst from 1 to MaxBurst frames.
func (b *Burst) Read(frames []Frame, seed *flow.Seed) { b.readPortable(frames, seed) }

//go:build !amd64 || purego

package parse

import (
	"classifier/dataplane/flow"
)

// Nothing calls these, since vector.Enabled is false.

func readEights(b *Burst, frames *Frame, i, end int) { panic("no assembly") }

func readIPv6(b *Burst, frames *Frame, seed *flow.Seed) { panic("no assembly") }

//go:build !purego

package parse

import (
	"classifier/dataplane/flow"
)

// readEights reads eight frames at a time into the elements from i on, until it reaches end. It adds
// the IPv4 frames to Parsed and Magic. It adds to V6 those that may be IPv6, and fills in their
// Origin and IPSize.
//
//go:noescape
func readEights(b *Burst, frames *Frame, i, end int)

// readIPv6 does the rest for the frames in V6, which is not 0, and takes out those whose UDP length is wrong.
//
//go:noescape
func readIPv6(b *Burst, frames *Frame, seed *flow.Seed)

//go:build !purego

package identify

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/parse"
	"classifier/internal/app"
	"classifier/wire"
)

// In all of these, which is not 0, and the bits of a result from n on mean nothing.

// keyTubes is keyMagic for the payloads that have a SPUD header and no binding to PLUS or UMTP. It
// returns the others.
//
//go:noescape
func keyTubes(b *Burst, frames *parse.Frame, id *Identifier, which uint64) uint64

// loadFlows is loadFlowsPortable.
//
//go:noescape
func loadFlows(b *Burst, entries *flow.Entry, n int, now uint32) uint64

// compareIPv6 is compareIPv6Portable.
//
//go:noescape
func compareIPv6(b *Burst, cold *flow.Cold, which uint64) uint64

// findQUICShort fills in the identity of each frame that fits id.short, and returns those frames.
//
//go:noescape
func findQUICShort(b *Burst, short *Identifier, n int, which uint64) uint64

// screenPayloads is screenPortable.
//
//go:noescape
func screenPayloads(b *Burst, id *Identifier, bulk *app.BulkTables, groups *[wire.ScreenGroups]uint64, which uint64) uint32

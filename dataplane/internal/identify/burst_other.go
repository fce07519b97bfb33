//go:build !amd64 || purego

package identify

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/parse"
	"classifier/internal/app"
	"classifier/wire"
)

// Nothing calls these, since vector.Enabled is false.

func keyTubes(b *Burst, frames *parse.Frame, id *Identifier, which uint64) uint64 {
	panic("no assembly")
}

func loadFlows(b *Burst, entries *flow.Entry, n int, now uint32) uint64 { panic("no assembly") }

func compareIPv6(b *Burst, cold *flow.Cold, which uint64) uint64 { panic("no assembly") }

func findQUICShort(b *Burst, short *Identifier, n int, which uint64) uint64 { panic("no assembly") }

func screenPayloads(b *Burst, id *Identifier, bulk *app.BulkTables, groups *[wire.ScreenGroups]uint64, which uint64) uint32 {
	panic("no assembly")
}

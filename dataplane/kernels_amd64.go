//go:build !purego

package dataplane

import (
	"unsafe"

	"classifier/dataplane/flow"
	"classifier/wire"
)

// parse is parsePortable. Frames is not empty.
//
//go:noescape
func parse(s *lanes, frames []Frame) (unread int)

// passSteady is passSteadyPortable. The i-th frame exists.
//
//go:noescape
func passSteady(s *lanes, frames []Frame, i int) int

// The assembler sees only this package's names, and the linter does not see its use of them.
//
//nolint:unused
const (
	asmKeyAddrs      = unsafe.Offsetof(flow.Key{}.Addrs)
	asmKeyID         = unsafe.Offsetof(flow.Key{}.ID)
	asmKeyPorts      = unsafe.Offsetof(flow.Key{}.Ports) // Kind is the next byte, in an Entry too
	asmKeyKind       = unsafe.Offsetof(flow.Key{}.Kind)
	asmEntryAddrs    = unsafe.Offsetof(flow.Entry{}.Addrs)
	asmEntryID       = unsafe.Offsetof(flow.Entry{}.ID)
	asmEntryPorts    = unsafe.Offsetof(flow.Entry{}.Ports)
	asmEntryFlags    = unsafe.Offsetof(flow.Entry{}.Flags)
	asmEntryDeadline = unsafe.Offsetof(flow.Entry{}.Deadline)
	asmEntryLast     = unsafe.Offsetof(flow.Entry{}.Last)
	asmEntryTraffic  = unsafe.Offsetof(flow.Entry{}.Traffic)
	asmEntryCache    = unsafe.Offsetof(flow.Entry{}.Cache)
	asmColdWide      = unsafe.Offsetof(flow.Cold{}.Wide)
	asmViewEntries   = unsafe.Offsetof(flow.View{}.Entries)
	asmViewCold      = unsafe.Offsetof(flow.View{}.Cold)
	asmViewWatched   = unsafe.Offsetof(flow.View{}.Watched)

	asmPlain, asmTube, asmV6 = flow.Plain, flow.Tube, flow.V6
	asmConfirmed             = flow.Confirmed
	asmOnePacket, asmFull    = flow.OnePacket, flow.TrafficFull
	asmClassSPUD             = wire.ClassSPUD
	asmEthernet              = wire.LinkEthernet
)

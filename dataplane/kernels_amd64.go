//go:build !purego

package dataplane

import (
	"unsafe"

	"golang.org/x/sys/cpu"

	"classifier/dataplane/flow"
	"classifier/wire"
)

var useAVX512 = cpu.X86.HasAVX512BW && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VBMI

// parse is parsePortable.
func parse(s *lanes, frames []Frame) {
	rest := ^uint64(0) >> (64 - len(frames))
	if useAVX512 && len(frames) >= 8 {
		rest &^= parseEights(s, frames, shuffles)
	}
	if rest != 0 {
		parseEach(s, frames, rest)
	}
}

// parseEach parses the frames that have a bit in which.
//
//go:noescape
func parseEach(s *lanes, frames []Frame, which uint64)

// parseEights parses eight frames at a time, and returns a bit for each that it
// has done: untagged IPv4, from the first frame's port. It spoils other lanes.
//
//go:noescape
func parseEights(s *lanes, frames []Frame, tables *shuffleTables) (done uint64)

// parseEights loads this part of each frame: up to the end of a SPUD header, from
// where the payload's first word is aligned.
const (
	windowStart = 10
	windowEnd   = 14 + wire.IPv4Header + wire.UDPHeader + wire.SPUDSize
)

// shuffleTables say which byte or word goes where.
type shuffleTables struct {
	fields [4][2][8]uint8 // four numbers from each of two windows
	heads  [16]uint32     // the payloads' first words
	swap   [16][4]uint8   // puts those in order
	frames [8][2]uint32   // the length, and the word at Link, of each Frame
	blank  [64]uint8      //nolint:unused // stands in for a frame shorter than the window
}

var shuffles = func() *shuffleTables {
	const zero, payload = windowStart + 63, windowEnd - wire.SPUDSize
	t := new(shuffleTables)
	for field, from := range [4][8]uint8{ // the lowest byte first
		{33, 32, 31, 30, 29, 28, 27, 26},   // the addresses
		{37, 36, 35, 34, 39, 38, 17, 16},   // the ports, the UDP length and the IP length
		{53, 52, 51, 50, 49, 48, 47, 46},   // the tube ID
		{12, 13, 14, 20, 21, 23, 54, zero}, // EtherType, version, fragment field, protocol, SPUD flags
	} {
		for i, at := range from {
			t.fields[field][0][i], t.fields[field][1][i] = at-windowStart, at-windowStart+64
		}
	}
	for i := range uint8(16) {
		t.heads[i] = [4]uint32{(payload - windowStart) / 4, 15, 16 + (payload-windowStart)/4, 15}[i%4]
		t.swap[i] = [4]uint8{i%4*4 + 3, i%4*4 + 2, i%4*4 + 1, i % 4 * 4}
	}
	for i := range t.frames {
		at := uintptr(i) * unsafe.Sizeof(Frame{})
		t.frames[i] = [2]uint32{uint32(at+unsafe.Offsetof(Frame{}.Data)+8) / 4, uint32(at+unsafe.Offsetof(Frame{}.Link)) / 4}
	}
	return t
}()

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
	asmSpread                = flow.Spread
	asmConfirmed             = flow.Confirmed
	asmOnePacket, asmFull    = flow.OnePacket, flow.TrafficFull
	asmClassSPUD             = wire.ClassSPUD
	asmEthernet              = wire.LinkEthernet
)

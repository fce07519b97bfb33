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
// has done: untagged, and from the first frame's port. It spoils other lanes.
//
//go:noescape
func parseEights(s *lanes, frames []Frame, tables *shuffleTables) (done uint64)

// parseEights loads this part of each frame: up to the end of a SPUD header, from
// where the payload's first word is aligned. For IPv6 it then loads a wide one.
const (
	windowStart = 10
	windowEnd   = 14 + wire.IPv4Header + wire.UDPHeader + wire.SPUDSize
	wideStart   = 18
	wideEnd     = 14 + wire.IPv6Header + wire.UDPHeader + wire.SPUDSize
)

// shuffleTables say which byte or word goes where.
type shuffleTables struct {
	fields, wideFields, addresses numbers

	heads   [16]uint32          // the payloads' first words
	swap    [16][4]uint8        // puts those in order
	frames  [8][2]uint32        // the length, and the word at Link, of each Frame
	blank   [64]uint8           //nolint:unused // stands in for a frame shorter than the window
	present [wideEnd + 1]uint64 // the wide window's bytes, by the frame's length
}

// numbers takes four numbers from each of two windows.
type numbers [4][2][8]uint8

// numbersAt takes the place in the frame of each byte, the lowest first. 0 gives a zero.
func numbersAt(start uint8, places [4][8]uint8) (n numbers) {
	for number, from := range places {
		for i, at := range from {
			at = min(at-start, 63) // no window reaches 63
			n[number][0][i], n[number][1][i] = at, at+64
		}
	}
	return n
}

var shuffles = func() *shuffleTables {
	const payload = windowEnd - wire.SPUDSize
	t := &shuffleTables{
		fields: numbersAt(windowStart, [4][8]uint8{
			{33, 32, 31, 30, 29, 28, 27, 26}, // the addresses
			{37, 36, 35, 34, 39, 38, 17, 16}, // the ports, the UDP length and the IP length
			{53, 52, 51, 50, 49, 48, 47, 46}, // the tube ID
			{12, 13, 14, 20, 21, 23, 54},     // EtherType, version, fragment field, protocol, SPUD flags
		}),
		wideFields: numbersAt(wideStart, [4][8]uint8{
			{57, 56, 55, 54, 59, 58, 19, 18}, // the ports and the two lengths
			{73, 72, 71, 70, 69, 68, 67, 66}, // the tube ID
			{65, 64, 63, 62},                 // the payload's first word
			{6: 74},                          // SPUD flags
		}),
		addresses: numbersAt(wideStart, [4][8]uint8{
			{29, 28, 27, 26, 25, 24, 23, 22}, {37, 36, 35, 34, 33, 32, 31, 30},
			{45, 44, 43, 42, 41, 40, 39, 38}, {53, 52, 51, 50, 49, 48, 47, 46},
		}),
	}
	for length := wideStart; length <= wideEnd; length++ {
		t.present[length] = 1<<(length-wideStart) - 1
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

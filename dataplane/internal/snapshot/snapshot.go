// Package snapshot reads and writes version 2 of the flow file. It knows nothing of a flow
// table, and the numbers in the file are its own, whatever the table's become.
//
// A file is a header and then blocks. Fixed-size numbers are big-endian.
//
//	header: "CLSFLOWS" | version (4) | cookie secret (32) | kind (1) | app version (1) | CRC-32C (4)
//	block:  size of the records (4) | time (8) | records | CRC-32C of all that (4)
//
// A file of kind 0 is a journal. It grows by whole blocks, and a later record for a slot replaces
// an earlier one. A file of kind 1 was written at a stop. It has each flow once, and ends with
// an empty block.
//
// A block can be read by itself. A record is these fields, where n is a varint of package
// encoding/binary and d is a signed one:
//
//	d   the slot, less that of the record before
//	n   0 if the slot's flow has ended, and then no more follows; else the number of its Profile,
//	    counted from 1 in this block. A new number is followed by the Profile's fields in order:
//	    numbers as n, and each name as its length (n) and its bytes.
//	    the source and destination addresses (4 or 16 each), and the two ports (2 each)
//	    the ID (8), unless the flow is a 5-tuple
//	n   packets and bytes from the source, then from the destination
//	d   Started less that of the record before, Last less Started, and unless Active, Expires less Last
//	    and as the flags say: Declared (4 each), Memory (8), HopMAC (6), ServerName and ALPN (as names)
package snapshot

import (
	"encoding/binary"
	"hash/crc32"
)

// Magic and a version of four bytes begin a flow file of any version.
const (
	Magic   = "CLSFLOWS"
	Version = 2
)

const (
	headerSize      = len(Magic) + 4 + 32 + 1 + 1 + crc32.Size
	blockHeaderSize = 4 + 8
	// A block ends with the record that takes it past blockSize.
	blockSize    = 64 << 10
	maxBlockSize = 2 * blockSize
	// maxName is more than any name has.
	maxName = 4096
)

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Header is what a file says of itself.
type Header struct {
	Secret  [32]byte
	Stopped bool // it is no journal
	// AppVersion says what the flows' State and Memory mean for a 5-tuple.
	AppVersion uint8
}

// The sorts of flow.
const (
	Tuple = iota + 1
	Tube
	Association
)

// Flags are the yes-or-no facts of a flow.
type Flags uint32

// The flags. New ones go at the end.
const (
	IPv6   Flags = 1 << iota
	Active       // it lives until the journal says otherwise, and has no Expires
	Confirmed
	Closing
	QUIC
	HasClass
	HasApp
	Signature // Class names a signature
	AnyPort
	AnyHost
	SrcIsClient // of QUIC
	DstIsClient
	Scoped // by strict_flows
	HasDeclared
	HasMemory
	HasHop
	HasNames
)

// Profile is what many flows have in common. A name that is not known is empty.
type Profile struct {
	Sort            uint8
	State           uint8 // of a tube, or of a 5-tuple's app
	Flags           Flags
	Timeout         uint32 // the flow's own, in milliseconds, or 0
	VLAN, InnerVLAN uint16

	Rule, Class, App string
	// Ports. ScopePort is one of the pair to which strict_flows ties the flow.
	In, Out, ScopePort, HopPort string
}

func (p *Profile) names() [7]*string {
	return [...]*string{&p.Rule, &p.Class, &p.App, &p.In, &p.Out, &p.ScopePort, &p.HopPort}
}

// Flow is one record.
type Flow struct {
	// Slot is the flow's place in the table of the process that wrote the file.
	Slot uint64
	// Profile is nil where the slot's flow has ended. In what a Reader gives, flows of one
	// block with equal profiles have the same pointer.
	Profile *Profile

	Src, Dst         [16]byte // an IPv4 address is in the last four bytes
	SrcPort, DstPort uint16
	ID               uint64    // the tube ID or the token
	Traffic          [4]uint64 // packets and bytes from Src, then from Dst
	// In Unix milliseconds.
	Started, Last, Expires int64

	Declared         [2]uint32
	Memory           uint64
	HopMAC           [6]byte
	ServerName, ALPN []byte
}

// addressStart is where an address begins in its 16 bytes.
func (f Flags) addressStart() int {
	if f&IPv6 != 0 {
		return 0
	}
	return 12
}

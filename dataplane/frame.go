package dataplane

import (
	"classifier/internal/app"
	"classifier/ruleset"
	"classifier/wire"
)

// MaxBurst is the most frames that Process takes at once.
const MaxBurst = 64

// NoPort stands where there is no port.
const NoPort = 0xff

// Port is what the engine knows of a port.
type Port struct {
	Name string
	Zone ruleset.Zone
	Peer uint8 // an index, or NoPort if it only monitors
	// Spread is whether several lcores receive from it.
	Spread bool
}

// Frame is one frame of a burst. The caller fills all but the Verdict.
type Frame struct {
	// Data is the whole frame, or what a snap length left of it. Process may
	// rewrite its destination MAC address and its DSCP.
	Data []byte
	// Tag is the caller's own name for the frame: see Held.
	Tag    uintptr
	Length uint32 // on the wire
	Link   wire.Link
	Port   uint8
	Marks  Marks

	Verdict
}

// Marks are what is already known of a frame. They travel with it between lcores.
type Marks uint8

// The marks. The caller sets the first two from the NIC's report. A NIC's "bad"
// is not taken on trust: some say it of a surplus area or an absent checksum. Its
// "good" is believed only of plain IP and UDP.
const (
	IPChecksumGood Marks = 1 << iota
	UDPChecksumGood

	gathered    // a fragment that is on the lcore that sees all its datagram's pieces
	onOwner     // it is on the lcore that owns its flow
	waited      // it was Held
	orphaned    // it was Held, and its wait ran out
	checksummed // a fragment whose IP checksum has been dealt with
)

// Fate is what the caller must do with a frame.
type Fate uint8

// The fates.
const (
	// Passed frames leave by the port To, unless that is NoPort.
	Passed Fate = iota
	Dropped
	// HandedOver frames go, with their Marks, to the engine of the lcore To.
	HandedOver
	// Held frames wait for their datagram's first piece, or for their QUIC hello to be
	// read. The engine keeps only the Tag, which Released gives back after this or a
	// later call of Process.
	Held
)

// Verdict is the engine's answer for a frame. Only Fate and To mean anything
// unless the frame is Passed or Dropped.
type Verdict struct {
	Fate   Fate
	Class  wire.Class
	Rule   uint16 // see Policy.RuleName
	Reason Reason
	To     uint8
	Mirror uint8 // a port that gets a copy, or NoPort

	app app.ID
}

// isDatagram reports whether the frame is a UDP datagram or the first piece of one.
func (v *Verdict) isDatagram() bool {
	return v.Class != wire.ClassNonUDP && v.Class != wire.ClassMalformed && v.Class != wire.ClassFragment
}

// Waiting is a Held frame. Submit it again with the same Port and these Marks.
type Waiting struct {
	Tag   uintptr
	Port  uint8
	Marks Marks
}

// Generated is a frame that the engine has made, to leave by a port.
type Generated struct {
	Data []byte
	Port uint8
}

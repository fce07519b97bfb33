// Package endpoint is the end hosts' half of SPUD, PLUS, UDP magic numbers and
// UDP options: a Probe that asks and an Echo that answers. The UMTP tunnel is in
// package umtp.
//
// It uses ordinary sockets and knows nothing of DPDK. The protocols themselves,
// a file for each, touch no socket.
package endpoint

import "encoding/binary"

// Protocol is what a probe or an echo speaks.
type Protocol string

// The protocols.
const (
	SPUD    Protocol = "spud"
	PLUS    Protocol = "plus"
	Magic   Protocol = "magic"
	Options Protocol = "options"
)

var be = binary.BigEndian

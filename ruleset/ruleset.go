// Package ruleset turns YAML or JSON into a checked, immutable value that
// decides which rule a packet takes.
//
// Nothing that the packet path calls here allocates or writes. It knows nothing
// of flows, and of ports only their names.
package ruleset

import (
	"net/netip"
	"time"

	"classifier/internal/addrset"
	"classifier/internal/yamldoc"
	"classifier/wire"
)

// Set is a compiled ruleset. Nothing may change it.
type Set struct {
	// Source is the text that it was compiled from, as UTF-8.
	Source []byte

	// Rules ends with one named "default" that matches everything.
	Rules      []Rule
	NonUDP     Action // Pass or Drop
	Dialect    wire.Dialect
	Timeouts   Timeouts
	Signatures []Signature // the i-th has the class wire.FirstSignature + i
	Fragments  FragmentMode
	Checksums  ChecksumMode
	SPUD       SPUD
	ResetHints bool // tell both ends when a PLUS association's timer fires
	Generated  Generated

	// StrictFlows ties each flow to its VLANs, its ports and the zones of its ends.
	StrictFlows bool
	// Essential is `non_udp: essential`, under which NonUDP is Drop.
	Essential bool
	// Sets are the address sets, in the order of their names.
	Sets []AddressSet

	// Bindings gives each port's class: ClassSPUD, ClassPLUS, ClassUMTP, a class
	// that is told by port, or ClassUDP for none.
	Bindings [1 << 16]wire.Class

	// UsesZones is whether any rule matches on `from`.
	UsesZones bool
	// UsesVLAN is whether any rule matches on `vlan`.
	UsesVLAN bool
	// UsesHello is whether any rule matches on `server_name` or `alpn`.
	UsesHello bool
	// MatchesOtherProtocols is whether any rule can match a packet that is not UDP.
	MatchesOtherProtocols bool

	// Quick is indexed by Zone, established (0 or 1) and class. It gives what
	// Match would where those three settle it, and Undecided elsewhere.
	Quick [2][2][256]uint16

	file         string
	classNames   []string // indexed by class; "" for a number not in use
	portUses     []portUse
	doubts       yamldoc.Report // the warnings that parsing found
	readsOptions bool

	kindTests kindTests
	front     front
	indexes   [2]indexes // for IPv4 and IPv6
}

// AddressSet is an entry under the key `sets`.
type AddressSet struct {
	Name string
	// Addresses are those that the ruleset itself gives, or nil. Rules test them
	// as well as Packet.Sets.
	Addresses *addrset.List

	text values
}

// Undecided is an entry of Set.Quick for which Match must be asked.
const Undecided = 0xffff

// Zone is the side of the appliance that a packet came from.
type Zone uint8

// The zones.
const (
	Outside Zone = iota
	Inside
)

// ZoneNames is indexed by Zone.
var ZoneNames = [...]string{"outside", "inside"}

func (z Zone) String() string { return ZoneNames[z] }

// Timeouts are how long state lives without a refresh.
type Timeouts struct {
	Unconfirmed, Confirmed, Closing time.Duration
	// Fragment is how long the pieces of one datagram may take to arrive.
	Fragment time.Duration
}

// Signature is a class of the user's own.
type Signature struct {
	Name    string
	Pattern wire.Pattern
	// Offset and End are where the value lies in the payload.
	Offset, End int

	text string
}

// FragmentMode is what happens to the pieces of a datagram.
type FragmentMode uint8

// The fragment modes.
const (
	FragmentsFirst FragmentMode = iota // all take the first piece's verdict
	FragmentsPass
	FragmentsDrop
)

// ChecksumMode is what happens to a packet with a bad IP or UDP checksum.
type ChecksumMode uint8

// The checksum modes.
const (
	ChecksumsIgnore ChecksumMode = iota
	ChecksumsCount
	ChecksumsDrop
)

// SPUD is what the appliance declares to the ends of a running tube. A zero
// value is not declared.
type SPUD struct {
	InactivityTimer bool
	Rates           bool // the limits of the rule's policer
	ECN             bool
	ICMP            bool
	// Reflect sends a declaration for a packet's sender onward, for the other
	// end to reflect.
	Reflect bool

	CookieKey    string // "cookie" or "token"
	Addr4, Addr6 netip.Addr
	MTU          uint64
	Latency      time.Duration
	TTL          uint8
	Description  string
	Version      string
	Notice       Notice
}

// Notice is text for the person at an endpoint.
type Notice struct {
	URL     string
	Warning []Translation
}

// Translation is a text in one language. The language "*" is the default.
type Translation struct {
	Language, Text string
}

// Generated limits the packets that the appliance makes itself.
type Generated struct {
	PacketsPerSecond uint64
	// RejectTo is indexed by Zone: whether `reject` answers senders there.
	RejectTo [2]bool
}

// Action is what a rule does with a datagram.
type Action uint8

// The actions. Those from Pass on let the datagram through.
const (
	Drop Action = iota
	Reject
	Pass
	Forward
	Balance
)

// ActionNames is indexed by Action.
var ActionNames = [...]string{"drop", "reject", "pass", "forward", "balance"}

func (a Action) String() string { return ActionNames[a] }

// Rule is one rule of a Set.
type Rule struct {
	Name string
	// Fingerprint is the same for two rules that have the same name and meaning.
	Fingerprint uint64
	Action      Action

	To       string    // the port of Forward
	Balancer *Balancer // of Balance
	Notice   Notice    // of Reject
	Police   *Police
	Mirror   string // a port, or ""
	Mark     bool
	DSCP     uint8
	LogEvery uint32 // log one packet in this many; 0 for none

	// Timeout is the life without a refresh of the flows that the rule begins, or
	// 0 for the ruleset's timeouts.
	Timeout time.Duration
	Replies Replies

	match   match
	unless  *match
	unnamed bool
	at      yamldoc.Position
}

// Replies says who may answer a flow that a rule begins.
type Replies uint8

// The values of the key `replies`.
const (
	RepliesSame    Replies = iota // only the address and port that were asked
	RepliesAnyPort                // the address that was asked, from any port
	RepliesAnyHost                // any address and port
)

var repliesNames = []string{"same", "any-port", "any-host"}

func (r Replies) String() string { return repliesNames[r] }

// Per says which packets share one limit.
type Per uint8

// The values of a policer's key `per`.
const (
	PerRule Per = iota
	PerFlow
	PerSrc
	PerDst
)

var perNames = []string{"rule", "flow", "src", "dst"}

func (p Per) String() string { return perNames[p] }

// Police is a rate limit. A rate of 0 does not limit.
type Police struct {
	PacketsPerSecond, BytesPerSecond uint64
	// Burst is how much may arrive at once, as time at the full rate.
	Burst   time.Duration
	PerFlow bool // whether Per is PerFlow
	Per     Per
	// Prefix4 and Prefix6 are how many leading bits of an address pick its limit,
	// for PerSrc and PerDst.
	Prefix4, Prefix6 uint8
	// BanSet is the index in Set.Sets of the set that a source joins for BanFor
	// when it passes the limit, or -1.
	BanSet int
	BanFor time.Duration

	banName string
}

// NextHop is a backend of a Balancer.
type NextHop struct {
	Port   string
	MAC    [6]byte
	Weight uint32

	serverID string // the bytes in its QUIC connection IDs, or ""
}

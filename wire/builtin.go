package wire

import (
	"math/bits"
	"slices"
)

// ClassQUIC is the one built-in class that also depends on its flow. It is the
// first of builtins.
const ClassQUIC = firstBuiltin

// builtin is all that the product knows of one built-in class. Rulesets, counters
// and made-up traffic take their classes from this table.
type builtin struct {
	name string

	// signature tells the class on any port. It sees only payloads whose first
	// two bytes are among first and second; a nil second allows any.
	signature     payloadTest
	first, second func(byte) bool
	// uncounted, if not 0, spares signature most payloads that are not this much
	// longer than their third and fourth bytes say.
	uncounted uint8
	// needs is how many bytes signature must have, if more than eight.
	needs int

	// header tells the class where either port is among ports.
	header payloadTest
	ports  []uint16

	// example appends a valid payload. Its server has the first of ports.
	example func([]byte, Example) []byte
}

// payloadTest looks at a payload of size bytes, of which p holds at least
// leastBuiltin. It must accept a payload whose missing bytes could make it valid
// only if those that are there are evidence enough.
type payloadTest func(p []byte, size int) bool

// leastBuiltin is the fewest bytes by which any class can be told.
const leastBuiltin = 4

// Signatures are tried before ports.
var builtins = [...]builtin{
	{name: "quic", signature: isQUICLong, first: between(0x80, 0xff), second: startsQUICVersion, ports: []uint16{443}, example: appendQUIC},
	{name: "stun", signature: isSTUN, first: between(0, 0x3f), uncounted: stunHeader, header: isTURNChannel, ports: []uint16{3478}, example: appendSTUN},
	{name: "dtls", signature: isDTLS, first: startsDTLS, second: startsDTLSVersion, needs: dtlsHeader, header: isDTLSUnified, ports: []uint16{5684, 5349}, example: appendDTLS},
	{name: "wireguard", signature: isWireGuard, first: between(1, 4), second: between(0, 0), needs: wireGuardHeader, ports: []uint16{51820}, example: appendWireGuard},
	{name: "dns", header: isDNS, ports: []uint16{53, 5353, 5355}, example: appendDNS},
	{name: "vxlan", header: isVXLAN, ports: []uint16{4789}, example: appendVXLAN},
	{name: "vxlan-gpe", header: isVXLANGPE, ports: []uint16{4790}, example: appendVXLANGPE},
	{name: "geneve", header: isGeneve, ports: []uint16{6081}, example: appendGeneve},
	{name: "gue", header: isGUE, ports: []uint16{6080}, example: appendGUE},
	{name: "gre-udp", header: isGRE, ports: []uint16{4754}, example: appendGRE},
	{name: "mpls-udp", header: isMPLS, ports: []uint16{6635}, example: appendMPLS},
	{name: "sctp-udp", header: isSCTP, ports: []uint16{9899}, example: appendSCTP},
	{name: "gtp-u", header: isGTPU, ports: []uint16{2152}, example: appendGTPU},
}

func between(low, high byte) func(byte) bool {
	return func(b byte) bool { return low <= b && b <= high }
}

// builtinSet has a bit for each entry of builtins.
type builtinSet uint32

// This fails to compile once builtins outgrows a builtinSet.
const _ builtinSet = 1 << (len(builtins) - 1)

// portSlots folds the ports into a table that stays in the first-level cache.
const portSlots = 1024

// builtinIndex says which entries a payload could fit.
type builtinIndex struct {
	first, second, uncounted [256]builtinSet
	port                     [portSlots]builtinSet
}

var candidates = indexBuiltins()

func indexBuiltins() (index builtinIndex) {
	for i, entry := range builtins {
		for b := 0; b < 256 && entry.signature != nil; b++ {
			if entry.first(byte(b)) {
				index.first[b] |= 1 << i
			}
			if entry.second == nil || entry.second(byte(b)) {
				index.second[b] |= 1 << i
			}
			if entry.uncounted == 0 || entry.uncounted == uint8(b) {
				index.uncounted[b] |= 1 << i
			}
		}
		for _, port := range entry.ports {
			if entry.header != nil {
				index.port[port%portSlots] |= 1 << i
			}
		}
	}
	return index
}

// Builtin returns the built-in class of a UDP payload, or ClassUDP. The
// payload has size bytes in all, of which a snap length or fragmentation may
// have left fewer. ClassQUIC means a long header.
func Builtin(payload []byte, size int, srcPort, dstPort uint16) Class {
	if len(payload) < leastBuiltin {
		return ClassUDP
	}
	started := candidates.first[payload[0]] & candidates.second[payload[1]] & candidates.uncounted[uint8(size)-payload[3]]
	for set := started; set != 0; set &= set - 1 {
		if i := bits.TrailingZeros32(uint32(set)); builtins[i].signature(payload, size) {
			return firstBuiltin + Class(i)
		}
	}
	// The destination port goes first: a tunnel's source port is only entropy.
	for _, port := range [2]uint16{dstPort, srcPort} {
		for set := candidates.port[port%portSlots]; set != 0; set &= set - 1 {
			i := bits.TrailingZeros32(uint32(set))
			if entry := &builtins[i]; slices.Contains(entry.ports, port) && entry.header(payload, size) {
				return firstBuiltin + Class(i)
			}
		}
	}
	return ClassUDP
}

// BuiltinHeader is the longest fixed header of a built-in class.
const BuiltinHeader = 16

// BuiltinUndecided reports whether the start of a payload, shorter than
// BuiltinHeader, has no class yet but may get one from the bytes that follow.
func BuiltinUndecided(start []byte, size int, srcPort, dstPort uint16) bool {
	if len(start) < leastBuiltin || Builtin(start, size, srcPort, dstPort) != ClassUDP {
		return false
	}
	started := candidates.first[start[0]] & candidates.second[start[1]]
	for i := range builtins {
		entry := &builtins[i]
		if started>>i&1 == 1 && len(start) < entry.needs ||
			entry.header != nil && (slices.Contains(entry.ports, srcPort) || slices.Contains(entry.ports, dstPort)) {
			return true
		}
	}
	return false
}

package wire

// The built-in classes. ClassQUIC is the only one that also depends on its flow.
const (
	ClassQUIC = firstBuiltin + iota
	ClassSTUN
	ClassDTLS
	ClassWireGuard
	ClassDNS
	ClassVXLAN
	ClassVXLANGPE
	ClassGeneve
	ClassGUE
	ClassGRE
	ClassMPLS
	ClassSCTP
	ClassGTPU
)

// builtin describes one built-in class. Rulesets, counters and generated traffic
// take their classes from this table. The tests themselves are called from
// BuiltinBound and hasHeader, so that the packet path makes no indirect call.
type builtin struct {
	name string

	// first and second are set for a class that has a signature, and accept the
	// bytes that it can start with. A nil second accepts any.
	first, second func(byte) bool
	// needs is how many bytes the signature test must have, if more than eight.
	needs int

	// byPort means that hasHeader tells the class where either port is among ports.
	byPort bool
	ports  []uint16

	// example appends a valid payload. Its server has the first of ports.
	example func([]byte, Example) []byte
}

// leastBuiltin is the fewest bytes by which any class can be told.
const leastBuiltin = 4

// builtins is in the order of the constants above.
var builtins = [...]builtin{
	{name: "quic", first: between(0x80, 0xff), second: startsQUICVersion, ports: []uint16{443}, example: appendQUIC},
	{name: "stun", first: between(0, 0x3f), byPort: true, ports: []uint16{3478}, example: appendSTUN},
	{name: "dtls", first: startsDTLS, second: startsDTLSVersion, needs: dtlsHeader, byPort: true, ports: []uint16{5684, 5349}, example: appendDTLS},
	{name: "wireguard", first: between(1, 4), second: between(0, 0), needs: wireGuardHeader, ports: []uint16{51820}, example: appendWireGuard},
	{name: "dns", byPort: true, ports: []uint16{53, 5353, 5355}, example: appendDNS},
	{name: "vxlan", byPort: true, ports: []uint16{4789}, example: appendVXLAN},
	{name: "vxlan-gpe", byPort: true, ports: []uint16{4790}, example: appendVXLANGPE},
	{name: "geneve", byPort: true, ports: []uint16{6081}, example: appendGeneve},
	{name: "gue", byPort: true, ports: []uint16{6080}, example: appendGUE},
	{name: "gre-udp", byPort: true, ports: []uint16{4754}, example: appendGRE},
	{name: "mpls-udp", byPort: true, ports: []uint16{6635}, example: appendMPLS},
	{name: "sctp-udp", byPort: true, ports: []uint16{9899}, example: appendSCTP},
	{name: "gtp-u", byPort: true, ports: []uint16{2152}, example: appendGTPU},
}

func between(low, high byte) func(byte) bool {
	return func(b byte) bool { return low <= b && b <= high }
}

// ToldByPort reports whether c is a built-in class that is told by an assigned
// port and a valid header, so that a binding can give it more ports. That
// includes STUN, for TURN's channels, and DTLS, for version 1.3's short records.
func (c Class) ToldByPort() bool {
	i := uint(c - firstBuiltin)
	return i < uint(len(builtins)) && builtins[i].byPort
}

// builtinSet has a bit for each entry of builtins.
type builtinSet uint32

// This fails to compile once builtins outgrows a builtinSet.
const _ builtinSet = 1 << (len(builtins) - 1)

// portSlots folds the ports into a table that stays in the first-level cache.
const portSlots = 1024

// builtinIndex says which entries a payload could fit.
type builtinIndex struct {
	first, second [256]builtinSet
	port          [portSlots]builtinSet
}

// assignment is an assigned port and its class.
type assignment struct {
	port  uint16
	class Class
}

var candidates, assignments = indexBuiltins()

func indexBuiltins() (index builtinIndex, ports [portSlots]assignment) {
	for i, entry := range builtins {
		for b := 0; b < 256 && entry.first != nil; b++ {
			if entry.first(byte(b)) {
				index.first[b] |= 1 << i
			}
			if entry.second == nil || entry.second(byte(b)) {
				index.second[b] |= 1 << i
			}
		}
		for _, port := range entry.ports {
			if !entry.byPort {
				break
			}
			if index.port[port%portSlots] != 0 {
				panic("wire: two assigned ports share a slot: raise portSlots")
			}
			index.port[port%portSlots] = 1 << i
			ports[port%portSlots] = assignment{port, firstBuiltin + Class(i)}
		}
	}
	return index, ports
}

// assigned returns the class that a port is assigned to, or ClassUDP.
func assigned(port uint16) Class {
	if a := assignments[port%portSlots]; a.port == port {
		return a.class
	}
	return ClassUDP
}

// Builtin returns the built-in class of a UDP payload, or ClassUDP. The
// payload has size bytes in all, of which a snap length or fragmentation may
// have left fewer. ClassQUIC means a long header.
func Builtin(payload []byte, size int, srcPort, dstPort uint16) Class {
	return BuiltinBound(payload, size, srcPort, dstPort, ClassUDP, ClassUDP)
}

// BuiltinBound is Builtin where each port also counts as an assigned port of the
// class that it is bound to. A class that is not ToldByPort is ignored.
func BuiltinBound(payload []byte, size int, srcPort, dstPort uint16, srcBound, dstBound Class) Class {
	if len(payload) < leastBuiltin {
		return ClassUDP
	}
	const quic, stun, dtls = 1 << (ClassQUIC - firstBuiltin), 1 << (ClassSTUN - firstBuiltin), 1 << (ClassDTLS - firstBuiltin)
	started, class := suspectedByStart(payload, size), ClassUDP
	switch {
	case started == 0:
	case started&quic != 0:
		if isQUICLong(payload, size) {
			class = ClassQUIC
		}
	case started&stun != 0 && isSTUN(payload, size):
		class = ClassSTUN
	case started&dtls != 0:
		if isDTLS(payload, size) {
			class = ClassDTLS
		}
	case isWireGuard(payload, size):
		class = ClassWireGuard
	}
	src, dst := assigned(srcPort), assigned(dstPort)
	if src|dst|srcBound|dstBound == ClassUDP {
		return class
	}
	// The destination port goes first: a tunnel's source port is only entropy.
	if class == ClassUDP {
		switch {
		case dstBound != ClassUDP && hasHeader(dstBound, payload, size):
			class = dstBound
		case dst != ClassUDP && hasHeader(dst, payload, size):
			class = dst
		case srcBound != ClassUDP && hasHeader(srcBound, payload, size):
			class = srcBound
		case src != ClassUDP && hasHeader(src, payload, size):
			class = src
		default:
			return ClassUDP
		}
	}
	// A DNS message starts with a random ID, and its client has a random port, so
	// now and then it resembles something else. A valid one is the better evidence.
	if class != ClassDNS && (src == ClassDNS || dst == ClassDNS || srcBound == ClassDNS || dstBound == ClassDNS) {
		switch {
		case len(payload) < min(size, dnsHeader):
			return ClassUDP // too little is left to tell the two apart
		case isValidDNS(payload, size):
			return ClassDNS
		}
	}
	return class
}

// suspectedByStart returns the signatures that a payload could have. Encrypted payloads and DNS start with random
// bytes, on which a branch would often be mispredicted. So tables, and STUN's length, rule most of them out.
func suspectedByStart(payload []byte, size int) builtinSet {
	started := candidates.first[payload[0]] & candidates.second[payload[1]]
	if stunHeader+int(be.Uint16(payload[2:])) != size {
		started &^= 1 << (ClassSTUN - firstBuiltin)
	}
	return started
}

// hasHeader reports whether a payload on one of a class's ports has its header.
//
// Every test, here and for signatures, looks at a payload of size bytes, of which
// p holds at least leastBuiltin. It accepts a payload whose missing bytes could
// make it valid only if those that are there are evidence enough.
func hasHeader(class Class, p []byte, size int) bool {
	switch class {
	case ClassSTUN:
		return isTURNChannel(p, size)
	case ClassDTLS:
		return isDTLSUnified(p, size)
	case ClassDNS:
		return isDNS(p, size)
	case ClassVXLAN:
		return isVXLAN(p, size)
	case ClassVXLANGPE:
		return isVXLANGPE(p, size)
	case ClassGeneve:
		return isGeneve(p, size)
	case ClassGUE:
		return isGUE(p, size)
	case ClassGRE:
		return isGRE(p, size)
	case ClassMPLS:
		return isMPLS(p, size)
	case ClassSCTP:
		return isSCTP(p, size)
	case ClassGTPU:
		return isGTPU(p, size)
	}
	return false
}

// BuiltinHeader is the longest fixed header of a built-in class.
const BuiltinHeader = 16

// BuiltinUndecided reports whether the start of a payload, shorter than
// BuiltinHeader, has no class yet but may get one from the bytes that follow.
func BuiltinUndecided(start []byte, size int, srcPort, dstPort uint16) bool {
	return BuiltinUndecidedBound(start, size, srcPort, dstPort, ClassUDP, ClassUDP)
}

// BuiltinUndecidedBound is BuiltinUndecided with the bindings of BuiltinBound.
func BuiltinUndecidedBound(start []byte, size int, srcPort, dstPort uint16, srcBound, dstBound Class) bool {
	if len(start) < leastBuiltin || BuiltinBound(start, size, srcPort, dstPort, srcBound, dstBound) != ClassUDP {
		return false
	}
	started := candidates.first[start[0]] & candidates.second[start[1]]
	for i := range builtins {
		if started>>i&1 == 1 && len(start) < builtins[i].needs {
			return true
		}
	}
	return assigned(srcPort)|assigned(dstPort) != ClassUDP || srcBound.ToldByPort() || dstBound.ToldByPort()
}

// LastAssignedPort returns the highest port that helps to tell a built-in class.
func LastAssignedPort() (last uint16) {
	for _, a := range &assignments {
		last = max(last, a.port)
	}
	return last
}

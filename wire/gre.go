package wire

import "math/bits"

// GRE in UDP (RFC 8086 section 3):
//
//	C 0 K S reserved (9 bits) version (3 bits) | EtherType (2) | a word for each of C, K and S
const (
	greHeader = 4
	greFields = 0xb0
)

func isGRE(p []byte, size int) bool {
	const mustBeZero, version, bridging = 0x4c, 0x07, 0x6558 // RFC 2784 section 2.3
	if p[0]&mustBeZero != 0 || p[1]&version != 0 || greHeader+4*bits.OnesCount8(p[0]&greFields) >= size {
		return false
	}
	etherType := be.Uint16(p[2:])
	if p[0]&^greFields|p[1] != 0 { // A receiver ignores the other reserved bits, but then only a usual type is evidence enough.
		return etherType == bridging || etherType == EtherTypeIPv4 || etherType == EtherTypeIPv6 || etherType == etherTypeMPLS
	}
	return etherType >= leastEtherType
}

func appendGRE(b []byte, e Example) []byte {
	return e.appendInnerIP(be.AppendUint32(b, EtherTypeIPv4), greHeader)
}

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
	return p[0]&^greFields == 0 && p[1] == 0 && be.Uint16(p[2:]) >= leastEtherType &&
		greHeader+4*bits.OnesCount8(p[0]) < size
}

func appendGRE(b []byte, e Example) []byte {
	return e.appendInnerIP(be.AppendUint32(b, EtherTypeIPv4), greHeader)
}

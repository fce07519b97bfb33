package hello

// The versions whose Initial keys are known.
const (
	Version1 = 0x00000001 // RFC 9000
	Version2 = 0x6b3343cf // RFC 9369
	Draft29  = 0xff00001d
	Draft34  = 0xff000022

	draft33 = 0xff000021 // the first with version 1's salt
)

// A long header (RFC 9000 section 17.2), of which only an Initial's has a token:
//
//	1 fixed type (2 bits) ... | version (4) | length, destination ID | length, source ID |
//	[length, token] | length of the rest | packet number (1 to 4) | frames | tag (16)
const (
	longBit = 0x80
	maxID   = 20

	// maxCoalesced is the most long-header packets in one datagram. Real ones have three or four.
	maxCoalesced = 16
)

type packetKind uint8

// The first four are numbered as in version 1.
const (
	kindInitial packetKind = iota
	kindEarlyData
	kindHandshake
	kindRetry
	kindOther // a short header, an unknown version, or padding
)

func kindOf(p []byte) packetKind {
	if len(p) < 6 || p[0]&longBit == 0 || p[5] > maxID {
		return kindOther
	}
	kind := packetKind(p[0] >> 4 & 3)
	switch version := be.Uint32(p[1:]); {
	case version == Version1, version-Draft29 <= Draft34-Draft29:
		return kind
	case version == Version2: // which moves every type up by one
		return (kind - 1) & 3
	}
	return kindOther
}

// IsInitial reports whether a UDP payload has a QUIC Initial packet of a version
// whose keys are known, at its start or coalesced behind another packet. A
// server's Initials look the same as a client's.
func IsInitial(payload []byte) bool {
	for range maxCoalesced {
		kind := kindOf(payload)
		if kind == kindInitial || kind >= kindRetry {
			return kind == kindInitial
		}
		_, end := packetBounds(payload, kind)
		if end == 0 {
			return false
		}
		payload = payload[end:]
	}
	return true // one may hide further on, and a Reader refuses such a datagram
}

// packetBounds returns where the packet number starts and where the packet ends,
// or zeros if p does not hold the whole packet.
func packetBounds(p []byte, kind packetKind) (number, end int) {
	at := 6 + int(p[5])
	if at >= len(p) || p[at] > maxID {
		return 0, 0
	}
	length, at := varint(p, at+1+int(p[at]))
	if kind == kindInitial && length <= uint64(len(p)) { // that was the token's
		length, at = varint(p, at+int(length))
	}
	if at > len(p) || length > uint64(len(p)-at) {
		return 0, 0
	}
	return at, at + int(length)
}

// connectionIDs takes a packet that packetBounds has accepted.
func connectionIDs(p []byte) (destination, source connectionID) {
	at := 6 + int(p[5])
	destination.size = uint8(copy(destination.bytes[:], p[6:at]))
	source.size = uint8(copy(source.bytes[:], p[at+1:][:p[at]]))
	return destination, source
}

type connectionID struct {
	size  uint8
	bytes [maxID]byte
}

// varint reads the number at p[at] (RFC 9000 section 16). If p ends too soon, next
// is past its end, and stays so through further calls.
func varint(p []byte, at int) (value uint64, next int) {
	if at >= len(p) {
		return 0, len(p) + 1
	}
	if next = at + 1<<(p[at]>>6); next > len(p) {
		return 0, len(p) + 1
	}
	value = uint64(p[at] & 0x3f)
	for _, b := range p[at+1 : next] {
		value = value<<8 | uint64(b)
	}
	return value, next
}

// IsHandshake reports whether a UDP payload starts with a Handshake packet of version 1. It is much
// quicker than IsInitial, and a client that follows RFC 9000 section 12.2 puts no Initial behind one.
func IsHandshake(payload []byte) bool {
	const handshake = longBit | 2<<4
	return len(payload) >= 5 && payload[0]&(longBit|3<<4) == handshake && be.Uint32(payload[1:]) == Version1
}

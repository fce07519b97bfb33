package app

// What follows STUN or a DTLS handshake on a flow, by its first byte (RFC 9443).
// TURN's ChannelData (RFC 8656 section 12.4) is
//
//	channel, from 0x4000 (2) | length (2) | data
//
// and DTLS 1.3 data (RFC 9147 section 4) starts with the bits 001.
var (
	turnBulk = bulkRule{STUN, between(0x40, 0x4f), anyByte, 4}
	dtlsBulk = bulkRule{DTLS, between(0x20, 0x3f), anyByte, 2 + 16} // a header and a tag
)

// tellTURN sees only flows that have shown STUN.
func tellTURN(p []byte, size int, c clues) finding {
	if len(p) < 4 || p[0]>>6 != 1 {
		return tellRTP(p, size, c)
	}
	now := shownTURN
	if c.shown == shownSTUNDTLS || c.shown == shownTURNDTLS {
		now = shownTURNDTLS
	}
	length := 4 + be16(p, 2)
	return shownIf(length == size || (length+3)&^3 == size, STUN, NoMessage, now)
}

// stunMessage reads the two class bits of the type (RFC 8489 section 5).
// Indications and ChannelData are neither requests nor responses.
func stunMessage(p []byte) Message {
	switch {
	case len(p) < 2 || p[0]>>6 != 0:
		return NoMessage
	case p[0]&0x01 != 0:
		return Response
	case p[1]&0x10 == 0:
		return Request
	}
	return NoMessage
}

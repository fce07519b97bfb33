package wire

// A STUN message (RFC 8489 section 5), which TURN's are too:
//
//	00 type (14 bits) | length of the attributes (2) | 2112a442 | transaction ID (12) | attributes
const (
	stunHeader = 20
	stunCookie = 0x2112a442
)

func isSTUN(p []byte, size int) bool {
	length := int(be.Uint16(p[2:]))
	if len(p) < 8 || stunHeader+length != size {
		return false
	}
	if be.Uint32(p[4:]) == stunCookie {
		// Microsoft's dialects do not pad attributes, so the length may be odd.
		return true
	}
	return isClassicSTUN(p, size)
}

// isClassicSTUN tells a binding message of RFC 3489, which has no cookie, by its
// attributes, which must be there and fill it exactly.
func isClassicSTUN(p []byte, size int) bool {
	const request, response, errorResponse, mostAttributes = 0x0001, 0x0101, 0x0111, 16
	if kind := be.Uint16(p); kind != request && kind != response && kind != errorResponse || len(p) != size {
		return false
	}
	if size == stunHeader { // only a request may be empty, and its ID is random
		return be.Uint16(p) == request && be.Uint32(p[4:]) != 0 && be.Uint32(p[16:]) != 0
	}
	at := stunHeader
	for i := 0; i < mostAttributes && at+4 <= size; i++ {
		if kind := be.Uint16(p[at:]) & 0x7fff; kind == 0 || kind > 0xff {
			return false
		}
		at += 4 + (int(be.Uint16(p[at+2:]))+3)&^3
	}
	return at == size
}

// isTURNChannel tells ChannelData (RFC 8656 section 12.4), which is a channel
// number and a length: too little to go by except on TURN's port.
func isTURNChannel(p []byte, size int) bool {
	length := 4 + int(be.Uint16(p[2:]))
	return p[0]>>6 == 1 && (length == size || (length+3)&^3 == size)
}

func appendSTUN(b []byte, e Example) []byte {
	const request, response, padding = 0x0001, 0x0101, 0x0026
	kind, length := uint16(request), max(e.Size-stunHeader, 0)&^3
	if e.Reply {
		kind = response
	}
	b = be.AppendUint32(be.AppendUint16(be.AppendUint16(b, kind), uint16(length)), stunCookie)
	b = be.AppendUint32(be.AppendUint64(b, e.ID), e.Count/2)
	if length == 0 {
		return b
	}
	return e.AppendFiller(be.AppendUint16(be.AppendUint16(b, padding), uint16(length-4)), length-4)
}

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
// attributes, which must fill it exactly. Vendors have added types of their own, so
// any but 0 will do. Values are padded to four bytes, or in some programs not at all.
func isClassicSTUN(p []byte, size int) bool {
	const request, response, errorResponse = 0x0001, 0x0101, 0x0111
	if kind := be.Uint16(p); kind != request && kind != response && kind != errorResponse || len(p) != size {
		return false
	}
	if size == stunHeader { // only a request may be empty, and its ID is random
		return be.Uint16(p) == request && be.Uint32(p[4:]) != 0 && be.Uint32(p[16:]) != 0
	}
	return attributesFill(p, 3) || attributesFill(p, 0)
}

func attributesFill(p []byte, padding int) bool {
	const mostAttributes = 32
	at := stunHeader
	for i := 0; i < mostAttributes && at+4 <= len(p) && be.Uint16(p[at:]) != 0; i++ {
		at += 4 + (int(be.Uint16(p[at+2:]))+padding)&^padding
	}
	return at == len(p)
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

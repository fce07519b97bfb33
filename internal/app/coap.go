package app

import "classifier/wire"

// CoAP (RFC 7252 section 3):
//
//	01 type (2 bits) token length (4 bits) | class (3 bits) detail (5 bits) | message ID (2) | token | options | [ff payload]
//
// An option is a delta and a length, a nibble each, which 13 and 14 extend by one and two bytes.
func tellCoAP(p []byte, size int, _ clues) finding {
	const header, mostToken, acknowledgement, reset = 4, 8, 2, 3
	if len(p) < header || p[0]>>6 != 1 || p[0]&0xf > mostToken {
		return finding{}
	}
	kind, token, class := p[0]>>4&3, int(p[0]&0xf), p[1]>>5
	if p[1] == 0 { // a ping, or a bare acknowledgement or reset
		return namedIf(size == header && token == 0, CoAP, NoMessage)
	}
	ok := inSet(coapDetails[class], p[1]&0x1f) && kind != reset && (class != 0 || kind != acknowledgement)
	return namedIf(ok && areCoAPOptions(p, header+token, size), CoAP, responseIf(class != 0))
}

// coapDetails has the registered codes of each class.
var coapDetails = [8]uint64{
	0: 0xfe,
	2: 0x3f | 1<<31,
	4: 0x37f | 1<<12 | 1<<13 | 1<<15 | 1<<22 | 1<<29,
	5: 0x3f | 1<<8,
}

func areCoAPOptions(p []byte, at, size int) bool {
	const payloadMarker, mostOptions = 0xff, 64
	for options := 0; at < len(p) && options < mostOptions; options++ {
		if p[at] == payloadMarker {
			return at+1 < size
		}
		delta, length := int(p[at]>>4), int(p[at]&0xf)
		if delta == 15 || length == 15 || options == 0 && delta == 0 {
			return false
		}
		at += 1 + max(delta-12, 0)
		switch extra := max(length-12, 0); {
		case at+extra > len(p):
			return at+extra <= size
		case extra == 1:
			length += 1 + int(p[at])
		case extra == 2:
			length = 2 + 269 + be16(p, at)
		}
		at += length
	}
	return at <= size
}

// appendCoAP lists a device's resources.
func appendCoAP(b []byte, e wire.Example) []byte {
	b = append(b, pick(e, "\x42\x01", "\x62\x45")...)
	b = be.AppendUint16(be.AppendUint16(b, uint16(transaction(e))), uint16(e.ID>>32))
	return append(b, pick(e, "\xbb.well-known\x04core", "\xc1\x28\xff</temperature>")...)
}

package app

import "classifier/wire"

// L2TP version 2 (RFC 2661 section 3.1) and version 3 (RFC 3931 sections 3.2.1 and 4.1.2.1):
//
//	control: c8 | version | length (2) | IDs (4) | Ns (2) | Nr (2) | [M H 0000 length (10 bits) | 0000 | 0000 | message type (2) ...]
//	data:    0 L 00 S 0 O P | 02 | [length (2)] | tunnel (2) | session (2) | ...
//	data:    0003 | 0000 | session (4) | ...
const (
	l2tpControl   = 0xc8
	l2tpDataFlags = 0x4b
	l2tpHeader    = 12
)

var (
	l2tpStarts = []start{{first: oneOf(l2tpControl), second: oneOf(2, 3)}}
	l2tpBulk   = bulkRule{L2TP, func(b byte) bool { return b&^l2tpDataFlags == 0 }, oneOf(2, 3), 8}
)

func tellL2TP(p []byte, size int, c clues) finding {
	const (
		withLength          = 0x40
		requests, responses = 1<<1 | 1<<7 | 1<<10, 1<<2 | 1<<4 | 1<<8 | 1<<11 // for a tunnel or a call; a refusal is a response
	)
	if len(p) < 8 || p[1] != 2 && p[1] != 3 {
		return finding{}
	}
	known := c.onPort() || c.shown == shownL2TP
	switch {
	case p[0] == l2tpControl:
		typed := len(p) >= l2tpHeader+8 && be.Uint64(p[l2tpHeader:])<<1>>9 == 8<<40
		message := NoMessage
		if typed && inSet(requests|responses, p[19]) {
			message = responseIf(inSet(responses, p[19]))
		}
		return shownIf(be16(p, 2) == size && size >= l2tpHeader && (known || typed), L2TP, message, shownL2TP)
	case !known || p[0]&^l2tpDataFlags != 0:
		return finding{}
	case p[1] == 3:
		return shownIf(be32(p, 0) == 3<<16 && be32(p, 4) != 0, L2TP, NoMessage, shownL2TP)
	case p[0]&withLength != 0:
		return shownIf(be16(p, 2) == size, L2TP, NoMessage, shownL2TP)
	}
	return shownIf(be16(p, 2) != 0 && be16(p, 4) != 0, L2TP, NoMessage, shownL2TP)
}

// appendL2TP opens a tunnel, and then sends PPP echoes through it.
func appendL2TP(b []byte, e wire.Example) []byte {
	if !opens(e) {
		b = append(be.AppendUint16(append(b, 0, 2), uint16(receiver(e)>>16)), "\x00\x01\xff\x03\xc0\x21"...)
		return be.AppendUint32(append(b, pick[byte](e, 9, 10), byte(e.Count/2), 0, 8), sender(e))
	}
	const attribute = "\x80\x08\x00\x00\x00"
	b = be.AppendUint16(append(b, l2tpControl, 2, 0, l2tpHeader+24), pick(e, 0, uint16(receiver(e)>>16)))
	b = append(b, 0, 0, 0, 0, 0, pick[byte](e, 0, 1))
	b = append(b, attribute+"\x00\x00"+pick(e, "\x01", "\x02")+attribute+"\x02\x01\x00"+attribute+"\x09"...)
	return be.AppendUint16(b, uint16(sender(e)>>16))
}

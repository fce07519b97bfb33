package app

import "classifier/wire"

// SLP's header in version 2 (RFC 2608 section 8) and version 1 (RFC 2165 section 4):
//
//	02 | function | length (3) | flags (2) | extension (3) | XID (2) | language's length (2) | language
//	01 | function | length (2) | flags | dialect | language (2) | encoding (2) | XID (2)
func tellSLP(p []byte, size int, _ clues) finding {
	const (
		requests  = 1<<1 | 1<<3 | 1<<4 | 1<<6 | 1<<9
		responses = 1<<2 | 1<<5 | 1<<7 | 1<<8 | 1<<10 | 1<<11
		overflow  = 0x80 // the message was cut to fit, perhaps with its length left as it was
	)
	if len(p) < 6 || size < 12 || !inSet(requests|responses, p[1]) {
		return finding{}
	}
	length, flags := be16(p, 2), p[4]
	if p[0] == 2 {
		length, flags = int(be32(p, 1)&0xffffff), p[5]
	}
	fits := length == size || flags == overflow && length > size
	return namedIf((p[0] == 1 || p[0] == 2) && fits, SLP, responseIf(inSet(responses, p[1])))
}

// appendSLP asks for the types of service, or lists them.
func appendSLP(b []byte, e wire.Example) []byte {
	body := pick(e, "\x00\x00\xff\xff\x00\x07DEFAULT", "\x00\x00\x00\x0fservice:printer")
	b = append(b, 2, pick[byte](e, 9, 10), 0, 0, byte(16+len(body)), 0, 0, 0, 0, 0)
	return append(be.AppendUint16(b, uint16(transaction(e))), "\x00\x02en"+body...)
}

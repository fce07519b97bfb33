package app

import "classifier/wire"

// RADIUS (RFC 2865 section 3, with accounting and RFC 5176's dynamic authorization):
//
//	code | ID | length (2) | authenticator (16) | attributes, each a type, a length and a value
const radiusHeader = 20

var radiusStarts = []start{{first: oneOf(1, 2, 3, 4, 5, 11), second: anyByte, early: true}}

func tellRADIUS(p []byte, size int, c clues) finding {
	const (
		requests   = 1<<1 | 1<<4 | 1<<12 | 1<<13 | 1<<40 | 1<<43
		responses  = 1<<2 | 1<<3 | 1<<5 | 1<<11 | 1<<41 | 1<<42 | 1<<44 | 1<<45 | 1<<52
		mostLength = 4096
	)
	if len(p) < 4 || !inSet(requests|responses, p[0]) {
		return finding{}
	}
	length, message := be16(p, 2), responseIf(inSet(responses, p[0]))
	switch {
	case length < radiusHeader || length > min(size, mostLength):
		return finding{}
	case c.onPort() && length == size:
		return finding{app: RADIUS, message: message}
	case !c.onPort() && length != size: // On its port, padding may follow.
		return finding{}
	}
	at, attributes := radiusHeader, 0
	for ; at+2 <= min(len(p), length) && p[at] != 0 && p[at+1] >= 2; attributes++ {
		at += int(p[at+1])
	}
	// Other protocols too start with a type and a length, so it takes two attributes.
	return namedIf(at == length && (c.onPort() || attributes >= 2), RADIUS, message)
}

func appendRADIUS(b []byte, e wire.Example) []byte {
	attributes := pick(e, "\x01\x06user\x04\x06"+sampleClient, "\x06\x06\x00\x00\x00\x02\x08\x06"+sampleClient)
	b = append(b, pick[byte](e, 1, 2), byte(transaction(e)), 0, byte(radiusHeader+len(attributes)))
	return append(e.AppendFiller(b, 16), attributes...)
}

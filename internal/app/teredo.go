package app

import "classifier/wire"

// Teredo (RFC 4380 section 5.1.1) is an IPv6 packet, which may have trailers (RFC 6081):
//
//	[0001 | ID's length | value's length | ID | value | nonce (8) | confirmation] | [0000 | port (2) | address (4)] | IPv6
//
// Between peers it uses any ports, and one of its addresses is in 2001::/32.
const teredoPrefix = "\x20\x01\x00\x00"

var (
	teredoStarts = []start{{first: oneOf(0x60), second: anyByte}, {first: between(0x61, 0x6f), second: func(b byte) bool { return b&0xf == 0 }}}
	teredoBulk   = bulkRule{Teredo, between(0x60, 0x6f), anyByte, wire.IPv6Header}
)

func tellTeredo(p []byte, size int, c clues) finding {
	const authentication, origin, mostTrailers = 13, 8, 64
	at := 0
	if len(p) >= 4 && be16(p, 0) == 1 {
		at = authentication + int(p[2]) + int(p[3])
	}
	if has(p, at, "\x00\x00") {
		at += origin
	}
	if at+6 > len(p) || p[at]>>4 != 6 {
		return finding{}
	}
	trailers := size - at - wire.IPv6Header - be16(p, at+4)
	ok := c.onPort() || c.shown == shownTeredo || has(p, at+8, teredoPrefix) || has(p, at+24, teredoPrefix)
	return shownIf(ok && trailers >= 0 && trailers <= mostTrailers, Teredo, NoMessage, shownTeredo)
}

// appendTeredo is a bubble: an IPv6 header with nothing behind it.
func appendTeredo(b []byte, e wire.Example) []byte {
	const (
		client = teredoPrefix + sampleServer + "\x00\x00\x3f\xff\x3f\xff\xfd\xfe"
		peer   = "\x20\x01\x0d\xb8\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01"
	)
	return append(b, "\x60\x00\x00\x00\x00\x00\x3b\x40"+pick(e, client+peer, peer+client)...)
}

package app

import "classifier/wire"

// CAPWAP (RFC 5415 section 4), in the clear or in DTLS:
//
//	00 | header words (5 bits) radio (5 bits) binding (5 bits) T F L W M K 000 | fragment ID (2) | offset (13 bits) 000 | ...
//	01 | 000000 | DTLS record
//
// On the control port a message type (4) follows the header. Requests are odd.
const capwapControlPort = 5246

var capwapBulk = bulkRule{CAPWAP, oneOf(0), between(2<<3, 0xff), 8}

func tellCAPWAP(p []byte, size int, c clues) finding {
	const lastBinding, fragment = 3, 0x80
	if isCAPWAPDTLS(p, size) {
		return finding{app: CAPWAP}
	}
	if len(p) < 8 || p[0] != 0 {
		return finding{}
	}
	header := 4 * int(p[1]>>3)
	switch {
	case header < 8 || header > size || p[2]>>1&0x1f > lastBinding || p[3]&7 != 0:
		return finding{}
	case c.port != capwapControlPort:
		return finding{app: CAPWAP, shown: shownCAPWAP}
	case header+4 > len(p) || p[3]&fragment != 0 && be16(p, 6)>>3 != 0:
		return finding{app: CAPWAP, message: c.byPort()}
	}
	return finding{app: CAPWAP, message: responseIf(p[header+3]&1 == 0)}
}

func isCAPWAPDTLS(p []byte, size int) bool {
	const firstType, lastType, least = 20, 26, 4 + 13
	return len(p) >= 6 && size >= least && be32(p, 0) == 1<<24 && p[4] >= firstType && p[4] <= lastType && p[5] == 0xfe
}

// appendCAPWAP looks for a controller, which gives its name.
func appendCAPWAP(b []byte, e wire.Example) []byte {
	element := pick(e, "\x00\x14\x00\x01\x01", "\x00\x04\x00\x02ac")
	b = append(b, 0, 2<<3, 1<<1, 0, 0, 0, 0, 0, 0, 0, 0, pick[byte](e, 1, 2), byte(e.Count/2))
	return append(append(b, 0, byte(3+len(element)), 0), element...)
}

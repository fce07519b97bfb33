package app

import "classifier/wire"

// Valve's server queries, whole or in pieces:
//
//	ffffffff | kind, a letter | ...
//	feffffff | ID (4) | pieces | number | [size (2)] | ...     from Source
//	feffffff | ID (4) | number (4 bits) pieces (4 bits) | ...  from GoldSrc
//
// Quake's descendants send words behind the same four bytes, and game traffic is
// cut into pieces in the same way.
const (
	a2sWhole = "\xff\xff\xff\xff"
	a2sPiece = "\xfe\xff\xff\xff"
	a2sInfo  = "TSource Engine Query"
)

var a2sStarts = startsOf(a2sWhole, a2sPiece)

func tellA2S(p []byte, size int, c clues) finding {
	if has(p, 0, a2sPiece) {
		return shownIf(isA2SPiece(p, c), A2S, Response, shownA2S)
	}
	if len(p) < 5 || !has(p, 0, a2sWhole) {
		return finding{}
	}
	const challenged = 9
	message, ok := Response, false
	switch p[4] {
	case 'T':
		message, ok = Request, has(p, 4, a2sInfo)
	case 'U', 'V', 'W': // players, rules, a challenge
		message, ok = Request, size == challenged || size == 5
	case 'i': // a ping
		message, ok = Request, size <= 6
	case 'A':
		ok = size == challenged
	case 'j':
		ok = size == 6 || has(p, 5, "00000000")
	case 'I': // information, behind a protocol number
		ok = size >= 19 && len(p) > 5 && p[5] < 'A'
	case 'm': // GoldSrc's information, which starts with an address
		ok = size >= 19 && len(p) > 5 && (isDigit(p[5]) || has(p, 5, "loopback"))
	case 'D': // players, each with an index that is its number or 0
		ok = size == 6 || size >= 16 && len(p) > 6 && p[6] <= 1
	case 'E': // rules, behind a two-byte count
		ok = size >= 7 && len(p) > 6 && p[6] < 16
	}
	return shownIf(ok, A2S, message, shownA2S)
}

func isA2SPiece(p []byte, c clues) bool {
	const mostPieces = 32
	if len(p) < 10 {
		return false
	}
	for _, at := range [...]int{9, 10, 12} {
		if has(p, at, a2sWhole) && at+4 < len(p) {
			return p[at+4] == 'E' || p[at+4] == 'D' || p[at+4] == 'I' || p[at+4] == 'm'
		}
	}
	numbered := p[9] < p[8] && p[8] <= mostPieces || p[8]>>4 < p[8]&0xf
	return numbered && (c.shown == shownA2S || has(p, 20, "BZh") || c.fromPort && c.shown == shownFresh)
}

func appendA2S(b []byte, e wire.Example) []byte {
	return append(b, a2sWhole+pick(e, a2sInfo+"\x00", "I\x11server\x00map\x00folder\x00game\x00\x00\x00\x00\x10\x00dl\x00\x001.0\x00")...)
}

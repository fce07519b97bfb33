package app

import "classifier/wire"

// GTP's control plane in version 2 (3GPP TS 29.274), 1 (TS 29.060) and 0 (GSM 09.60):
//
//	010 P T M 00 | type | length of what follows (2) | [TEID (4)] | sequence (3) | spare
//	001 1 0 E S N | type | length of what follows the TEID (2) | TEID (4) | ...
//	000 1 111 N | type | length of what follows the header (2) | ... to 20 bytes
func tellGTPC(p []byte, size int, _ clues) finding {
	const piggyback, spare, userData, mostLength = 0x10, 0x03, 255, 2048
	if len(p) < 4 || size < 8 || p[1] == 0 || p[1] == userData {
		return finding{}
	}
	switch length := be16(p, 2); {
	case p[0]>>5 == 2:
		// With P another message follows. A known type makes up for a length that is wrong.
		fits := length+4 == size || p[0]&spare == 0 && gtp2Messages[p[1]] != NoMessage && length >= 4 && length < mostLength ||
			p[0]&piggyback != 0 && length+12 <= size && length+4 < len(p) && p[length+4]>>5 == 2
		return namedIf(fits, GTPC, gtp2Messages[p[1]])
	case p[0]>>4 == 3:
		return namedIf(length+8 == size, GTPC, gtp1Messages[p[1]])
	case p[0]>>1 == 0x0f:
		return namedIf(length+20 == size, GTPC, gtp1Messages[p[1]])
	}
	return finding{}
}

// Each of these types is a request, and the next is its response.
var (
	gtp1Messages = pairedMessages(1, 16, 18, 20, 22, 27, 29, 32, 34, 36, 48, 50, 53, 56, 61, 96, 98, 100, 102, 104, 112, 114, 116, 118, 120, 128, 240)
	gtp2Messages = pairedMessages(1, 4, 25, 27, 29, 32, 34, 36, 38, 40, 64, 66, 68, 95, 97, 99, 101, 103, 128, 130, 133, 135, 137, 139,
		149, 153, 155, 158, 160, 162, 164, 166, 168, 170, 176, 179, 200, 211, 231, 233, 235)
)

func pairedMessages(requests ...byte) (messages [256]Message) {
	for _, kind := range requests {
		messages[kind], messages[kind+1] = Request, Response
	}
	return messages
}

// appendGTPC is version 2's echo, with a count of restarts.
func appendGTPC(b []byte, e wire.Example) []byte {
	return append(be.AppendUint32(append(b, 0x40, pick[byte](e, 1, 2), 0, 9), transaction(e)<<9>>1), 3, 0, 1, 0, 1)
}

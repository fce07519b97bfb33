package app

import "classifier/wire"

// PFCP (3GPP TS 29.244 section 7.2.2):
//
//	001 00 FO MP S | type | length of what follows (2) | [SEID (8)] | sequence (3) | priority
//
// With FO, another message follows in the datagram.
var pfcpMessages = pairedMessages(1, 3, 5, 7, 9, 12, 14, 16, 50, 52, 54, 56)

func tellPFCP(p []byte, size int, _ clues) finding {
	const followOn, versionNotSupported = 0x04, 11
	if len(p) < 4 || size < 8 || p[0]>>5 != 1 {
		return finding{}
	}
	message, end := pfcpMessages[p[1]], 4+be16(p, 2)
	if p[1] == versionNotSupported {
		message = Response
	}
	return namedIf(message != NoMessage && (end == size || p[0]&followOn != 0 && end >= 8 && end+8 <= size), PFCP, message)
}

// appendPFCP is a heartbeat, with the time of the last restart.
func appendPFCP(b []byte, e wire.Example) []byte {
	const since1900 = 2208988800
	b = be.AppendUint32(append(b, 0x20, pick[byte](e, 1, 2), 0, 12), transaction(e)<<8)
	return be.AppendUint32(append(b, 0, 96, 0, 4), sampleTime+since1900)
}

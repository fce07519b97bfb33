package app

import "classifier/wire"

// DHCPv6 (RFC 8415 sections 8 and 9):
//
//	type | transaction ID (3) | options
//	type, 12 or 13 | hops | link address (16) | peer address (16) | options
//
// Each option is a code (2), a length (2) and data.
func tellDHCPv6(p []byte, size int, _ clues) finding {
	const (
		relayForward, relayReply, lastType = 12, 13, 37
		responses                          = 1<<2 | 1<<7 | 1<<relayReply | 1<<15 | 1<<16 | 1<<17 | 1<<21 | 1<<37
	)
	if len(p) < 4 || p[0] == 0 || p[0] > lastType {
		return finding{}
	}
	at := 4
	if p[0] == relayForward || p[0] == relayReply {
		at = 34
	}
	if at+4 > len(p) || p[at] != 0 { // the first option, whose code is below 256
		return finding{}
	}
	for at+4 <= len(p) {
		at += 4 + be16(p, at+2)
	}
	return namedIf(at == size || at < size && len(p) < size, DHCPv6, responseIf(inSet(responses, p[0])))
}

// appendDHCPv6 asks for information, or replies.
func appendDHCPv6(b []byte, e wire.Example) []byte {
	const duid = "\x00\x0a\x00\x03\x00\x01" + sampleMAC
	b = be.AppendUint32(b, pick[uint32](e, 11, 7)<<24|transaction(e)&0xffffff)
	return append(b, "\x00\x01"+duid+pick(e, "\x00\x08\x00\x02\x00\x00", "\x00\x02"+duid)...)
}

package app

import "classifier/wire"

// NetBIOS over UDP (RFC 1002). The name service (section 4.2) has DNS's header, and
// the datagram service (section 4.4) has
//
//	type | flags | ID (2) | source address (4) | source port (2) | [length (2) | offset (2)] | names
//
// A name is a length of 32 and as many letters from A to P.
func tellNetBIOS(p []byte, size int, _ clues) finding {
	const (
		directUnique, broadcast, datagramError = 0x10, 0x12, 0x13
		query, negativeResponse                = 0x14, 0x16
	)
	if len(p) < 11 {
		return finding{}
	}
	if be16(p, 4) <= 1 && be16(p, 6) <= 0xff && isNetBIOSName(p, dnsHeader, size) {
		return finding{app: NetBIOS, message: dnsMessage(p)}
	}
	switch kind := p[0]; {
	case kind >= directUnique && kind <= broadcast:
		return namedIf(isNetBIOSName(p, 14, size), NetBIOS, NoMessage)
	case kind == datagramError:
		return namedIf(size == 11 && p[10] >= 0x82 && p[10] <= 0x84, NetBIOS, Response)
	case kind >= query && kind <= negativeResponse:
		return namedIf(isNetBIOSName(p, 10, size), NetBIOS, responseIf(kind != query))
	}
	return finding{}
}

// isNetBIOSName looks at the first eight letters, which are evidence enough.
func isNetBIOSName(p []byte, at, size int) bool {
	const letters, each = 32, 0x0101010101010101
	return at+9 <= len(p) && at+letters+2 <= size && p[at] == letters && (be.Uint64(p[at+1:])-'A'*each)&(0xf0*each) == 0
}

// appendNetBIOS asks for the address of FILES, or gives it.
func appendNetBIOS(b []byte, e wire.Example) []byte {
	const name = "\x20EGEJEMEFFDCACACACACACACACACACACA\x00\x00\x20\x00\x01"
	return append(be.AppendUint16(b, uint16(transaction(e))), pick(e,
		"\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00"+name,
		"\x85\x00\x00\x00\x00\x01\x00\x00\x00\x00"+name+"\x00\x00\x0e\x10\x00\x06\x00\x00"+sampleServer)...)
}

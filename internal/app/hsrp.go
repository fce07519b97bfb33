package app

import "classifier/wire"

// HSRP version 1 (RFC 2281 section 5.1), and its advertisement:
//
//	00 | opcode | state | hello | hold | priority | group | 00 | password (8) | address (4)
//	00 | 03 | type (2) | length (2) | ...
//
// Version 2 is a list of type, length and value, in which each type has one length.
func tellHSRP(p []byte, size int, _ clues) finding {
	const (
		resign, advertise, header = 2, 3, 20
		states                    = 1<<0 | 1<<1 | 1<<2 | 1<<4 | 1<<8 | 1<<16
	)
	if len(p) < 4 {
		return finding{}
	}
	ok := false
	switch first := be16(p, 0); first {
	case advertise:
		ok = p[2] == 0 && p[3] <= 2 && size >= 12
	case 1<<8 | 40, 2<<8 | 4, 3<<8 | 8, 4<<8 | 28: // group state, interface state, password, MD5
		ok = 2+int(p[1]) <= size
	default:
		ok = first <= resign && inSet(states, p[2]) && size >= header
	}
	return namedIf(ok, HSRP, NoMessage)
}

// appendHSRP is the hello of the active router.
func appendHSRP(b []byte, _ wire.Example) []byte {
	b = append(b, 0, 0, 16, 3, 10, 110, 1, 0)
	return append(b, "cisco\x00\x00\x00"+sampleServer...)
}

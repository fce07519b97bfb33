package app

import "classifier/wire"

// A BFD control packet (RFC 5880 section 4.1; version 0 has the same outline):
//
//	version (3 bits) diagnostic | state (2 bits) flags | multiplier | length | my discriminator (4) | ...
//
// An echo packet's format is its sender's own affair, so it has a name only where
// it looks like a control packet, or is a zero word, a discriminator and a count.
const bfdHeader, bfdEchoPort = 24, 3785

func tellBFD(p []byte, size int, c clues) finding {
	const lastDiagnostic, mostUnpadded, shortEcho = 11, 0xff, 12
	if c.port == bfdEchoPort && size == shortEcho && len(p) >= 8 {
		return namedIf(be32(p, 0) == 0 && be32(p, 4) != 0, BFD, NoMessage)
	}
	if len(p) < 8 || p[0]>>5 > 1 || p[0]&0x1f > lastDiagnostic || p[2] == 0 {
		return finding{}
	}
	// Zeros may follow, to test the path's MTU (RFC 9764), and some senders leave
	// their authentication out of the length.
	length := int(p[3])
	fits := length == size || length == bfdHeader && size > length && (size <= mostUnpadded || has(p, length, "\x00\x00"))
	return namedIf(length >= bfdHeader && fits, BFD, NoMessage)
}

func appendBFD(b []byte, e wire.Example) []byte {
	const version1, up, interval = 0x20, 0xc0, 300_000
	b = be.AppendUint32(be.AppendUint32(append(b, version1, up, 3, bfdHeader), sender(e)), receiver(e))
	return be.AppendUint32(be.AppendUint32(be.AppendUint32(b, interval), interval), 0)
}

package wire

// A QUIC long header (RFC 8999 section 5.1) starts a datagram's first packet:
//
//	1 fixed type (2 bits) ... | version (4) | length, destination ID | length, source ID
//
// The fixed bit is never tested, as endpoints may grease it (RFC 9287).
const (
	quicLongBit      = 0x80
	quicFixedBit     = 0x40
	quicMaxID        = 20
	quicTagSize      = 16
	quicLeastShort   = 21   // RFC 9000 section 10.3
	quicLeastInitial = 1200 // of the datagram; RFC 9000 section 14.1
)

type quicLayout uint8

const (
	quicUnknown quicLayout = iota
	quicInvariant
	quicNibbles // both IDs' lengths share a byte, as before draft 22
	quicGreased // 0x?a?a?a?a, sent to provoke version negotiation
)

func quicLayoutOf(version uint32) quicLayout {
	const draft, mvfst = 0xff000000, 0xfaceb000
	switch {
	case version == 1, version == 0x6b3343cf, version == 0x709a50c4, // 1, 2 and 2's draft
		version >= draft+22 && version <= draft+34,
		version > mvfst && version < mvfst+0x20,
		version == 0x51303530, version == 0x54303530, version == 0x54303531: // Google's Q050, T050, T051
		return quicInvariant
	case version >= draft+11 && version < draft+22, version == mvfst, version == 0x51303436: // Q046
		return quicNibbles
	case version&0x0f0f0f0f == 0x0a0a0a0a:
		return quicGreased
	}
	return quicUnknown
}

func startsQUICVersion(b byte) bool {
	return b == 0 || b == 0x6b || b == 0x70 || b == 0xff || b == 'Q' || b == 'T' || b&0xf == 0xa
}

func isQUICLong(p []byte, size int) bool {
	if len(p) < 6 {
		return false
	}
	version := be.Uint32(p[1:])
	if version == 0 {
		return isQUICNegotiation(p, size)
	}
	layout := quicInvariant
	if version != 1 {
		layout = quicLayoutOf(version)
	}
	switch layout {
	case quicInvariant:
		end, ok := quicIDs(p)
		return ok && end+quicTagSize <= size
	case quicNibbles:
		return 6+int(p[5]>>4+p[5]&0xf)+quicTagSize <= size
	case quicGreased:
		// Sixteen bits of version are too few, so it must also be shaped like
		// a client's first Initial: a full datagram, no token, a length that fits.
		end, ok := quicIDs(p)
		return ok && size >= quicLeastInitial && end+3 <= len(p) && p[end] == 0 &&
			(p[end+1] == 0 || p[end+1]>>6 == 1 && end+3+int(be.Uint16(p[end+1:])&0x3fff) <= size)
	}
	return false
}

// quicIDs returns where the connection IDs end at the least.
func quicIDs(p []byte) (end int, ok bool) {
	source := 6 + int(p[5])
	if source >= len(p) {
		return source + 1, p[5] <= quicMaxID
	}
	return source + 1 + int(p[source]), p[5] <= quicMaxID && p[source] <= quicMaxID
}

// isQUICNegotiation reads the versions that follow the IDs (RFC 8999 section 6).
// Four zero bytes are common in other protocols, and so is a later 00000001, so
// a third of the versions must be known.
func isQUICNegotiation(p []byte, size int) bool {
	const mostVersions = 64
	end, ok := quicIDs(p)
	listed := (size - end) / 4
	if !ok || end+4 > len(p) || (size-end)%4 != 0 || listed > mostVersions {
		return false
	}
	known := 0
	for list := p[end:]; len(list) >= 4; list = list[4:] {
		if quicLayoutOf(be.Uint32(list)) != quicUnknown {
			known++
		}
	}
	return 3*known >= listed
}

// QUICShort reports whether the payload could be a QUIC short header, given
// that its flow has shown a long one and that Builtin found no class.
//
// RTP and RTCP have the top bit set, and stay what they are. A greased fixed bit
// puts QUIC among the first bytes of ZRTP and DTLS 1.3 (RFC 9443), so there it
// gives way to what can be told of those.
func QUICShort(payload []byte, size int) bool {
	switch {
	case len(payload) == 0 || size < quicLeastShort || payload[0]&quicLongBit != 0:
		return false
	case payload[0]&quicFixedBit != 0 || len(payload) < 8:
		return true
	}
	return string(payload[4:8]) != "ZRTP" && !isDTLSUnified(payload, size)
}

// appendQUIC makes a Handshake packet for each side's first, then short headers.
func appendQUIC(b []byte, e Example) []byte {
	const handshake, leastProtected = 0x20, 4 + quicTagSize
	dst, src := e.ID, ^e.ID
	if e.Reply {
		dst, src = src, dst
	}
	if e.Count > 1 {
		return e.AppendFiller(be.AppendUint64(append(b, quicFixedBit), dst), max(e.Size-9, leastProtected))
	}
	size := max(e.Size-25, leastProtected)
	b = be.AppendUint32(append(b, quicLongBit|quicFixedBit|handshake), 1)
	b = be.AppendUint64(append(be.AppendUint64(append(b, 8), dst), 8), src)
	return e.AppendFiller(be.AppendUint16(b, 0x4000|uint16(size)), size)
}

// QUICLong reports whether a whole payload starts with a QUIC long header.
func QUICLong(payload []byte) bool {
	const version1, bothIDs = 1, 6 + 1
	// Nearly all are of version 1, and hold both IDs.
	if len(payload) >= bothIDs && int(payload[5])+bothIDs <= len(payload) {
		if to := int(payload[5]); be.Uint32(payload[1:]) == version1 && to <= quicMaxID {
			from := int(payload[6+to])
			return payload[0]&quicLongBit != 0 && from <= quicMaxID && bothIDs+to+from+quicTagSize <= len(payload)
		}
	}
	return len(payload) > 0 && payload[0]&quicLongBit != 0 && isQUICLong(payload, len(payload))
}

package app

// The QUIC that class quic leaves out. Google's versions up to Q043 have a public header:
//
//	00 packet number size (2 bits) ID size (2 bits) reset version | connection ID (8) | "Q043"
//
// and later ones a long header, with "Q044" or "T048" as the version.
const (
	quicLongBit  = 0x80
	quicFixedBit = 0x40

	quicLeastShort       = 21 // RFC 9000 section 10.3
	googleQUICLeastShort = 14 // flags, a packet number and a 12-byte tag
)

var googleQUICStarts = []start{
	{first: oneOf(0x09, 0x0d), second: anyByte},
	{first: oneOf(0x0a, 0x0e, 0x19, 0x1d, 0x29, 0x2d, 0x39, 0x3d), second: anyByte, early: true},
	{first: between(0xc0, 0xff), second: oneOf('Q', 'T')},
}

// quicBulk does not ask for the fixed bit, which Google's versions lack and others may grease (RFC 9287).
var quicBulk = bulkRule{QUIC, between(0, quicLongBit-1), anyByte, googleQUICLeastShort}

func tellGoogleQUIC(p []byte, size int, _ clues) finding {
	const withID, reset, withVersion = 0x08, 0x02, 0x01
	ok := false
	switch {
	case len(p) < 13 || size < googleQUICLeastShort:
	case p[0]&quicLongBit != 0:
		ok = isGoogleVersion(p[1:5])
	case p[0]&(withID|reset|withVersion) == withID|withVersion:
		ok = isGoogleVersion(p[9:13])
	case p[0]&(withID|reset) == withID|reset:
		ok = has(p, 9, "PRST")
	}
	return shownIf(ok, QUIC, NoMessage, shownQUIC)
}

func isGoogleVersion(v []byte) bool {
	return (v[0] == 'Q' || v[0] == 'T') && v[1] == '0' && isDigit(v[2]) && isDigit(v[3])
}

// isQUICShort is all that can be asked of a short header whose handshake was not
// seen. It counts only on port 443, and only when no other app has claimed the payload.
func isQUICShort(p []byte, size int) bool {
	return len(p) > 0 && size >= quicLeastShort && p[0]&(quicLongBit|quicFixedBit) == quicFixedBit
}

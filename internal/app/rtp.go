package app

import "classifier/wire"

// RTP (RFC 3550 section 5.1), whose header SRTP leaves in the clear:
//
//	10 P X CSRC count (4 bits) | M payload type (7 bits) | sequence (2) | timestamp (4) | SSRC (4)
//
// That is two bits of signature, so it takes a flow that has shown STUN, DTLS or
// RTCP, or two packets with one SSRC and rising sequence numbers.
const (
	rtpVersion2 = 0x80
	rtpHeader   = 12
)

var (
	rtpStarts = []start{{first: oneOf(0x80, 0x81, 0x82, 0x90, 0x91, 0xa0, 0xb0), second: func(b byte) bool { return !isRTCPType(b) }}}
	rtpBulk   = bulkRule{RTP, between(0x80, 0xbf), anyByte, rtpHeader}
)

func tellRTP(p []byte, size int, c clues) finding {
	switch {
	case len(p) < 2 || p[0]&0xc0 != rtpVersion2:
		return finding{}
	case c.shown >= shownRTP && c.shown <= shownTURNDTLS: // The bulk rules take all but the shortest reports.
		return namedIf(isRTCPType(p[1]) && size >= rtcpLeast, RTCP, NoMessage)
	case len(p) < rtpHeader || rtpHeader+4*int(p[0]&0xf) > size:
		return finding{}
	}
	return c.advances(RTP, shownRTP, be32(p, 8), uint32(be16(p, 2)))
}

// appendRTP is G.711 audio.
func appendRTP(b []byte, e wire.Example) []byte {
	b = be.AppendUint16(append(b, rtpVersion2, 0), uint16(e.ID>>32)+uint16(e.Count))
	b = be.AppendUint32(be.AppendUint32(b, 160*e.Count), sender(e))
	return e.AppendFiller(b, max(e.Size-rtpHeader, 1))
}

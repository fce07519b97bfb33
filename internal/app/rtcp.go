package app

import "classifier/wire"

// RTCP (RFC 3550 section 6.4) is one or more of
//
//	10 P count (5 bits) | type | length in words, less one (2) | SSRC (4) | ...
//
// SRTCP encrypts all but the first eight bytes, and adds an index and a tag.
const (
	rtcpSenderReport   = 200
	rtcpReceiverReport = 201
	rtcpExtendedReport = 207

	rtcpLeast = 8
)

var (
	rtcpStarts = []start{
		{first: between(0x80, 0x8f), second: between(rtcpSenderReport, rtcpExtendedReport)},
		{first: between(0x90, 0xbf), second: between(rtcpSenderReport, rtcpExtendedReport), early: true},
	}
	rtcpBulk = bulkRule{RTCP, between(0x80, 0xbf), isRTCPType, rtcpLeast}
)

// isRTCPType tells RTCP from RTP on one flow (RFC 5761 section 4).
func isRTCPType(b byte) bool { return b >= 192 && b <= 223 }

func tellRTCP(p []byte, size int, _ clues) finding {
	const reportBlock, senderInfo, mostPackets = 24, 20, 32
	if len(p) < 4 || size < rtcpLeast {
		return finding{}
	}
	// A report's count gives its length, and that is all that SRTCP shows.
	length, blocks := 4+4*be16(p, 2), rtcpLeast+reportBlock*int(p[0]&0x1f)
	if p[1] == rtcpSenderReport && length == blocks+senderInfo || p[1] == rtcpReceiverReport && length == blocks {
		return shownIf(length <= size, RTCP, NoMessage, shownRTP)
	}
	at := 0
	for i := 0; i < mostPackets && at+4 <= len(p) && p[at]&0xc0 == rtpVersion2 && isRTCPType(p[at+1]); i++ {
		at += 4 + 4*be16(p, at+2)
	}
	return shownIf(at == size, RTCP, NoMessage, shownRTP)
}

// appendRTCP is an empty receiver report and the sender's name.
func appendRTCP(b []byte, e wire.Example) []byte {
	const description = 202
	b = be.AppendUint32(append(b, rtpVersion2, rtcpReceiverReport, 0, 1), sender(e))
	return append(be.AppendUint32(append(b, rtpVersion2|1, description, 0, 3), sender(e)), "\x01\x05phone\x00"...)
}

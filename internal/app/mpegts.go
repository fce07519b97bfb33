package app

import "classifier/wire"

// An MPEG transport stream (ISO/IEC 13818-1 section 2.4.3) is whole packets of 188
// bytes, or of 204 with error correction:
//
//	47 | error, start, priority, PID (13 bits) | scrambling (2 bits) adaptation (2 bits) counter (4 bits)
const (
	mpegTSSync   = 0x47
	mpegTSPacket = 188
)

var (
	mpegTSStarts = []start{{first: oneOf(mpegTSSync), second: between(0, 0x7f)}}
	mpegTSBulk   = bulkRule{MPEGTS, oneOf(mpegTSSync), anyByte, mpegTSPacket}
)

func tellMPEGTS(p []byte, size int, c clues) finding {
	const withCorrection, adaptation, pid = 204, 0x30, 0x1fff
	step := mpegTSPacket
	if size%step != 0 {
		step = withCorrection
	}
	if len(p) < 4 || size%step != 0 {
		return finding{}
	}
	seen := 0
	for at := 0; at+4 <= len(p); at += step {
		if p[at] != mpegTSSync || seen < 2 && p[at+3]&adaptation == 0 {
			return finding{}
		}
		seen++
	}
	if seen == 1 { // One sync byte proves little.
		return c.repeats(MPEGTS, shownMPEGTS, uint32(size<<16|be16(p, 1)&pid))
	}
	return finding{app: MPEGTS, shown: shownMPEGTS}
}

// appendMPEGTS is two to seven packets of scrambled video.
func appendMPEGTS(b []byte, e wire.Example) []byte {
	const scrambledPayload = 0x90
	count := min(max(e.Size/mpegTSPacket, 2), 7)
	for i := range count {
		b = append(b, mpegTSSync, 0x01, pick[byte](e, 0, 1), scrambledPayload|byte(int(e.Count)*count+i)&0xf)
		b = e.AppendFiller(b, mpegTSPacket-4)
	}
	return b
}

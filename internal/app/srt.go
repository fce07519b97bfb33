package app

import "classifier/wire"

// SRT (draft-sharabayko-srt section 3):
//
//	data:      0 sequence (31 bits) | flags, message number (4) | timestamp (4) | socket (4)
//	control:   1 type (15 bits) | subtype (2) | information (4) | timestamp (4) | socket (4)
//	handshake: version (4) | encryption (2) | extensions (2) | sequence (4) | MTU (4) | window (4) | type (4) | ...
const (
	srtControl       = 0x80
	srtHeader        = 16
	srtHandshakeSize = srtHeader + 48

	srtHandshake = 0
	srtKeepalive = 1
	srtAck       = 2
	srtAckAck    = 6
	srtPeerError = 8
)

var (
	srtStarts = []start{{first: oneOf(srtControl), second: oneOf(srtHandshake, srtKeepalive, srtAck, srtAckAck)}}
	srtBulk   = []bulkRule{
		{SRT, between(0, srtControl-1), anyByte, srtHeader},
		{SRT, oneOf(srtControl), between(srtHandshake, srtPeerError), srtHeader},
		{SRT, oneOf(0xff), oneOf(0xff), srtHeader}, // extensions, such as new keys
	}
)

func tellSRT(p []byte, size int, c clues) finding {
	const leastMTU, mostMTU, mostAck = 76, 65535, srtHeader + 32
	if len(p) < srtHeader || p[0] != srtControl || be16(p, 2) != 0 {
		return finding{}
	}
	switch p[1] {
	case srtHandshake:
		ok := size >= srtHandshakeSize && len(p) >= 32 && be32(p, 16)&^1 == 4 && be32(p, 28) >= leastMTU && be32(p, 28) <= mostMTU
		return shownIf(ok, SRT, NoMessage, shownSRT)
	case srtAck, srtAckAck: // Their information counts up.
		if size <= mostAck && size%4 == 0 && be32(p, 12) != 0 {
			return c.advances(SRT, shownSRT, be32(p, 12), be32(p, 4))
		}
	}
	return finding{}
}

// appendSRT is each side's first handshake, and then data.
func appendSRT(b []byte, e wire.Example) []byte {
	const induction, solo, magic = 1, 0xc0 << 24, 0x4a17
	words := []uint32{1<<30 | e.Count&0xffffff, solo | e.Count&0xffffff, 1000 * e.Count, receiver(e)}
	if opens(e) {
		words = []uint32{srtControl << 24, 0, 0, pick(e, 0, receiver(e)), pick[uint32](e, 4, 5), pick[uint32](e, 2, magic),
			1, 1500, 8192, induction, sender(e), pick(e, 0, transaction(e)), 0x010200c0, 0, 0, 0}
	}
	for _, word := range words {
		b = be.AppendUint32(b, word)
	}
	if opens(e) {
		return b
	}
	return e.AppendFiller(b, max(e.Size-srtHeader, 1))
}

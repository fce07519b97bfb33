package app

import "classifier/wire"

// BitTorrent has four protocols on UDP. The DHT (BEP 5) sends a bencoded dictionary
// whose key "y" says what it is. Local discovery (BEP 14) looks like HTTP. The others are
//
//	uTP (BEP 29):     type (4 bits) 1 | extension | connection (2) | time (4) | delay (4) | window (4) | sequence (2) | ACK (2)
//	tracker (BEP 15): connection, or at first a magic (8) | action (4) | transaction (4) | ...
//	its response:     action (4) | transaction (4) | ...
const (
	utpData   = 0x01
	utpFinish = 0x11
	utpState  = 0x21
	utpReset  = 0x31
	utpSYN    = 0x41
	utpHeader = 20

	trackerConnect = "\x00\x00\x04\x17\x27\x10\x19\x80\x00\x00\x00\x00"
)

var (
	utpBulk          = bulkRule{BitTorrent, oneOf(utpData, utpFinish, utpState, utpReset, utpSYN), between(0, 3), utpHeader}
	bitTorrentStarts = append(startsOf("d1:", "d2:", "BT-SEARCH"),
		start{first: oneOf(0), second: oneOf(0)},
		start{first: utpBulk.first, second: utpBulk.second})
)

func tellBitTorrent(p []byte, size int, c clues) finding {
	const lastAction, leastRequest, announce, announceSize = 3, 16, 1, 98
	switch {
	case len(p) < 8:
		return finding{}
	case has(p, 0, trackerConnect):
		return finding{app: BitTorrent, message: Request, shown: shownTracker}
	case c.shown == shownTracker && be32(p, 0) <= lastAction:
		return finding{app: BitTorrent, message: Response}
	case c.shown == shownTracker && len(p) >= leastRequest && (be32(p, 8) == announce && size >= announceSize || be32(p, 8) == 2):
		return finding{app: BitTorrent, message: Request}
	case p[0] == 'd':
		message := dhtMessage(p, size)
		return shownIf(message != NoMessage, BitTorrent, message, shownBitTorrent)
	case p[0] == 'B':
		return namedIf(has(p, 0, "BT-SEARCH * HTTP/1."), BitTorrent, NoMessage)
	}
	return ofUTP(p, size, c)
}

func dhtMessage(p []byte, size int) Message {
	const kindKey = "1:y1:"
	switch {
	case !isDigit(p[1]) || p[2] != ':':
		return NoMessage
	case has(p, 0, "d1:ad2:"):
		return Request
	case has(p, 0, "d1:rd2:"), has(p, 0, "d1:eli"), has(p, 0, "d2:ip6:") && has(p, 13, "1:rd"), has(p, 0, "d2:ip18:") && has(p, 26, "1:rd"):
		return Response
	}
	at := size - 2 // Keys are sorted, so "y" is as a rule the last.
	if len(p) != size || !has(p, at-len(kindKey), kindKey) {
		at = after(upTo(p, 1500), kindKey)
	}
	if at < 0 || at >= len(p) || p[at] != 'q' && p[at] != 'r' && p[at] != 'e' {
		return NoMessage
	}
	return responseIf(p[at] != 'q')
}

// ofUTP names a SYN, which has measured no delay yet, and BitTorrent's handshake.
// In mid-stream it takes a bare acknowledgement and another packet of its connection,
// whose two directions have IDs one apart.
func ofUTP(p []byte, size int, c clues) finding {
	const mostExtensions, mostWindow, acknowledged = 3, 1 << 27, 1 << 16
	if len(p) < utpHeader || p[0]&0xf != 1 || p[0] > utpSYN || be32(p, 12) > mostWindow || be32(p, 4) == 0 {
		return finding{}
	}
	end, next := utpHeader, p[1]
	for i := 0; next != 0; i++ {
		if next > 3 || i == mostExtensions || end+2 > len(p) {
			return finding{}
		}
		next, end = p[end], end+2+int(p[end+1])
	}
	id := uint16(be16(p, 2))
	own, peer := c.own()^mark(BitTorrent, 0), c.peer()^mark(BitTorrent, 0)
	paired := peer < 2*acknowledged && (uint16(peer) == id+1 || uint16(peer) == id-1)
	ok, seen := false, uint32(id)
	switch {
	case p[0] == utpSYN:
		return shownIf(end == size && be32(p, 8) == 0, BitTorrent, NoMessage, shownBitTorrent)
	case p[0] == utpState && end == size:
		seen |= acknowledged
		ok = paired || id != 0 && own|acknowledged == seen
	case p[0] == utpData && end < size:
		ok = paired && peer >= acknowledged || has(p, end, "\x13BitTorrent protocol")
	default:
		return finding{}
	}
	if ok {
		return finding{app: BitTorrent, shown: shownBitTorrent}
	}
	return c.remember(mark(BitTorrent, 0) ^ seen)
}

// appendBitTorrent is the DHT's ping.
func appendBitTorrent(b []byte, e wire.Example) []byte {
	node := wire.Example{ID: uint64(sender(e))}
	b = node.AppendFiller(append(b, pick(e, "d1:ad2:id20:", "d1:rd2:id20:")...), 20)
	b = be.AppendUint16(append(b, pick(e, "e1:q4:ping1:t2:", "e1:t2:")...), uint16(transaction(e)))
	return append(b, pick(e, "1:y1:qe", "1:y1:re")...)
}

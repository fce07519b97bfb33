package app

// WireGuard as Cloudflare's WARP and others send it, with a client ID where class
// wireguard needs three zero bytes:
//
//	01 | ID (3) | sender (4) | ... | mac2 (16)
//	02 | ID (3) | sender (4) | receiver (4) | ... | mac2 (16)
const (
	wireGuardInitiation, wireGuardInitiationSize = 1, 148
	wireGuardResponse, wireGuardResponseSize     = 2, 92
	wireGuardCookie, wireGuardCookieSize         = 3, 64
	wireGuardData, wireGuardLeastData            = 4, 32
)

var (
	wireGuardStarts = []start{{first: oneOf(wireGuardInitiation, wireGuardResponse), second: anyByte}}
	wireGuardBulk   = bulkRule{WireGuard, oneOf(wireGuardData), anyByte, wireGuardLeastData}
)

func tellWireGuard(p []byte, size int, c clues) finding {
	if len(p) < 12 {
		return finding{}
	}
	initiation := p[0] == wireGuardInitiation && size == wireGuardInitiationSize
	response := p[0] == wireGuardResponse && size == wireGuardResponseSize
	switch {
	case !initiation && !response:
		return namedIf(c.shown == shownWireGuard && p[0] == wireGuardCookie && size == wireGuardCookieSize, WireGuard, NoMessage)
	case c.shown == shownWireGuard, endsWireGuardHandshake(p, size), response && c.peer() == mark(WireGuard, be32(p, 8)):
		return finding{app: WireGuard, shown: shownWireGuard}
	case initiation:
		return c.remember(mark(WireGuard, be32(p, 4)))
	}
	return finding{}
}

// endsWireGuardHandshake looks for a mac1 that is not zero and a mac2 that is, as
// it is unless the peer is under load.
func endsWireGuardHandshake(p []byte, size int) bool {
	return len(p) == size && be.Uint64(p[size-8:])|be.Uint64(p[size-16:]) == 0 && be32(p, size-20) != 0 && be32(p, size-32) != 0
}

package wire

import "encoding/binary"

// A WireGuard message starts with its type and three zero bytes. All but
// transport data have one size:
//
//	04 000000 | receiver (4) | counter (8, little-endian) | data | tag (16)
const (
	wireGuardInitiation = 1
	wireGuardResponse   = 2
	wireGuardCookie     = 3
	wireGuardTransport  = 4

	wireGuardHeader    = 16
	wireGuardKeepalive = 32
	wireGuardLeastMTU  = 576
)

func isWireGuard(p []byte, size int) bool {
	switch binary.LittleEndian.Uint32(p) {
	case wireGuardInitiation:
		return size == 148
	case wireGuardResponse:
		return size == 92
	case wireGuardCookie:
		return size == 64
	}
	return isWireGuardTransport(p, size)
}

// Padding to 16 bytes stops at the MTU, so any large size can occur. Keys change
// every few minutes, long before the counter reaches 2^40.
func isWireGuardTransport(p []byte, size int) bool {
	return len(p) >= wireGuardHeader && size >= wireGuardKeepalive && binary.LittleEndian.Uint32(p) == wireGuardTransport &&
		binary.LittleEndian.Uint32(p[12:])>>8 == 0 && (size%16 == 0 || size > wireGuardLeastMTU)
}

func appendWireGuard(b []byte, e Example) []byte {
	receiver := uint32(e.ID)
	if e.Reply {
		receiver = ^receiver
	}
	b = be.AppendUint32(append(b, wireGuardTransport, 0, 0, 0), receiver)
	b = binary.LittleEndian.AppendUint64(b, uint64(e.Count))
	return e.AppendFiller(b, max(e.Size, wireGuardKeepalive)&^15-wireGuardHeader)
}

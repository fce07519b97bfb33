package hello

// The frames that an Initial packet may carry (RFC 9000 section 12.4).
const (
	framePadding = 0x00
	framePing    = 0x01
	frameAck     = 0x02
	frameAckECN  = 0x03
	frameCrypto  = 0x06
	frameClose   = 0x1c
)

// piece is what one CRYPTO frame carries.
type piece struct {
	offset int
	data   []byte
}

// appendPieces appends the CRYPTO frames of a decrypted packet. It reports false
// if a frame is malformed, is not allowed there, or reaches past MaxHello.
func appendPieces(pieces []piece, p []byte) ([]piece, bool) {
	at := 0
	for at < len(p) {
		kind := p[at]
		at++
		switch kind {
		case framePadding:
			for at+8 <= len(p) && be.Uint64(p[at:]) == 0 {
				at += 8
			}
		case framePing:
		case frameAck, frameAckECN:
			var ranges uint64
			ranges, at = varint(p, skipVarints(p, at, 2))
			at = skipVarints(p, at, 1+2*ranges+3*uint64(kind-frameAck))
		case frameCrypto:
			offset, next := varint(p, at)
			size, next := varint(p, next)
			if offset+size > MaxHello || next+int(size) > len(p) {
				return pieces, false
			}
			if at = next + int(size); size > 0 {
				pieces = append(pieces, piece{int(offset), p[next:at]})
			}
		case frameClose:
			reason, next := varint(p, skipVarints(p, at, 2))
			at = next + int(min(reason, uint64(len(p))))
		default:
			return pieces, false
		}
	}
	return pieces, at == len(p)
}

func skipVarints(p []byte, at int, count uint64) int {
	for ; count > 0 && at <= len(p); count-- {
		_, at = varint(p, at)
	}
	return at
}

package flow

import (
	"math/bits"
	"math/rand/v2"
)

// Kind is what sort of flow a key names. 0 marks a free entry.
type Kind uint8

// The sorts of flow, and the bits that go with them.
const (
	Plain       Kind = 1
	Tube        Kind = 2
	Association Kind = 3

	// V6 marks a flow whose addresses are in Wide.
	V6 Kind = 4
	// HighInitiator marks an association that side 1 began. The same token the
	// other way is another association.
	HighInitiator Kind = 8
	// Scoped marks a flow whose key also covers where it was seen. As with V6,
	// Addrs is then a digest, and the addresses are in Wide.
	Scoped Kind = 16

	hasWide = V6 | Scoped
)

// Sort returns Plain, Tube or Association.
func (k Kind) Sort() Kind { return k & 3 }

// Key names a flow the same way in both directions: side 0 is the lower
// address and port.
type Key struct {
	Addrs uint64 // the two IPv4 addresses, or a digest of Wide
	ID    uint64 // 0, a tube ID, or for an association see TokenID
	Ports uint32
	Kind  Kind
}

// Wide is the two IPv6 addresses of a key, as big-endian halves.
type Wide [4]uint64

// An association is found by either half of its ID, and stored with both.
const (
	present       = 1 << 24
	indicatorHalf = 1<<32 - 1
)

// TokenID is the ID that finds an association from its initiator's packet.
func TokenID(token uint32) uint64 { return uint64(token|present) << 32 }

// IndicatorID is the ID that finds an association from its responder's packet.
func IndicatorID(indicator uint32) uint64 { return uint64(indicator | present) }

// Token returns the token in an association's ID.
func Token(id uint64) uint32 { return uint32(id>>32) &^ present }

// Indicator returns the Indicator in an association's ID.
func Indicator(id uint64) uint32 { return uint32(id) &^ present }

// Tuple4 orders an IPv4 5-tuple, and returns the side of its source.
func Tuple4(src, dst uint32, srcPort, dstPort uint16) (addrs uint64, ports uint32, side uint8) {
	// Direction is a coin toss to the branch predictor, so this rotates instead.
	_, borrow := bits.Sub64(uint64(dst)<<16|uint64(dstPort), uint64(src)<<16|uint64(srcPort), 0)
	return bits.RotateLeft64(uint64(src)<<32|uint64(dst), int(borrow)*32),
		bits.RotateLeft32(uint32(srcPort)<<16|uint32(dstPort), int(borrow)*16), uint8(borrow)
}

// Tuple6 orders an IPv6 5-tuple whose source and destination are in wide.
func (s *Seed) Tuple6(wide *Wide, srcPort, dstPort uint16) (addrs uint64, ports uint32, side uint8) {
	_, borrow := bits.Sub64(uint64(dstPort), uint64(srcPort), 0)
	_, borrow = bits.Sub64(wide[3], wide[1], borrow)
	_, borrow = bits.Sub64(wide[2], wide[0], borrow)
	high, low := (wide[0]^wide[2])&-borrow, (wide[1]^wide[3])&-borrow
	a, b, c, d := wide[0]^high, wide[1]^low, wide[2]^high, wide[3]^low
	wide[0], wide[1], wide[2], wide[3] = a, b, c, d
	return mix(a^s[4], b^s[5]) + mix(c^s[6], d^s[7]),
		bits.RotateLeft32(uint32(srcPort)<<16|uint32(dstPort), int(borrow)*16), uint8(borrow)
}

// Seed keys the hash, so that a sender cannot aim flows at one bucket.
type Seed [8]uint64

// NewSeed returns a random seed.
func NewSeed() (s Seed) {
	for i := range s {
		s[i] = rand.Uint64()
	}
	return s
}

func mix(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

// HashTuple hashes the 5-tuple alone.
func (s *Seed) HashTuple(addrs uint64, ports uint32) uint64 {
	return mix(addrs^s[0], uint64(ports)^s[1])
}

// Spread is 2^64 over the golden ratio. After one mix, IDs that count up have
// high bits that do too, and under a few seeds in a hundred they crowd together.
// Multiplying by this brings the low bits to bear on them.
const Spread = 0x9e3779b97f4a7c15

// Hash extends a 5-tuple's hash to a whole key's.
func (s *Seed) Hash(tuple, id uint64, kind Kind) uint64 {
	if id == 0 {
		return tuple * Spread
	}
	return mix(tuple^s[2]+uint64(kind), id^s[3]) * Spread
}

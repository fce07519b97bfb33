package dataplane

import (
	"classifier/dataplane/flow"
)

// A flow belongs to the lcore that a NIC's RSS would pick, with a key that gives
// both directions the same hash. Every engine checks that for itself, so RSS
// only saves handing packets over: no verdict depends on it.

// RSSTableSize is how many of a hash's values the lcores share out.
const RSSTableSize = 128

// RSSKey returns the symmetric key at a size (Woo and Park, "Scalable TCP
// Session Monitoring with Symmetric Receive-side Scaling").
func RSSKey(size int) []byte {
	key := make([]byte, size)
	for i := range key {
		key[i] = [2]byte{0x6d, 0x5a}[i%2]
	}
	return key
}

// RSSOwner returns the lcore for a hash, or for an entry of a NIC's table.
func RSSOwner(hash uint32, lcores int) int { return int(hash%RSSTableSize) % lcores }

// Toeplitz is the RSS hash. The key is at least four bytes longer than the input.
func Toeplitz(key, input []byte) (hash uint32) {
	for i, b := range input {
		window := uint64(be.Uint32(key[i:]))<<8 | uint64(key[i+4])
		for bit := range 8 {
			if b&(0x80>>bit) != 0 {
				hash ^= uint32(window >> (8 - bit))
			}
		}
	}
	return hash
}

// owners is Toeplitz under RSSKey, made fast. The key repeats every 16 bits, so
// the hash is that of all the input's 16-bit words xored together. And it is
// linear, so that is the xor of the hashes of the word's parts.
type owners struct {
	parts  [3][64]uint8 // by six bits each
	lcores [RSSTableSize]uint8
}

func newOwners(lcores int) *owners {
	o, key := new(owners), RSSKey(6)
	for part := range o.parts {
		for x := range uint16(64) {
			o.parts[part][x] = uint8(Toeplitz(key, be.AppendUint16(nil, x<<(6*part))) % RSSTableSize)
		}
	}
	for i := range o.lcores {
		o.lcores[i] = uint8(RSSOwner(uint32(i), lcores))
	}
	return o
}

func (o *owners) ofWords(x uint64) uint8 {
	word := uint16(x ^ x>>16 ^ x>>32 ^ x>>48)
	return o.lcores[(o.parts[0][word%64]^o.parts[1][word>>6%64]^o.parts[2][word>>12])%RSSTableSize]
}

func addressWords(kind flow.Kind, key *flow.Key, wide *flow.Wide) uint64 {
	if kind&flow.V6 != 0 {
		return wide[0] ^ wide[1] ^ wide[2] ^ wide[3]
	}
	return key.Addrs
}

func (o *owners) of(p *packet) uint8 {
	return o.ofWords(addressWords(p.key.Kind, &p.key, &p.wide) ^ uint64(p.key.Ports))
}

// ofPieces returns the lcore on which a datagram's pieces meet. They share only
// their addresses.
func (o *owners) ofPieces(p *packet) uint8 {
	return o.ofWords(addressWords(p.key.Kind, &p.key, &p.wide))
}

// Package steer works out which lcore owns a flow.
//
// A flow belongs to the lcore that a NIC's RSS would pick, with a key that gives
// both directions the same hash. Every engine checks that for itself, so RSS only
// saves handing packets over, and no verdict depends on it.
package steer

import (
	"encoding/binary"

	"classifier/dataplane/flow"
)

// TableSize is how many of a hash's values the lcores share out.
const TableSize = 128

// Key returns the symmetric key at a size.
func Key(size int) []byte {
	key := make([]byte, size)
	for i := range key {
		key[i] = [2]byte{0x6d, 0x5a}[i%2]
	}
	return key
}

// Owner returns the lcore for a hash. Some cards have a table of half the size. So the two
// halves are alike, but for the few entries at their ends that even out the lcores' shares.
func Owner(hash uint32, lcores int) int {
	const half = TableSize / 2
	entry, upper, spare := int(hash%half), int(hash%TableSize/half), half%lcores
	if even := half - spare; entry >= even {
		return (entry - even + upper*spare) % lcores
	}
	return entry % lcores
}

// Toeplitz is the RSS hash. The key is at least four bytes longer than the input.
func Toeplitz(key, input []byte) (hash uint32) {
	for i, b := range input {
		window := uint64(binary.BigEndian.Uint32(key[i:]))<<8 | uint64(key[i+4])
		for bit := range 8 {
			if b&(0x80>>bit) != 0 {
				hash ^= uint32(window >> (8 - bit))
			}
		}
	}
	return hash
}

// Owners is Toeplitz under Key, made fast. The key repeats every 16 bits, so the
// hash is that of all the input's 16-bit words xored together. The hash is linear,
// so that in turn is the xor of the hashes of the word's two bytes.
type Owners struct {
	low, high [256]uint8
	lcores    [TableSize]uint8
}

// New returns the owners among a number of lcores.
func New(lcores int) *Owners {
	o, key := new(Owners), Key(6)
	for b := range 256 {
		o.low[b] = uint8(Toeplitz(key, []byte{0, byte(b)}) % TableSize)
		o.high[b] = uint8(Toeplitz(key, []byte{byte(b), 0}) % TableSize)
	}
	for i := range o.lcores {
		o.lcores[i] = uint8(Owner(uint32(i), lcores))
	}
	return o
}

// OfWords returns the owner of a flow whose addresses and ports, xored together, are x.
func (o *Owners) OfWords(x uint64) uint8 {
	x ^= x >> 32
	x ^= x >> 16
	return o.lcores[(o.low[uint8(x)]^o.high[uint8(x>>8)])%TableSize]
}

// Of returns the owner of a flow. With no ports, it returns the lcore on which the
// pieces of a datagram meet.
func (o *Owners) Of(addrs *flow.Wide, ports uint32) uint8 {
	return o.OfWords(addrs[0] ^ addrs[1] ^ addrs[2] ^ addrs[3] ^ uint64(ports))
}

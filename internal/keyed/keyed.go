// Package keyed hashes addresses under a secret that is drawn when the process
// starts, so that a sender cannot choose addresses that collide. It is fast
// rather than cryptographic: a hash must never leave the process.
package keyed

import (
	"math/bits"
	"math/rand/v2"
)

// The default source of math/rand/v2 is ChaCha8, seeded by the operating system.
var secret = [2]uint64{rand.Uint64(), rand.Uint64()}

// Seed replaces the secret, so that a test can repeat itself. Nothing that was
// hashed before may be used afterwards.
func Seed(seed uint64) {
	source := rand.NewPCG(seed, 0)
	secret = [2]uint64{source.Uint64(), source.Uint64()}
}

// Secret is for assembly that does what Hash does.
func Secret() *[2]uint64 { return &secret }

// Spread is 2^64 over the golden ratio, by which Hash multiplies in its second round.
const Spread = 0x9e3779b97f4a7c15

// Hash returns the hash of a 128-bit value.
func Hash(high, low uint64) uint64 {
	a, b := bits.Mul64(high^secret[0], low^secret[1])
	a, b = bits.Mul64(a^b, Spread)
	return a ^ b
}

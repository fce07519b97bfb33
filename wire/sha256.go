package wire

import (
	"math"
	"math/bits"
)

// This is SHA-256 (FIPS 180-4) for the packet path. The standard library's cannot
// run on an lcore, and cannot start from a block that was hashed earlier.

const sha256Block = 64

// sha256State is the working variables A to H.
type sha256State = [8]uint32

// The constants are the fractions of the square roots and of the cube roots of the
// first primes (sections 5.3.3 and 4.2.2).
var (
	sha256Start  = sha256State(rootsOfPrimes(math.Sqrt, 8))
	sha256Rounds = [64]uint32(rootsOfPrimes(math.Cbrt, 64))
)

func rootsOfPrimes(root func(float64) float64, count int) (fractions []uint32) {
	for n := 2; len(fractions) < count; n++ {
		divisor := 2
		for n%divisor != 0 {
			divisor++
		}
		if divisor == n {
			_, fraction := math.Modf(root(float64(n)))
			fractions = append(fractions, uint32(fraction*(1<<32)))
		}
	}
	return fractions
}

// SumSHA256 is crypto/sha256's Sum256, in a form that an lcore may call.
func SumSHA256(message []byte) (sum [32]byte) {
	state, rest := sha256Start, message
	for ; len(rest) >= sha256Block; rest = rest[sha256Block:] {
		compressBytes(&state, (*[sha256Block]byte)(rest))
	}
	var last [sha256Block]byte
	last[copy(last[:], rest)] = 0x80
	if len(rest) >= sha256Block-8 { // no room is left for the length
		compressBytes(&state, &last)
		clear(last[:])
	}
	be.PutUint64(last[sha256Block-8:], 8*uint64(len(message)))
	compressBytes(&state, &last)
	for i, word := range state {
		be.PutUint32(sum[4*i:], word)
	}
	return sum
}

func compressBytes(state *sha256State, block *[sha256Block]byte) {
	var words [16]uint32
	for i := range words {
		words[i] = be.Uint32(block[4*i:])
	}
	compress(state, &words)
}

// compressPortable hashes one block into the state (section 6.2.2).
func compressPortable(state *sha256State, block *[16]uint32) {
	right := func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) }
	var w [64]uint32
	copy(w[:], block[:])
	for i := 16; i < len(w); i++ {
		x, y := w[i-15], w[i-2]
		w[i] = w[i-16] + (right(x, 7) ^ right(x, 18) ^ x>>3) + w[i-7] + (right(y, 17) ^ right(y, 19) ^ y>>10)
	}
	a, b, c, d, e, f, g, h := state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7]
	for i := range w {
		t1 := h + (right(e, 6) ^ right(e, 11) ^ right(e, 25)) + (e&f ^ ^e&g) + sha256Rounds[i] + w[i]
		t2 := (right(a, 2) ^ right(a, 13) ^ right(a, 22)) + (a&b ^ a&c ^ b&c)
		a, b, c, d, e, f, g, h = t1+t2, a, b, c, d+t1, e, f, g
	}
	for i, word := range [...]uint32{a, b, c, d, e, f, g, h} {
		state[i] += word
	}
}

// The Indicator's HMAC (RFC 2104) has a fixed key, so the first block of each of its
// two hashes is always the same. These are the states after those blocks.
var hmacInner, hmacOuter = keyedState(0x36363636), keyedState(0x5c5c5c5c)

func keyedState(pad uint32) sha256State {
	state, block := sha256Start, [16]uint32{SharedMagic}
	for i := range block {
		block[i] ^= pad
	}
	compressPortable(&state, &block)
	return state
}

func indicatorPortable(token uint32) uint32 {
	inner, outer := hmacInner, hmacOuter
	compressPortable(&inner, &[16]uint32{0: token<<8 | 0x80, 15: 8 * (sha256Block + 3)})
	block := [16]uint32{8: 0x80 << 24, 15: 8 * (sha256Block + 32)}
	copy(block[:], inner[:])
	compressPortable(&outer, &block)
	return outer[0] >> 8
}

//go:build !purego

package wire

import (
	"bytes"
	"crypto/sha256"
	"encoding"
	"math"
	"math/big"

	"golang.org/x/sys/cpu"
)

// hmacTables is what the assembly needs. The key is fixed, so two of the HMAC's
// four blocks are hashed once, here.
type hmacTables struct {
	rounds       [64]uint32
	inner, outer [8]uint32 // in the SHA extensions' order: F E B A H G D C
}

var (
	indicatorTables = newHMACTables()
	useSHA          = hasSHA()
)

func newHMACTables() (t hmacTables) {
	// FIPS 180-4 section 4.2.2: the fractions of the cube roots of the primes.
	for i, n := 0, int64(2); i < len(t.rounds); n++ {
		if big.NewInt(n).ProbablyPrime(0) {
			_, fraction := math.Modf(math.Cbrt(float64(n)))
			t.rounds[i], i = uint32(fraction*(1<<32)), i+1
		}
	}
	t.inner, t.outer = keyedState(0x36), keyedState(0x5c)
	return t
}

func keyedState(pad byte) (state [8]uint32) {
	block := bytes.Repeat([]byte{pad}, sha256.BlockSize)
	be.PutUint32(block, be.Uint32(block)^SharedMagic)
	h := sha256.New()
	h.Write(block)
	saved, _ := h.(encoding.BinaryMarshaler).MarshalBinary() // a 4-byte tag, then A to H
	for i, letter := range "FEBAHGDC" {
		state[i] = be.Uint32(saved[4+4*(letter-'A'):])
	}
	return state
}

func indicator(token uint32) uint32 {
	if useSHA {
		return indicatorSHA(token, &indicatorTables)
	}
	return indicatorPortable(token)
}

// indicatorsAtOnce hashes sixteen tokens at a time, and leaves a last few that
// are quicker one by one.
func indicatorsAtOnce(tokens, into []uint32) (done int) {
	const worthwhile = 4
	for cpu.X86.HasAVX512F && len(tokens)-done >= worthwhile {
		var batch [16]uint32
		copy(batch[:], tokens[done:])
		indicatorsAVX512(&batch, &indicatorTables)
		done += copy(into[done:], batch[:])
	}
	return done
}

// indicatorsAVX512 replaces each token with its Indicator.
//
//go:noescape
func indicatorsAVX512(batch *[16]uint32, tables *hmacTables)

// hasSHA reports whether the processor has the SHA extensions.
func hasSHA() bool

//go:noescape
func indicatorSHA(token uint32, tables *hmacTables) uint32

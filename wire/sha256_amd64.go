//go:build !purego

package wire

import "golang.org/x/sys/cpu"

//go:generate go run ./internal/generate -out sha256_amd64.s

var useSHA, useAVX512 = hasSHA(), cpu.X86.HasAVX512F

func compress(state *sha256State, block *[16]uint32) {
	if useSHA {
		compressSHA(state, block, &sha256Rounds)
	} else {
		compressPortable(state, block)
	}
}

func indicator(token uint32) uint32 {
	if useSHA {
		return indicatorSHA(token, &hmacInner, &hmacOuter, &sha256Rounds)
	}
	return indicatorPortable(token)
}

// indicatorsAtOnce hashes sixteen tokens at a time, and leaves a last few that
// are quicker one by one.
func indicatorsAtOnce(tokens, into []uint32) (done int) {
	const worthwhile = 4
	for useAVX512 && len(tokens)-done >= worthwhile {
		var batch [16]uint32
		copy(batch[:], tokens[done:])
		indicatorsAVX512(&batch, &hmacInner, &hmacOuter, &sha256Rounds)
		done += copy(into[done:], batch[:])
	}
	return done
}

func hasSHA() bool

//go:noescape
func compressSHA(state *[8]uint32, block *[16]uint32, rounds *[64]uint32)

//go:noescape
func indicatorSHA(token uint32, inner, outer *[8]uint32, rounds *[64]uint32) uint32

//go:noescape
func indicatorsAVX512(batch *[16]uint32, inner, outer *[8]uint32, rounds *[64]uint32)

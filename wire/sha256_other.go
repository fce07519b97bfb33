//go:build !amd64 || purego

package wire

// This build has no assembly. The tests read these to say which paths they skip.
var useSHA, useAVX512 bool //nolint:unused

func compress(state *sha256State, block *[16]uint32) { compressPortable(state, block) }

func indicator(token uint32) uint32 { return indicatorPortable(token) }

func indicatorsAtOnce(_, _ []uint32) (done int) { return 0 }

//go:build !amd64 || purego

package wire

func indicator(token uint32) uint32 { return indicatorPortable(token) }

func indicatorsAtOnce(_, _ []uint32) (done int) { return 0 }

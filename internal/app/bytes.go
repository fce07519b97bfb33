package app

import (
	"bytes"
	"encoding/binary"
)

var be, le = binary.BigEndian, binary.LittleEndian

func be16(p []byte, at int) int    { return int(be.Uint16(p[at:])) }
func be32(p []byte, at int) uint32 { return be.Uint32(p[at:]) }

// from returns what p has from an offset on, which may be nothing.
func from(p []byte, at int) []byte { return p[min(at, len(p)):] }

// upTo returns at most the first n bytes of p.
func upTo(p []byte, n int) []byte { return p[:min(n, len(p))] }

// has reports whether p holds s at an offset. The comparison copies nothing.
func has(p []byte, at int, s string) bool {
	return at+len(s) <= len(p) && string(p[at:at+len(s)]) == s
}

// hasFolded is has for letters in either case. Those of s are in lower case.
func hasFolded(p []byte, at int, s string) bool {
	if at+len(s) > len(p) {
		return false
	}
	for i := range len(s) {
		if b := p[at+i]; b != s[i] && (!isUpper(b) || b|0x20 != s[i]) {
			return false
		}
	}
	return true
}

// after returns the offset behind the first s in p, or -1. It gives up once it has
// tried the first byte of s in 64 places, so that no payload can make it slow.
func after(p []byte, s string) int {
	const mostTries = 64
	for at, tries := 0, 0; tries < mostTries; at, tries = at+1, tries+1 {
		skip := bytes.IndexByte(p[at:], s[0])
		if skip < 0 {
			return -1
		}
		if at += skip; has(p, at, s) {
			return at + len(s)
		}
	}
	return -1
}

func isDigit(b byte) bool { return b-'0' < 10 }
func isUpper(b byte) bool { return b-'A' < 26 }
func isLower(b byte) bool { return b-'a' < 26 }

// textSize returns how many bytes at the start of p are printable ASCII or white space.
func textSize(p []byte) int {
	for i, b := range p {
		if b-' ' > '~'-' ' && b != '\t' && b != '\r' && b != '\n' {
			return i
		}
	}
	return len(p)
}

// inSet reports whether bit n of a set is set. Bits past the 64th are not.
func inSet(set uint64, n byte) bool { return set>>n&1 == 1 }

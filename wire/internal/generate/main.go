// Generate writes wire's SHA-256 assembly. Run it with `go generate ./wire`.
package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

// The HMAC's two messages each follow a block of the key, and end in a 1 bit and
// their length in bits.
const (
	wordSize  = 4
	innerBits = 8 * (64 + 3)
	outerBits = 8 * (64 + 32)
	endBit    = 0x80
)

func main() {
	ConstraintExpr("!purego")
	hasSHA()
	compressSHA()
	indicatorSHA()
	indicatorsAVX512()
	Generate()
}

func pointer(parameter string) Mem { return Mem{Base: Load(Param(parameter), GP64())} }

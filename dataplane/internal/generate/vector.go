package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"classifier/internal/vector"
)

// vec holds a 32-bit word for each of eight frames. As a condition, each word is all ones or zero.
type vec = reg.VecVirtual

const (
	width    = vector.Width
	wordSize = 4
	halfSize = 16 // bytes in half a vector
)

var constants = map[[width]uint32]Mem{}

func constant(words [width]uint32) Mem {
	if _, ok := constants[words]; !ok {
		constants[words] = GLOBL(fmt.Sprintf("words%d_%08x", len(constants), words[0]), RODATA|NOPTR)
		for i, word := range words {
			DATA(i*wordSize, U32(word))
		}
	}
	return constants[words]
}

// all returns a constant with the same word for every frame.
func all(word uint32) Mem {
	return constant([width]uint32{word, word, word, word, word, word, word, word})
}

func binary(instruction func(...Op)) func(a vec, b Op) vec {
	return func(a vec, b Op) vec { r := YMM(); instruction(b, a, r); return r }
}

func binary3(instruction func(b, a, r Op)) func(a vec, b Op) vec {
	return binary(func(ops ...Op) { instruction(ops[0], ops[1], ops[2]) })
}

var (
	add, sub          = binary(VPADDD), binary(VPSUBD)
	and, or           = binary3(VPAND), binary3(VPOR)
	equal, greater    = binary(VPCMPEQD), binary(VPCMPGTD) // signed
	lesser, larger    = binary(VPMINUD), binary(VPMAXUD)   // unsigned
	notAnd            = binary3(VPANDN)                    // ^a & b
	lowWords, hiWords = binary(VPUNPCKLDQ), binary(VPUNPCKHDQ)
	lowPairs, hiPairs = binary(VPUNPCKLQDQ), binary(VPUNPCKHQDQ)
)

func load(m Mem) vec              { r := YMM(); VMOVDQU(m, r); return r }
func broadcast(m Mem) vec         { r := YMM(); VPBROADCASTD(m, r); return r }
func shiftRight(a vec, n int) vec { r := YMM(); VPSRLD(U8(n), a, r); return r }
func shiftLeft(a vec, n int) vec  { r := YMM(); VPSLLD(U8(n), a, r); return r }

// choose returns yes where the top bit of a condition is set, and no elsewhere.
func choose(condition vec, yes Op, no vec) vec {
	r := YMM()
	VBLENDVPS(condition, yes, no, r)
	return r
}

// halves joins the high 16 bits of one word and the low 16 of another.
func halves(high, low vec) vec {
	const highHalves = 0b10101010
	r := YMM()
	VPBLENDW(U8(highHalves), high, low, r)
	return r
}

// number reads a big-endian number from the given bytes of each word, the most significant first.
func number(a vec, bytes ...int) vec {
	const zeroByte = 0x80
	var control [width]uint32
	for frame := range control {
		for i := range wordSize {
			from := zeroByte
			if i < len(bytes) {
				from = frame%(width/2)*wordSize + bytes[len(bytes)-1-i]
			}
			control[frame] |= uint32(from) << (8 * i)
		}
	}
	return binary(VPSHUFB)(a, constant(control))
}

// loadHalves starts with a broadcast, since avo would take a register whose low half alone is
// written for one that is in use throughout the loop.
func loadHalves(low, high Mem) vec {
	r := YMM()
	VBROADCASTI128(low, r)
	VINSERTI128(U8(1), high, r, r)
	return r
}

// spread copies a 32-bit register to every word.
func spread(word reg.Register) vec {
	x, r := XMM(), YMM()
	VMOVD(word, x)
	VPBROADCASTD(x, r)
	return r
}

// transpose takes 16 bytes for each frame, and returns their four words as four vectors.
func transpose(of func(frame int) Mem) [4]vec {
	var rows [4]vec
	for i := range rows {
		rows[i] = loadHalves(of(i), of(i+width/2))
	}
	a, b := lowWords(rows[0], rows[1]), lowWords(rows[2], rows[3])
	first, second := lowPairs(a, b), hiPairs(a, b)
	a, b = hiWords(rows[0], rows[1]), hiWords(rows[2], rows[3])
	return [4]vec{first, second, lowPairs(a, b), hiPairs(a, b)}
}

// collect loads one word for each frame.
func collect(of func(frame int) Mem) vec {
	r := broadcast(of(0))
	for frame := 1; frame < width; frame++ {
		VPBLENDD(U8(1<<frame), broadcast(of(frame)), r, r)
	}
	return r
}

// storePairs stores a 64-bit value for each frame.
func storePairs(high, low vec, to Mem) {
	for i, pairs := range []vec{lowWords(low, high), hiWords(low, high)} {
		VMOVDQU(pairs.AsX(), to.Offset(i*halfSize))
		VEXTRACTI128(U8(1), pairs, to.Offset((i+2)*halfSize))
	}
}

// loadPairs undoes storePairs.
func loadPairs(from Mem) (high, low vec) {
	const evenWords, oddWords = 0b10_00_10_00, 0b11_01_11_01
	var pairs [2]vec
	for i := range pairs {
		pairs[i] = loadHalves(from.Offset(i*halfSize), from.Offset((i+2)*halfSize))
	}
	high, low = YMM(), YMM()
	VSHUFPS(U8(oddWords), pairs[1], pairs[0], high)
	VSHUFPS(U8(evenWords), pairs[1], pairs[0], low)
	return high, low
}

// addBits sets in a mask the bits of a condition, for the frames from the i-th on.
func addBits(condition vec, i reg.GPVirtual, mask Op) {
	found := GP64()
	VMOVMSKPS(condition, found.As32())
	SHLXQ(i, found, found)
	ORQ(found, mask)
}

func returnMask(mask reg.GPVirtual) {
	VZEROUPPER()
	Store(mask, ReturnIndex(0))
	RET()
}

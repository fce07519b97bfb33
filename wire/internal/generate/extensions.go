package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// This file hashes one message at a time with the SHA extensions.

const (
	fourWords = 4 * wordSize
	// Orders for PSHUFD.
	swapNeighbours = U8(0b10_11_00_01)
	highHalf       = U8(0b00_00_11_10)
)

func hasSHA() {
	const featuresLeaf, shaBit = 7, 29
	TEXT("hasSHA", NOSPLIT, "func() bool")
	has := GP8()
	MOVB(U8(0), has)
	XORL(reg.EAX, reg.EAX)
	CPUID()
	CMPL(reg.EAX, U8(featuresLeaf))
	JB(LabelRef("done"))
	MOVL(U32(featuresLeaf), reg.EAX)
	XORL(reg.ECX, reg.ECX)
	CPUID()
	BTL(U8(shaBit), reg.EBX)
	SETCS(has)
	Label("done")
	Store(has, ReturnIndex(0))
	RET()
}

func compressSHA() {
	TEXT("compressSHA", NOSPLIT, "func(state *[8]uint32, block *[16]uint32, rounds *[64]uint32)")
	state, block := pointer("state"), pointer("block")
	var words [4]reg.VecVirtual
	for i := range words {
		words[i] = copyOf(block.Offset(i * fourWords))
	}
	abcd, efgh := compress(state, words, pointer("rounds"))
	MOVOU(abcd, state)
	MOVOU(efgh, state.Offset(fourWords))
	RET()
}

func indicatorSHA() {
	TEXT("indicatorSHA", NOSPLIT, "func(token uint32, inner, outer *[8]uint32, rounds *[64]uint32) uint32")
	rounds, token, first := pointer("rounds"), Load(Param("token"), GP32()), XMM()
	SHLL(U8(8), token)
	ORL(U32(endBit), token)
	MOVD(token, first)
	abcd, efgh := compress(pointer("inner"), [4]reg.VecVirtual{first, oneWord(0, 0), oneWord(0, 0), oneWord(3, innerBits)}, rounds)
	abcd, _ = compress(pointer("outer"), [4]reg.VecVirtual{abcd, efgh, oneWord(0, endBit<<24), oneWord(3, outerBits)}, rounds)
	result := GP32()
	MOVD(abcd, result)
	SHRL(U8(8), result)
	Store(result, ReturnIndex(0))
	RET()
}

// compress hashes a block, whose registers it overwrites, and returns the new state.
func compress(state Mem, words [4]reg.VecVirtual, rounds Mem) (abcd, efgh reg.VecVirtual) {
	Comment("The instructions want the state as F E B A and H G D C.")
	badc, fehg := copyOf(state), copyOf(state.Offset(fourWords))
	PSHUFD(swapNeighbours, badc, badc)
	PSHUFD(swapNeighbours, fehg, fehg)
	feba, hgdc := halves(fehg, badc)
	startFEBA, startHGDC := copyOf(feba), copyOf(hgdc)
	for i := range 16 {
		Commentf("Rounds %d to %d.", 4*i, 4*i+3)
		oldest, second, third, newest := words[i%4], words[(i+1)%4], words[(i+2)%4], words[(i+3)%4]
		if i >= len(words) {
			SHA256MSG1(second, oldest)
			sevenBack := copyOf(newest)
			PALIGNR(U8(wordSize), third, sevenBack)
			PADDD(sevenBack, oldest)
			SHA256MSG2(newest, oldest)
		}
		MOVOU(rounds.Offset(i*fourWords), reg.X0) // SHA256RNDS2 takes no other register
		PADDD(oldest, reg.X0)
		SHA256RNDS2(reg.X0, feba, hgdc)
		PSHUFD(highHalf, reg.X0, reg.X0)
		SHA256RNDS2(reg.X0, hgdc, feba)
	}
	Comment("Add the state from before the block, and put it back in order.")
	PADDD(startFEBA, feba)
	PADDD(startHGDC, hgdc)
	efgh, abcd = halves(feba, hgdc)
	PSHUFD(swapNeighbours, abcd, abcd)
	PSHUFD(swapNeighbours, efgh, efgh)
	return abcd, efgh
}

// halves returns the low halves of two registers side by side, and their high halves.
func halves(x, y reg.VecVirtual) (low, high reg.VecVirtual) {
	low, high = copyOf(x), copyOf(x)
	PUNPCKLQDQ(y, low)
	PUNPCKHQDQ(y, high)
	return low, high
}

func copyOf(source Op) reg.VecVirtual {
	x := XMM()
	MOVOU(source, x)
	return x
}

// oneWord returns four words, all zero but one.
func oneWord(index int, value uint32) reg.VecVirtual {
	x, scalar := XMM(), GP32()
	MOVL(U32(value), scalar)
	MOVD(scalar, x)
	if index > 0 {
		PSLLO(U8(index*wordSize), x)
	}
	return x
}

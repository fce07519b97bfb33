package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// This file hashes sixteen messages at once, one in each lane of a register, by the
// steps of FIPS 180-4 section 6.2.2.

// Truth tables for VPTERNLOGD, made by applying each function to those of its inputs.
const (
	inputX, inputY, inputZ = 0xf0, 0xcc, 0xaa

	parity   = U8(inputX ^ inputY ^ inputZ)
	choose   = U8(inputX&inputY | inputZ&^inputX)
	majority = U8(inputX&inputY | inputX&inputZ | inputY&inputZ)
)

func indicatorsAVX512() {
	TEXT("indicatorsAVX512", NOSPLIT, "func(batch *[16]uint32, inner, outer *[8]uint32, rounds *[64]uint32)")
	var state [8]reg.VecVirtual
	var words [16]reg.VecVirtual
	for i := range words {
		state[i%len(state)], words[i] = ZMM(), ZMM()
	}
	batch, start, bits := pointer("batch"), pointer("inner"), GP32()

	Comment("The inner message is the token's three bytes.")
	VPSLLD(U8(8), batch, words[0])
	VPORD(broadcast(endBit, ZMM()), words[0], words[0])
	zero(words[1 : len(state)+1])
	MOVL(U32(innerBits), bits)

	Label("block")
	zero(words[len(state)+1 : 15])
	VPBROADCASTD(bits, words[15])
	for i, variable := range state {
		VPBROADCASTD(start.Offset(i*wordSize), variable)
	}
	allRounds(state, words)
	for i, variable := range state {
		VPADDD_BCST(start.Offset(i*wordSize), variable, variable)
	}
	CMPL(bits, U32(outerBits))
	JEQ(LabelRef("done"))

	Comment("The outer message is that digest.")
	for i, variable := range state {
		VMOVDQA32(variable, words[i])
	}
	broadcast(endBit<<24, words[len(state)])
	MOVL(U32(outerBits), bits)
	Load(Param("outer"), start.Base)
	JMP(LabelRef("block"))

	Label("done")
	VPSRLD(U8(8), state[0], state[0])
	VMOVDQU32(state[0], batch)
	VZEROUPPER()
	RET()
}

// allRounds is four times sixteen rounds, after each of which every variable is back in its register.
func allRounds(s [8]reg.VecVirtual, words [16]reg.VecVirtual) {
	rounds, left := pointer("rounds"), GP32()
	MOVL(U32(64/len(words)-1), left)
	Label("rounds")
	sixteenRounds(s, words, rounds, true)
	ADDQ(U8(len(words)*wordSize), rounds.Base)
	DECL(left)
	JNE(LabelRef("rounds"))
	sixteenRounds(s, words, rounds, false)
}

// sixteenRounds may also work out the next sixteen words of the message schedule. Each round waits for the
// last, so that work fills the gaps, and the sums are ordered to keep the wait short.
func sixteenRounds(s [8]reg.VecVirtual, words [16]reg.VecVirtual, rounds Mem, schedule bool) {
	for i, word := range words {
		Commentf("Round %d of sixteen.", i+1)
		a, b, c, d, e, f, g, h := s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
		next := ZMM()
		VPADDD_BCST(rounds.Offset(i*wordSize), h, h)
		VPADDD(word, h, h)
		VPADDD(d, h, next)
		VPADDD(logic(choose, e, f, g), next, next)
		VPADDD(sigma(e, 6, 11, VPRORD, 25), next, next)
		VPSUBD(d, next, h)
		VMOVDQA32(next, d)
		VPADDD(logic(majority, a, b, c), h, h)
		VPADDD(sigma(a, 2, 13, VPRORD, 22), h, h)
		s = [8]reg.VecVirtual{h, a, b, c, d, e, f, g}
		if schedule {
			back := func(n int) reg.VecVirtual { return words[(i+len(words)-n)%len(words)] }
			VPADDD(sigma(back(15), 7, 18, VPSRLD, 3), word, word)
			VPADDD(back(7), word, word)
			VPADDD(sigma(back(2), 17, 19, VPSRLD, 10), word, word)
		}
	}
}

func logic(table U8, x, y, z reg.VecVirtual) reg.VecVirtual {
	result := ZMM()
	VMOVDQA32(x, result)
	VPTERNLOGD(table, z, y, result)
	return result
}

// sigma is the exclusive or of two rotations of x and a third rotation or shift.
func sigma(x reg.VecVirtual, first, second U8, move func(...Op), third U8) reg.VecVirtual {
	p, q, r := ZMM(), ZMM(), ZMM()
	VPRORD(first, x, p)
	VPRORD(second, x, q)
	move(third, x, r)
	VPTERNLOGD(parity, r, q, p)
	return p
}

func zero(registers []reg.VecVirtual) {
	for _, r := range registers {
		VPXORD(r, r, r)
	}
}

func broadcast(value uint32, into reg.VecVirtual) reg.VecVirtual {
	scalar := GP32()
	MOVL(U32(value), scalar)
	VPBROADCASTD(scalar, into)
	return into
}

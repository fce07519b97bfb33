//go:build !purego

// SHA-256 (FIPS 180-4 section 6.2.2) of sixteen messages at once, one in each
// lane. The state is in Z0 to Z7, and sixteen message words are in Z16 to Z31.

#include "go_asm.h"
#include "textflag.h"

#define XOR3 $0x96
#define CHOOSE $0xca
#define MAJORITY $0xe8

// SIGMA leaves in Z8 the xor of three turns of x.
#define SIGMA(x, i, j, op, k) \
	VPRORD     $i, x, Z8  \
	VPRORD     $j, x, Z9  \
	op         $k, x, Z10 \
	VPTERNLOGD XOR3, Z10, Z9, Z8

#define ROUND(n, w, a, b, c, d, e, f, g, h) \
	VPADDD.BCST (4*n)(DX), h, h     \
	VPADDD      w, h, h             \
	VMOVDQA32   e, Z11              \
	VPTERNLOGD  CHOOSE, g, f, Z11   \
	VPADDD      Z11, h, h           \
	SIGMA(e, 6, 11, VPRORD, 25)     \
	VPADDD      Z8, h, h            \
	VPADDD      h, d, d             \
	VMOVDQA32   a, Z11              \
	VPTERNLOGD  MAJORITY, c, b, Z11 \
	VPADDD      Z11, h, h           \
	SIGMA(a, 2, 13, VPRORD, 22)     \
	VPADDD      Z8, h, h

// GROW turns the oldest word into the next, from those 1, 9 and 14 after it.
#define GROW(w, w1, w9, w14) \
	SIGMA(w1, 7, 18, VPSRLD, 3)    \
	VPADDD Z8, w, w                \
	VPADDD w9, w, w                \
	SIGMA(w14, 17, 19, VPSRLD, 10) \
	VPADDD Z8, w, w

// EACH applies op to the state that DI points to, which is in the order F E B A H G D C.
#define EACH(op) \
	op(12, Z0) \
	op(8, Z1) \
	op(28, Z2) \
	op(24, Z3) \
	op(4, Z4) \
	op(0, Z5) \
	op(20, Z6) \
	op(16, Z7)

#define LOAD(at, z) VPBROADCASTD at(DI), z
#define ADD(at, z) VPADDD.BCST at(DI), z, z

// func indicatorsAVX512(batch *[16]uint32, tables *hmacTables)
TEXT ·indicatorsAVX512(SB), NOSPLIT, $0-16
	MOVQ batch+0(FP), BX
	MOVQ tables+8(FP), SI

	// The inner message is the token's three bytes, and the bit that starts the padding.
	VPSLLD       $8, (BX), Z16
	MOVL         $0x80, AX
	VPBROADCASTD AX, Z8
	VPORD        Z8, Z16, Z16
	VPXORD       Z17, Z17, Z17
	VPXORD       Z18, Z18, Z18
	VPXORD       Z19, Z19, Z19
	VPXORD       Z20, Z20, Z20
	VPXORD       Z21, Z21, Z21
	VPXORD       Z22, Z22, Z22
	VPXORD       Z23, Z23, Z23
	VPXORD       Z24, Z24, Z24
	MOVL         $((64+3)*8), AX
	LEAQ         hmacTables_inner(SI), DI

block:
	// AX is the message's length in bits.
	VPXORD       Z25, Z25, Z25
	VPXORD       Z26, Z26, Z26
	VPXORD       Z27, Z27, Z27
	VPXORD       Z28, Z28, Z28
	VPXORD       Z29, Z29, Z29
	VPXORD       Z30, Z30, Z30
	VPBROADCASTD AX, Z31
	EACH(LOAD)
	LEAQ         hmacTables_rounds(SI), DX
	MOVL         $4, CX

sixteen:
	ROUND(0, Z16, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7)
	ROUND(1, Z17, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6)
	ROUND(2, Z18, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5)
	ROUND(3, Z19, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4)
	ROUND(4, Z20, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3)
	ROUND(5, Z21, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2)
	ROUND(6, Z22, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1)
	ROUND(7, Z23, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0)
	ROUND(8, Z24, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7)
	ROUND(9, Z25, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6)
	ROUND(10, Z26, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5)
	ROUND(11, Z27, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4)
	ROUND(12, Z28, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3)
	ROUND(13, Z29, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2)
	ROUND(14, Z30, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1)
	ROUND(15, Z31, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0)
	DECL CX
	JEQ  digest
	GROW(Z16, Z17, Z25, Z30)
	GROW(Z17, Z18, Z26, Z31)
	GROW(Z18, Z19, Z27, Z16)
	GROW(Z19, Z20, Z28, Z17)
	GROW(Z20, Z21, Z29, Z18)
	GROW(Z21, Z22, Z30, Z19)
	GROW(Z22, Z23, Z31, Z20)
	GROW(Z23, Z24, Z16, Z21)
	GROW(Z24, Z25, Z17, Z22)
	GROW(Z25, Z26, Z18, Z23)
	GROW(Z26, Z27, Z19, Z24)
	GROW(Z27, Z28, Z20, Z25)
	GROW(Z28, Z29, Z21, Z26)
	GROW(Z29, Z30, Z22, Z27)
	GROW(Z30, Z31, Z23, Z28)
	GROW(Z31, Z16, Z24, Z29)
	ADDQ $64, DX
	JMP  sixteen

digest:
	EACH(ADD)
	CMPL AX, $((64+32)*8)
	JEQ  done

	// The outer message is that digest.
	VMOVDQA32    Z0, Z16
	VMOVDQA32    Z1, Z17
	VMOVDQA32    Z2, Z18
	VMOVDQA32    Z3, Z19
	VMOVDQA32    Z4, Z20
	VMOVDQA32    Z5, Z21
	VMOVDQA32    Z6, Z22
	VMOVDQA32    Z7, Z23
	MOVL         $0x80000000, AX
	VPBROADCASTD AX, Z24
	MOVL         $((64+32)*8), AX
	LEAQ         hmacTables_outer(SI), DI
	JMP          block

done:
	VPSRLD    $8, Z0, Z0
	VMOVDQU32 Z0, (BX)
	VZEROUPPER
	RET

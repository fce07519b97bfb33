//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// func hasSHA() bool
TEXT ·hasSHA(SB), NOSPLIT, $0-1
	MOVB $0, ret+0(FP)
	XORL AX, AX
	CPUID
	CMPL AX, $7
	JB   done
	MOVL $7, AX
	XORL CX, CX
	CPUID
	BTL  $29, BX
	SETCS ret+0(FP)

done:
	RET

// The state is in X1 and X2, and sixteen message words are in X3 to X6.

#define ROUNDS(n, words) \
	MOVOU       (hmacTables_rounds+16*n)(SI), X0 \
	PADDD       words, X0                        \
	SHA256RNDS2 X0, X1, X2                       \
	PSHUFD      $0x0e, X0, X0                    \
	SHA256RNDS2 X0, X2, X1

// NEXT turns the oldest four words into the next four, and runs their rounds.
#define NEXT(n, a, b, c, d) \
	SHA256MSG1 b, a      \
	MOVO       d, X7     \
	PALIGNR    $4, c, X7 \
	PADDD      X7, a     \
	SHA256MSG2 d, a      \
	ROUNDS(n, a)

#define SIXTEEN(i, j, k, l) \
	NEXT(i, X3, X4, X5, X6) \
	NEXT(j, X4, X5, X6, X3) \
	NEXT(k, X5, X6, X3, X4) \
	NEXT(l, X6, X3, X4, X5)

// BLOCK hashes a message's last block, which ends with its length in bits.
#define BLOCK(state, bits) \
	MOVL   $bits, AX            \
	MOVL   AX, X6               \
	PSLLO  $12, X6              \
	MOVOU  state(SI), X1        \
	MOVOU  (state+16)(SI), X2   \
	MOVO   X1, X8               \
	MOVO   X2, X9               \
	ROUNDS(0, X3)               \
	ROUNDS(1, X4)               \
	ROUNDS(2, X5)               \
	ROUNDS(3, X6)               \
	SIXTEEN(4, 5, 6, 7)         \
	SIXTEEN(8, 9, 10, 11)       \
	SIXTEEN(12, 13, 14, 15)     \
	PADDD  X8, X1               \
	PADDD  X9, X2

// func indicatorSHA(token uint32, tables *hmacTables) uint32
TEXT ·indicatorSHA(SB), NOSPLIT, $0-20
	MOVQ tables+8(FP), SI

	// The token's three bytes, and the bit that starts the padding.
	MOVL token+0(FP), AX
	SHLL $8, AX
	ORL  $0x80, AX
	MOVL AX, X3
	PXOR X4, X4
	PXOR X5, X5
	BLOCK(hmacTables_inner, ((64+3)*8))

	// That digest, put back in the order A to H.
	MOVO       X1, X3
	PUNPCKHQDQ X2, X3
	PSHUFD     $0xb1, X3, X3
	PUNPCKLQDQ X2, X1
	PSHUFD     $0xb1, X1, X4
	MOVL       $0x80000000, AX
	MOVL       AX, X5
	BLOCK(hmacTables_outer, ((64+32)*8))

	PSRLO $12, X1
	MOVL  X1, AX
	SHRL  $8, AX
	MOVL  AX, ret+16(FP)
	RET

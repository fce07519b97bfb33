//go:build !purego

// parseEights is parsePortable for eight frames at once, one in each quadword.

#include "go_asm.h"
#include "textflag.h"

#define EQ $0
#define LT $1
#define LE $2
#define GE $5

#define CONSTANT(value, z) \
	MOVQ         $(value), AX \
	VPBROADCASTQ AX, z

#define MASK(value) \
	MOVL  $(value), AX \
	KMOVW AX, K2

#define WINDOW(n, z) \
	MOVQ       (n*Frame__size+Frame_Data)(SI), AX                   \
	CMPQ       (n*Frame__size+Frame_Data+8)(SI), $const_windowEnd   \
	CMOVQCS    R10, AX                                              \
	VMOVDQU8.Z const_windowStart(AX), K7, z

// PAIR takes the heads of two windows into Z8, and leaves their other fields in a.
#define PAIR(n, a, b) \
	MASK(0xf<<(4*n))       \
	VPERMI2D b, a, K2, Z8  \
	VPERMT2B b, Z16, a

// WIDE loads as much of IPv6's window as a frame has. CX is that window's end.
#define WIDE(n, z) \
	MOVQ       (n*Frame__size+Frame_Data+8)(SI), AX \
	CMPQ       AX, CX                               \
	CMOVQHI    CX, AX                               \
	KMOVQ      shuffleTables_present(R12)(AX*8), K2 \
	MOVQ       (n*Frame__size+Frame_Data)(SI), AX   \
	VMOVDQU8.Z const_wideStart(AX), K2, z

// WIDEPAIR leaves the addresses of two IPv6 frames in a, and their other fields in b.
#define WIDEPAIR(n, m, a, b) \
	WIDE(n, a)                                \
	WIDE(m, Z12)                              \
	VMOVDQU8 shuffleTables_wideFields(R12), b \
	VPERMI2B Z12, a, b                        \
	VPERMT2B Z12, Z13, a

// SWAP exchanges the quadwords of a and b that K6 names.
#define SWAP(a, b) \
	VMOVDQA64 a, Z12     \
	VMOVDQA64 b, K6, a   \
	VMOVDQA64 Z12, K6, b

// TRANSPOSE turns four vectors of four 16-byte parts about, using Z12 to Z15.
#define TRANSPOSE(a, b, c, d) \
	VSHUFI64X2 $0x44, b, a, Z12   \
	VSHUFI64X2 $0xee, b, a, Z13   \
	VSHUFI64X2 $0x44, d, c, Z14   \
	VSHUFI64X2 $0xee, d, c, Z15   \
	VSHUFI64X2 $0x88, Z14, Z12, a \
	VSHUFI64X2 $0xdd, Z14, Z12, b \
	VSHUFI64X2 $0x88, Z15, Z13, c \
	VSHUFI64X2 $0xdd, Z15, Z13, d

// MIX leaves in Z12 what flow's mix does for Z12 and Z13, from 32-bit products.
#define MIX \
	VPMULLQ    Z12, Z13, Z11 \
	VPSRLQ     $32, Z12, Z14 \
	VPSRLQ     $32, Z13, Z15 \
	VPMULUDQ   Z12, Z13, Z10 \
	VPMULUDQ   Z14, Z13, Z13 \
	VPMULUDQ   Z15, Z12, Z12 \
	VPMULUDQ   Z14, Z15, Z14 \
	VPSRLQ     $32, Z10, Z10 \
	VPADDQ     Z10, Z13, Z13 \
	VPANDQ     Z17, Z13, Z10 \
	VPADDQ     Z10, Z12, Z12 \
	VPSRLQ     $32, Z13, Z13 \
	VPSRLQ     $32, Z12, Z12 \
	VPADDQ     Z13, Z14, Z14 \
	VPADDQ     Z14, Z12, Z12 \
	VPXORQ     Z11, Z12, Z12

#define SEED(n) (lanes_seed+8*n)(R8)

// func parseEights(s *lanes, frames []Frame, tables *shuffleTables) (done uint64)
TEXT ·parseEights(SB), NOSPLIT, $0-48
	MOVQ s+0(FP), R8
	MOVQ frames_base+8(FP), SI
	MOVQ frames_len+16(FP), R11
	SHRQ $3, R11
	MOVQ tables+32(FP), R12
	LEAQ shuffleTables_blank(R12), R10
	LEAQ lanes_lane(R8), DI
	LEAQ lanes_hashes(R8), R13
	XORL R9, R9
	XORL R14, R14               // the lanes that are done
	XORL R15, R15               // and those of them that are unread

	MOVQ      $((1<<(const_windowEnd-const_windowStart))-1), AX
	KMOVQ     AX, K7
	VMOVDQU8  shuffleTables_fields(R12), Z16
	CONSTANT(0xffffffff, Z17)
	CONSTANT(0xffff, Z18)
	CONSTANT(0x0000ffff3fffffff, Z19)
	CONSTANT(0x0000110000450008, Z20)
	CONSTANT(20, Z21)
	CONSTANT(14, Z22)
	CONSTANT(0xd80000d8, Z23)
	CONSTANT(const_surplusBit, Z24)
	CONSTANT(0xf0<<48, Z25)
	CONSTANT(1<<32, Z26)

	// Under the mask in Z27, a frame's length and its word at Link must be Z28.
	MOVBLZX      Frame_Port(SI), BX
	MOVBLZX      lanes_verified(R8), CX
	SHLL         $24, CX
	MOVL         CX, AX
	ORL          $0xffffff, AX
	SHLQ         $32, AX
	MOVL         $0xffff0000, DX
	ORQ          DX, AX
	VPBROADCASTQ AX, Z27
	MOVL         BX, AX
	SHLL         $16, AX
	LEAL         const_asmEthernet(AX)(CX*1), AX
	SHLQ         $32, AX
	VPBROADCASTQ AX, Z28
	SHLL         $4, BX
	VPBROADCASTQ (lanes_ports+lanePort_note)(R8)(BX*1), Z29
	CONSTANT(const_asmClassSPUD<<const_classShift, Z30)
	CONSTANT((14+20+8)|((14+20)<<16), Z31)

eight:
	WINDOW(0, Z0)
	WINDOW(1, Z1)
	WINDOW(2, Z2)
	WINDOW(3, Z3)
	WINDOW(4, Z4)
	WINDOW(5, Z5)
	WINDOW(6, Z6)
	WINDOW(7, Z7)
	VMOVDQU32 shuffleTables_heads(R12), Z8
	PAIR(0, Z0, Z1)
	PAIR(1, Z2, Z3)
	PAIR(2, Z4, Z5)
	PAIR(3, Z6, Z7)
	VPSHUFB   shuffleTables_swap(R12), Z8, Z5
	TRANSPOSE(Z0, Z2, Z4, Z6)
	VPANDQ    Z19, Z6, Z12
	VPCMPUQ   EQ, Z20, Z12, K1
	VMOVDQA64 Z0, Z1
	KXORB     K5, K5, K5
	KXORB     K6, K6, K6
	KORTESTB  K1, K1
	JCC       ipv6

lengths:
	// A Frame is twelve words, so eight are three pairs of vectors.
	VMOVDQU32 shuffleTables_frames(R12), Z9
	VMOVDQU32 (SI), Z12
	MASK(0x001f)
	VPERMI2D  64(SI), Z12, K2, Z9
	VMOVDQU32 128(SI), Z12
	MASK(0x07e0)
	VPERMI2D  192(SI), Z12, K2, Z9
	VMOVDQU32 256(SI), Z12
	MASK(0xf800)
	VPERMI2D  320(SI), Z12, K2, Z9

	// K1 is the frames to do, K5 those of IPv6, and K6 their side. Z0 is the addresses,
	// Z1 their words, Z2 the ports, Z4 the tube ID, Z5 the head, Z6 the flags, Z7 the
	// UDP length, Z8 the IP length and Z3 the note.
	VPANDQ     Z27, Z9, Z12
	VPCMPUQ    EQ, Z28, Z12, K1, K1
	VPSRLQ     $48, Z2, Z8
	VPADDQ     Z21, Z21, Z12
	VPADDQ     Z12, Z8, K5, Z8
	VPSRLQ     $32, Z2, Z7
	VPANDQ     Z18, Z7, Z7
	VPANDQ     Z17, Z2, Z2
	VPANDQ     Z18, Z9, Z9
	VPADDQ     Z22, Z8, Z12
	VPCMPUQ    LE, Z9, Z12, K1, K1
	VPADDQ     Z21, Z7, Z12
	VPSRLQ     $27, Z26, Z13       // 32: both headers, and four bytes of payload
	VPCMPUQ    GE, Z13, Z12, K1, K1
	VPADDQ     Z21, Z12, K5, Z12
	VPCMPUQ    LE, Z8, Z12, K1, K1
	VPCMPUQ    LT, Z8, Z12, K2
	VMOVDQA64  Z29, Z3
	VPORQ      Z24, Z3, K2, Z3
	VPCMPUQ    EQ, Z23, Z5, K3
	VPCMPUQ    LT, Z7, Z21, K3, K3 // K3 is those with a SPUD header

	// Order the ends. K4 is the side.
	VPROLQ    $32, Z0, Z12
	VPROLD    $16, Z2, Z13
	VPCMPUQ   LT, Z0, Z12, K4
	VPCMPUQ   EQ, Z0, Z12, K2
	VPCMPUQ   LT, Z2, Z13, K2, K2
	KORB      K2, K4, K4
	KANDNB    K4, K5, K4
	VMOVDQA64 Z12, K4, Z0
	KORB      K6, K4, K4
	VMOVDQA64 Z13, K4, Z2

	MOVQ  lanes_bindings(R8), DX
	TESTQ DX, DX
	JNE   bound

watched:
	CMPB   lanes_anyWatched(R8), $0
	JEQ    steer
	KANDNB K1, K3, K1

steer:
	MOVQ       lanes_owners(R8), DX
	TESTQ      DX, DX
	JEQ        hash
	VPSRLQ     $32, Z1, Z12
	VPTERNLOGQ $0x96, Z1, Z2, Z12
	VPSRLQ     $16, Z12, Z13
	VPXORQ     Z13, Z12, Z12
	VPANDQ     Z18, Z12, Z12
	VPSRLQ     $6, Z12, Z13
	VPSRLQ     $12, Z12, Z14
	VPERMB     owners_parts(DX), Z12, Z12
	VPERMB     (owners_parts+64)(DX), Z13, Z13
	VPERMB     (owners_parts+128)(DX), Z14, Z14
	VPTERNLOGQ $0x96, Z13, Z14, Z12
	VMOVDQU8   owners_lcores(DX), Z13
	VPERMI2B   (owners_lcores+64)(DX), Z13, Z12
	VPBROADCASTB lanes_lcore(R8), Z13
	VPXORQ     Z13, Z12, Z12
	VPSLLQ     $56, Z12, Z12
	VPTESTNMQ  Z12, Z12, K1, K1

hash:
	// Z0 to Z7 become the eight quadwords of a lane.
	VMOVDQA64.Z Z4, K3, Z1
	VPXORQ.BCST SEED(0), Z0, Z12
	VPXORQ.BCST SEED(1), Z2, Z13
	MIX
	VMOVDQA64   Z12, Z4
	VMOVDQA64   Z26, Z9            // flow.Plain
	VPADDQ      Z9, Z9, K3, Z9     // flow.Tube
	VPSLLQ      $2, Z26, Z13       // flow.V6
	VPORQ       Z13, Z9, K5, Z9
	VPORQ       Z9, Z2, Z2
	VPSRLQ      $32, Z9, Z9
	VPXORQ.BCST SEED(2), Z12, Z12
	VPADDQ      Z9, Z12, Z12
	VPXORQ.BCST SEED(3), Z1, Z13
	MIX
	CONSTANT(const_asmSpread, Z13)
	VPMULLQ     Z13, Z12, Z12
	VMOVDQU64   Z12, (R13)

	VPANDQ     Z25, Z6, Z6
	VPSRLQ     $(52-const_detailShift), Z6, Z6
	VPTERNLOGQ $0xfe, Z30, Z6, K3, Z3
	VPSLLQ     $32, Z8, Z8
	VPORQ      Z8, Z5, Z5
	VPSLLQ.Z   $(32-const_classShift), Z30, K3, Z6
	VPORQ      Z17, Z6, Z6
	VPSLLQ     $16, Z7, Z7
	VPADDQ     Z31, Z7, Z7
	CONSTANT(20|(20<<16), Z13)
	VPADDQ     Z13, Z7, K5, Z7
	VPORQ      Z26, Z7, K4, Z7

	VPUNPCKHQDQ Z1, Z0, Z8
	VPUNPCKLQDQ Z1, Z0, Z0
	VPUNPCKHQDQ Z3, Z2, Z9
	VPUNPCKLQDQ Z3, Z2, Z2
	VPUNPCKHQDQ Z5, Z4, Z10
	VPUNPCKLQDQ Z5, Z4, Z4
	VPUNPCKHQDQ Z7, Z6, Z11
	VPUNPCKLQDQ Z7, Z6, Z6
	TRANSPOSE(Z0, Z2, Z4, Z6)
	TRANSPOSE(Z8, Z9, Z10, Z11)
	VMOVDQU64   Z0, (0*lane__size)(DI)
	VMOVDQU64   Z8, (1*lane__size)(DI)
	VMOVDQU64   Z2, (2*lane__size)(DI)
	VMOVDQU64   Z9, (3*lane__size)(DI)
	VMOVDQU64   Z4, (4*lane__size)(DI)
	VMOVDQU64   Z10, (5*lane__size)(DI)
	VMOVDQU64   Z6, (6*lane__size)(DI)
	VMOVDQU64   Z11, (7*lane__size)(DI)

	KTESTB K1, K5
	SETNE  AX
	ORB    AX, lanes_anyV6(R8)
	KMOVB  K1, AX
	KANDNB K1, K3, K3
	KMOVB  K3, BX
	LEAL   (R9*8), CX
	SHLQ   CX, AX
	SHLQ   CX, BX
	ORQ    AX, R14
	ORQ    BX, R15

next:
	ADDQ   $(8*Frame__size), SI
	ADDQ   $(8*lane__size), DI
	ADDQ   $64, R13
	INCQ   R9
	CMPQ   R9, R11
	JB     eight

	VZEROUPPER
	ORQ  R15, lanes_unread(R8)
	MOVQ R14, done+40(FP)
	RET

	// Fetch the aligned word that holds each port's binding, and shift that down.
bound:
	KORTESTB   K3, K3
	JEQ        steer
	VPSRLQ     $16, Z2, Z12
	VPSLLQ     $32, Z12, Z12
	VPTERNLOGQ $0xf8, Z18, Z2, Z12
	VPSRLD     $2, Z12, Z13
	KXNORW     K2, K2, K2
	VPXORD     Z14, Z14, Z14
	VPGATHERDD (DX)(Z13*4), K2, Z14
	VPSLLD     $30, Z12, Z12
	VPSRLD     $27, Z12, Z12
	VPSRLVD    Z12, Z14, Z14
	CONSTANT(const_notSPUD*0x100000001, Z12)
	VPTESTNMQ  Z12, Z14, K3, K3
	JMP        watched

	// Some of the eight are not IPv4. Put those of IPv6 in the same registers.
ipv6:
	CONSTANT(0xfff0ffff, Z12)
	CONSTANT(0x1160dd86, Z13)
	VPANDQ   Z12, Z6, Z12
	VPCMPUQ  EQ, Z13, Z12, K5
	KORTESTB K1, K5
	JEQ      next
	KORTESTB K5, K5
	JEQ      lengths
	KORB     K5, K1, K1

	MOVL      $const_wideEnd, CX
	VMOVDQU8  shuffleTables_addresses(R12), Z13
	WIDEPAIR(0, 1, Z1, Z9)
	WIDEPAIR(2, 3, Z3, Z10)
	WIDEPAIR(4, 5, Z7, Z11)
	WIDEPAIR(6, 7, Z8, Z16)
	TRANSPOSE(Z9, Z10, Z11, Z16)
	VMOVDQA64 Z9, K5, Z2
	VMOVDQA64 Z10, K5, Z4
	VMOVDQA64 Z11, K5, Z5
	VMOVDQA64 Z16, K5, Z6
	TRANSPOSE(Z1, Z3, Z7, Z8)

	// The source is in Z1 and Z3, and the destination in Z7 and Z8. Order them.
	VPANDQ  Z17, Z9, Z9
	VPROLD  $16, Z9, Z10
	VPCMPUQ LT, Z9, Z10, K6
	VPCMPUQ EQ, Z3, Z8, K6, K6
	VPCMPUQ LT, Z3, Z8, K2
	KORB    K2, K6, K6
	VPCMPUQ EQ, Z1, Z7, K6, K6
	VPCMPUQ LT, Z1, Z7, K2
	KORB    K2, K6, K6
	KANDB   K5, K6, K6
	SWAP(Z1, Z7)
	SWAP(Z3, Z8)

	VPUNPCKLQDQ Z3, Z1, Z9
	VPUNPCKLQDQ Z8, Z7, Z10
	VPUNPCKHQDQ Z3, Z1, Z11
	VPUNPCKHQDQ Z8, Z7, Z16
	TRANSPOSE(Z9, Z10, Z11, Z16)
	MOVQ        R9, AX
	SHLQ        $8, AX
	VMOVDQU64   Z9, lanes_wide(R8)(AX*1)
	VMOVDQU64   Z10, (lanes_wide+64)(R8)(AX*1)
	VMOVDQU64   Z11, (lanes_wide+128)(R8)(AX*1)
	VMOVDQU64   Z16, (lanes_wide+192)(R8)(AX*1)
	VMOVDQU8    shuffleTables_fields(R12), Z16

	VPXORQ.BCST SEED(4), Z1, Z12
	VPXORQ.BCST SEED(5), Z3, Z13
	MIX
	VMOVDQA64   Z12, Z9
	VPXORQ.BCST SEED(6), Z7, Z12
	VPXORQ.BCST SEED(7), Z8, Z13
	MIX
	VPTERNLOGQ  $0x96, Z1, Z7, Z3
	VMOVDQA64   Z0, Z1
	VPXORQ      Z3, Z8, K5, Z1
	VPADDQ      Z9, Z12, K5, Z0
	JMP         lengths

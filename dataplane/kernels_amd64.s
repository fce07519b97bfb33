//go:build !purego

// See kernels.go for what these do. They use nothing past SSE2. The compiler's
// code for the same work is over twice as long, for want of registers.

#include "go_asm.h"
#include "textflag.h"

// In both: R8 is the lanes, SI the frame, DI the lane and R9 their number.

#define SEED(n) (lanes_seed+8*n)(R8)

// MIX leaves in AX what flow's mix does for AX and DX.
#define MIX \
	MULQ DX \
	XORQ DX, AX

// func parseEach(s *lanes, frames []Frame, which uint64)
TEXT ·parseEach(SB), NOSPLIT, $0-40
	MOVQ s+0(FP), R8

	// Link, Port and Marks are one word. R15 is what its low half must be, and
	// the marks that its top byte must have.
	MOVBLZX lanes_verified(R8), R15
	SHLL    $24, R15
	ORL     $const_asmEthernet, R15

frame:
	BYTE   $0xf3                // TZCNT where there is one
	BSFQ   which+32(FP), R9
	IMUL3Q $Frame__size, R9, SI
	ADDQ   frames_base+8(FP), SI
	IMUL3Q $lane__size, R9, DI
	LEAQ   lanes_lane(R8)(DI*1), DI

	MOVL Frame_Link(SI), AX
	MOVL R15, BX
	ORL  $0xffff, BX
	ANDL AX, BX
	CMPL BX, R15
	JNE  leave
	MOVQ (Frame_Data+8)(SI), R10
	LEAQ -const_shortestLane(R10), BX
	CMPQ BX, $(0xffff-const_shortestLane)
	JA   leave

	// R10 is the frame's length, R11 its bytes, R12 the IP header's offset, R13 the note.
	SHRL $12, AX
	ANDL $0xff0, AX
	MOVQ (lanes_ports+lanePort_note)(R8)(AX*1), R13
	MOVQ Frame_Data(SI), R11
	MOVL $14, R12

network:
	MOVL -2(R11)(R12*1), AX
	ANDL $0xffffff, AX
	CMPL AX, $0x450008
	JNE  notIPv4
	MOVL 6(R11)(R12*1), AX
	ANDL $0xff00ff3f, AX
	CMPL AX, $0x11000000
	JNE  leave

	// Order the ends: AX is the addresses and BX the ports.
	MOVQ    12(R11)(R12*1), AX
	BSWAPQ  AX
	MOVL    20(R11)(R12*1), BX
	BSWAPL  BX
	MOVQ    AX, CX
	ROLQ    $32, CX
	MOVL    BX, DX
	ROLL    $16, DX
	MOVQ    CX, R14
	CMPL    DX, BX
	SBBQ    AX, R14
	CMOVQCS CX, AX
	CMOVLCS DX, BX
	SETCS   lane_side(DI)
	MOVQ    AX, R14

	MOVWLZX 2(R11)(R12*1), CX
	ROLW    $8, CX
	MOVL    CX, lane_size(DI)
	ADDL    R12, CX
	ADDL    $20, R12

	// Now R12 is the UDP header's offset, CX the packet's end, R14 the addresses'
	// words, and BX has the Kind above the ports.
transport:
	MOVQ    AX, (lane_key+const_asmKeyAddrs)(DI)
	CMPL    CX, R10
	JA      leave
	MOVWLZX 4(R11)(R12*1), R10
	ROLW    $8, R10
	CMPL    R10, $12
	JB      leave
	LEAL    (R12)(R10*1), DX
	MOVW    DX, lane_end(DI)
	CMPL    DX, CX
	JNE     surplus

steer:
	CMPQ lanes_owners(R8), $0
	JNE  owner

hash:
	// R10 is the UDP length, R12 the payload's offset, R14 the 5-tuple's hash.
	ADDL   $8, R12
	MOVW   R12, lane_start(DI)
	XORQ   SEED(0), AX
	MOVL   BX, DX
	XORQ   SEED(1), DX
	MIX
	MOVQ   AX, R14
	MOVQ   AX, lane_tuple(DI)
	MOVL   $-1, lane_refreshes(DI)
	MOVL   (R11)(R12*1), CX
	BSWAPL CX
	MOVL   CX, lane_head(DI)
	CMPL   CX, $0xd80000d8
	JNE    plain
	CMPL   R10, $(8+13)
	JB     plain

	MOVBLZX AX, AX
	MOVQ    (lanes_table+const_asmViewWatched)(R8), CX
	CMPL    (CX)(AX*4), $0
	JNE     plain
	MOVQ    lanes_bindings(R8), CX
	TESTQ   CX, CX
	JNE     bound

tube:
	MOVL    $const_asmClassSPUD, lane_class(DI) // and no quic
	MOVBLZX 12(R11)(R12*1), AX
	ANDL    $0xf0, AX
	SHLL    $(const_detailShift-4), AX
	LEAQ    (const_asmClassSPUD<<const_classShift)(R13)(AX*1), R13
	MOVQ    4(R11)(R12*1), DX
	BSWAPQ  DX
	MOVQ    $(const_asmTube<<32), AX

key:
	// DX is the ID, and AX the sort of flow.
	ORQ  AX, BX
	MOVQ BX, (lane_key+const_asmKeyPorts)(DI)
	MOVQ DX, (lane_key+const_asmKeyID)(DI)
	MOVQ R13, lane_note(DI)
	SHRQ $32, BX
	XORQ SEED(2), R14
	LEAQ (R14)(BX*1), AX
	XORQ SEED(3), DX
	MIX
	MOVQ  $const_asmSpread, DX
	IMULQ DX, AX
	MOVQ  AX, lanes_hashes(R8)(R9*8)

next:
	MOVQ which+32(FP), AX
	LEAQ -1(AX), BX
	ANDQ BX, AX
	MOVQ AX, which+32(FP)
	JNE  frame
	RET

plain:
	MOVL $0, lane_class(DI)
	MOVQ lanes_unread(R8), AX
	BTSQ R9, AX
	MOVQ AX, lanes_unread(R8)
	XORL DX, DX
	MOVQ $(const_asmPlain<<32), AX
	JMP  key

bound:
	MOVWLZX BX, AX
	MOVBLZX (CX)(AX*1), DX
	MOVL    BX, AX
	SHRL    $16, AX
	ORB     (CX)(AX*1), DX
	TESTB   $const_notSPUD, DX
	JEQ     tube
	JMP     plain

surplus:
	JA   leave
	MOVQ $const_surplusBit, DX
	ORQ  DX, R13
	JMP  steer

owner:
	MOVQ    R14, CX
	SHRQ    $32, CX
	XORL    BX, R14
	XORL    CX, R14
	MOVWLZX R14, CX
	SHRL    $16, R14
	XORL    CX, R14
	MOVQ    lanes_owners(R8), DX
	MOVL    R14, CX
	SHRL    $12, CX
	MOVBLZX (owners_parts+128)(DX)(CX*1), CX
	MOVQ    AX, X0
	MOVL    R14, AX
	SHRL    $6, AX
	ANDL    $63, AX
	XORB    (owners_parts+64)(DX)(AX*1), CX
	ANDL    $63, R14
	XORB    owners_parts(DX)(R14*1), CX
	MOVQ    X0, AX
	MOVBLZX owners_lcores(DX)(CX*1), CX
	CMPB    CX, lanes_lcore(R8)
	JEQ     hash

leave:
	MOVB $const_unsettled, (lane_key+const_asmKeyKind)(DI)
	JMP  next

notIPv4:
	MOVL    AX, BX
	ANDL    $0xf0ffff, BX
	CMPL    BX, $0x60dd86
	JEQ     ipv6
	CMPW    AX, $0x0081
	JNE     leave
	CMPL    R12, $14
	JNE     leave
	MOVWLZX 14(R11), AX
	ROLW    $8, AX
	ANDL    $0xfff, AX
	ORL     $(const_taggedBit>>const_vlanShift), AX
	SHLQ    $const_vlanShift, AX
	ORQ     AX, R13
	MOVL    $18, R12
	JMP     network

ipv6:
	LEAL 48(R12), AX
	CMPL AX, R10
	JA   leave
	CMPB 6(R11)(R12*1), $17
	JNE  leave
	MOVB $1, lanes_anyV6(R8)

	// The side is the borrow of destination less source. The note waits in X0.
	MOVQ    R13, X0
	MOVQ    8(R11)(R12*1), AX
	BSWAPQ  AX
	MOVQ    16(R11)(R12*1), DX
	BSWAPQ  DX
	MOVL    40(R11)(R12*1), BX
	BSWAPL  BX
	MOVQ    24(R11)(R12*1), CX
	BSWAPQ  CX
	MOVQ    32(R11)(R12*1), R13
	BSWAPQ  R13
	MOVL    BX, R14
	ROLL    $16, R14
	CMPL    R14, BX
	MOVQ    R13, R14
	SBBQ    DX, R14
	MOVQ    CX, R14
	SBBQ    AX, R14
	SETCS   lane_side(DI)
	MOVQ    AX, R14
	CMOVQCS CX, AX
	CMOVQCS R14, CX
	MOVQ    DX, R14
	CMOVQCS R13, DX
	CMOVQCS R14, R13
	SBBL    R14, R14
	ANDL    $16, R14
	XCHGQ   R14, CX
	ROLL    CX, BX
	BTSQ    $34, BX // flow.V6

	// The four words are now in AX, DX, R14 and R13.
	MOVQ R9, CX
	SHLQ $5, CX
	MOVQ AX, lanes_wide(R8)(CX*1)
	MOVQ DX, (lanes_wide+8)(R8)(CX*1)
	MOVQ R14, (lanes_wide+16)(R8)(CX*1)
	MOVQ R13, (lanes_wide+24)(R8)(CX*1)
	MOVQ AX, CX
	XORQ DX, CX
	XORQ SEED(4), AX
	XORQ SEED(5), DX
	MIX
	MOVQ R13, DX
	MOVQ AX, R13
	MOVQ R14, AX
	XORQ DX, R14
	XORQ CX, R14
	XORQ SEED(6), AX
	XORQ SEED(7), DX
	MIX
	ADDQ R13, AX
	MOVQ X0, R13

	MOVWLZX 4(R11)(R12*1), CX
	ROLW    $8, CX
	ADDL    $40, CX
	MOVL    CX, lane_size(DI)
	ADDL    R12, CX
	ADDL    $40, R12
	JMP     transport

// func passSteady(s *lanes, frames []Frame, i int) int
TEXT ·passSteady(SB), NOSPLIT, $0-48
	MOVQ   s+0(FP), R8
	MOVQ   i+32(FP), R9
	IMUL3Q $Frame__size, R9, SI
	ADDQ   frames_base+8(FP), SI
	IMUL3Q $lane__size, R9, DI
	LEAQ   lanes_lane(R8)(DI*1), DI
	MOVQ   (lanes_table+const_asmViewEntries)(R8), R10
	MOVL   lanes_tick(R8), R11
	MOVQ   lanes_tally(R8), R12
	MOVQ   tally_rules(R12), R13

lane:
	// R14 is the entry.
	MOVL lanes_hints(R8)(R9*4), R14
	SHLQ $6, R14
	ADDQ R10, R14
	MOVQ (lane_key+const_asmKeyPorts)(DI), AX
	XORQ const_asmEntryPorts(R14), AX
	SHLQ $24, AX
	JNE  done
	MOVQ (lane_key+const_asmKeyAddrs)(DI), AX
	CMPQ AX, const_asmEntryAddrs(R14)
	JNE  done
	MOVQ (lane_key+const_asmKeyID)(DI), AX
	CMPQ AX, const_asmEntryID(R14)
	JNE  done

	// BX is the flags, CX the class that they add, DX the side, R15 the rule.
	MOVWLZX const_asmEntryFlags(R14), BX
	MOVWLZX lane_quic(DI), CX
	ANDL    BX, CX
	MOVL    CX, R15
	SHLL    $(const_quicShift+const_classShift), R15
	MOVBLZX lane_side(DI), DX
	ORQ     lane_note(DI), R15
	XORQ    const_asmEntryCache(R14)(DX*8), R15
	CMPQ    R15, $0xffff
	JA      done
	MOVL    const_asmEntryDeadline(R14), AX
	SUBL    R11, AX
	TESTL   AX, AX
	JLE     done
	MOVL    lane_tuple(DI), AX
	ANDL    $(const_insertedSlots-1), AX
	CMPB    lanes_inserted(R8)(AX*1), $0
	JNE     done
	CMPB    lanes_anyV6(R8), $0
	JNE     wide

count:
	MOVL  lane_size(DI), AX
	ADDQ  const_asmEntryTraffic(R14)(DX*8), AX
	ADDQ  onePacket<>(SB), AX
	TESTQ AX, full<>(SB)
	JNE   done
	MOVQ  AX, const_asmEntryTraffic(R14)(DX*8)

	ANDL    $const_asmConfirmed, BX
	MOVL    lanes_lifetimes(R8)(BX*4), AX
	ADDL    R11, AX
	CMPL    lane_refreshes(DI), $0
	CMOVLEQ const_asmEntryDeadline(R14), AX
	MOVL    AX, const_asmEntryDeadline(R14)
	MOVL    R11, const_asmEntryLast(R14)

	MOVBLZX Frame_Port(SI), AX
	ADDL    AX, AX
	MOVQ    (lanes_ports+lanePort_verdict)(R8)(AX*8), AX
	MOVQ    AX, Frame_Verdict(SI)
	MOVBLZX lane_class(DI), AX
	LEAL    (AX)(CX*4), AX // by quicShift
	MOVB    AX, (Frame_Verdict+Verdict_Class)(SI)
	MOVW    R15, (Frame_Verdict+Verdict_Rule)(SI)

	ADDL AX, AX
	INCQ tally_classes(R12)(AX*8)
	ADDL R15, R15
	INCQ Traffic_Packets(R13)(R15*8)
	MOVL Frame_Length(SI), AX
	ADDQ AX, Traffic_Bytes(R13)(R15*8)

	ADDQ $Frame__size, SI
	ADDQ $lane__size, DI
	INCQ R9
	CMPQ R9, frames_len+16(FP)
	JB   lane

done:
	MOVQ R9, ret+40(FP)
	RET

	// Where the families mix, comparing for both is cheaper than a branch.
wide:
	MOVQ     R14, AX
	SUBQ     R10, AX
	ADDQ     (lanes_table+const_asmViewCold)(R8), AX
	MOVOU    const_asmColdWide(AX), X0
	MOVOU    (const_asmColdWide+16)(AX), X1
	MOVQ     R9, AX
	SHLQ     $5, AX
	MOVOU    lanes_wide(R8)(AX*1), X2
	MOVOU    (lanes_wide+16)(R8)(AX*1), X3
	PCMPEQB  X2, X0
	PCMPEQB  X3, X1
	PAND     X1, X0
	PMOVMSKB X0, AX
	CMPL     AX, $0xffff
	SETNE    AX
	NEGB     AX
	ANDB     (lane_key+const_asmKeyKind)(DI), AX
	TESTB    $const_asmV6, AX
	JEQ      count
	JMP      done

DATA  onePacket<>(SB)/8, $const_asmOnePacket
GLOBL onePacket<>(SB), RODATA|NOPTR, $8

DATA  full<>(SB)/8, $const_asmFull
GLOBL full<>(SB), RODATA|NOPTR, $8

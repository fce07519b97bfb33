//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// func probe(buckets []bucket, entries []Entry, hashes []uint64, hints []Ref)
TEXT ·probe(SB), NOSPLIT, $0-96
	MOVQ buckets_base+0(FP), R8
	MOVQ buckets_len+8(FP), R9
	MOVQ entries_base+24(FP), R10
	MOVQ hashes_base+48(FP), SI
	MOVQ hashes_len+56(FP), R11
	MOVQ hints_base+72(FP), DI

	// The hints hold bucket numbers between the passes.
	XORL CX, CX

fetch:
	MOVL       4(SI)(CX*8), AX
	IMULQ      R9, AX
	SHRQ       $32, AX
	MOVL       AX, (DI)(CX*4)
	SHLQ       $6, AX
	PREFETCHT0 (R8)(AX*1)
	INCQ       CX
	CMPQ       CX, R11
	JB         fetch

	SHLQ    $6, R9
	ADDQ    R8, R9
	PCMPEQW X2, X2
	PSRLW   $15, X2 // 1 in each word
	XORL    CX, CX

compare:
	MOVL    (DI)(CX*4), BX
	SHLQ    $6, BX
	ADDQ    R8, BX
	MOVQ    (SI)(CX*8), X1
	PSHUFLW $0, X1, X1
	PSHUFD  $0, X1, X1
	POR     X2, X1
	MOVBLZX 2(SI)(CX*8), R12
	ANDL    $6, R12
	ORL     $16, R12

bucket:
	MOVO     bucket_tags(BX), X0
	PCMPEQW  X1, X0
	PMOVMSKB X0, AX

	// With no match this picks a word after the refs, the hash's `passed`. Hit or
	// miss is not a branch; only a miss in a bucket that has overflowed is.
	BTSL  R12, AX
	BYTE  $0xf3        // TZCNT where there is one: BSF is microcoded on AMD
	BSFL  AX, AX
	MOVL  bucket_refs(BX)(AX*2), DX
	SHRL  $4, AX
	NEGL  AX
	TESTL AX, DX
	JNE   onward

hint:
	MOVL       DX, (DI)(CX*4)
	SHLQ       $6, DX
	PREFETCHT0 (R10)(DX*1)
	INCQ       CX
	CMPQ       CX, R11
	JB         compare
	RET

onward:
	ADDQ $bucket__size, BX
	CMPQ BX, R9
	JB   bucket
	MOVL $const_unsure, DX
	JMP  hint

// func prefetchCold(cold []Cold, refs []Ref)
TEXT ·prefetchCold(SB), NOSPLIT, $0-48
	MOVQ cold_base+0(FP), R8
	MOVQ refs_base+24(FP), SI
	MOVQ refs_len+32(FP), CX
	JMP  test

next:
	MOVL       (SI)(CX*4), AX
	SHLQ       $6, AX
	PREFETCHT0 (R8)(AX*1)

test:
	DECQ CX
	JGE  next
	RET

// func prefetchBuckets(buckets []bucket, hashes []uint64)
TEXT ·prefetchBuckets(SB), NOSPLIT, $0-48
	MOVQ buckets_base+0(FP), R8
	MOVQ buckets_len+8(FP), R9
	MOVQ hashes_base+24(FP), SI
	MOVQ hashes_len+32(FP), CX
	JMP  test

next:
	MOVL       4(SI), AX
	ADDQ       $8, SI
	IMULQ      R9, AX
	SHRQ       $32, AX
	SHLQ       $6, AX
	PREFETCHT0 (R8)(AX*1)

test:
	DECQ CX
	JGE  next
	RET

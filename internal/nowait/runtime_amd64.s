//go:build linux && amd64 && cgo && go1.26 && !go1.27 && !race && !purego && !asan && !msan

#include "textflag.h"

// R14 points to the runtime's record of the current stack. Its stackguard1 is all
// ones unless that is a thread's own stack.
#define g_stackguard1 24

// func systemstack(func())
TEXT ·systemstack(SB), NOSPLIT, $0-8
	JMP runtime·systemstack(SB)

// func CallC(function unsafe.Pointer, a, b uintptr, c unsafe.Pointer) (result uintptr, called bool)
TEXT ·CallC(SB), NOSPLIT, $0-41
	MOVQ (TLS), R14
	CMPQ g_stackguard1(R14), $-1
	JEQ  goroutine
	MOVQ function+0(FP), AX
	MOVQ a+8(FP), DI
	MOVQ b+16(FP), SI
	MOVQ c+24(FP), DX

	// C wants the stack aligned to 16 bytes. Rounding SP down would end a stack
	// trace here, so a further call adds the 8 bytes where they are needed.
	MOVQ  SP, CX
	TESTQ $8, CX
	JEQ   aligned
	LEAQ  ·callAligned(SB), CX
	MOVQ  AX, R11
	MOVQ  CX, AX

aligned:
	CALL AX
	MOVQ AX, result+32(FP)
	MOVB $1, called+40(FP)
	RET

goroutine:
	MOVQ $0, result+32(FP)
	MOVB $0, called+40(FP)
	RET

// func callAligned()
TEXT ·callAligned(SB), NOSPLIT|NOFRAME, $0-0
	CALL R11
	RET

// func cycles() uint64
TEXT ·cycles(SB), NOSPLIT, $0-8
	RDTSC
	SHLQ $32, DX
	ORQ  DX, AX
	MOVQ AX, ret+0(FP)
	RET

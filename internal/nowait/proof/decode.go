package proof

import "golang.org/x/arch/x86/x86asm"

type referenceKind int

const (
	direct referenceKind = iota // a call, a jump out, or taking a function's address
	indirectCall
	systemCall
	undecodable
)

// reference is an instruction by which control may leave a function.
type reference struct {
	kind       referenceKind
	pc, target uint64
}

// references reads every instruction of a function. Go puts no data among them.
func (b *binary) references(f *function) (refs []reference) {
	inside := func(pc uint64) bool { return f.entry <= pc && pc < f.end }
	addressIn := map[x86asm.Reg]uint64{}
	for code, at := b.code(f), 0; at < len(code); {
		pc := f.entry + uint64(at)
		if size := vectorSize(b.at(pc)); size > 0 {
			at += size
			continue
		}
		inst, err := x86asm.Decode(code[at:], 64)
		if err != nil || inst.Op == 0 {
			return append(refs, reference{undecodable, pc, 0})
		}
		at += inst.Len
		next := pc + uint64(inst.Len)
		offset, relative := inst.Args[0].(x86asm.Rel)
		switch {
		case relative:
			if target := next + uint64(offset); !inside(target) {
				refs = append(refs, reference{direct, pc, target})
			}
		case inst.Op == x86asm.CALL, inst.Op == x86asm.JMP:
			// A switch jumps through a table of addresses in the same function.
			table, _ := inst.Args[0].(x86asm.Mem)
			if inst.Op == x86asm.CALL || table.Scale != 8 || !inside(b.constantAt(addressIn[table.Base])) {
				refs = append(refs, reference{indirectCall, pc, 0})
			}
		case inst.Op == x86asm.SYSCALL:
			refs = append(refs, reference{systemCall, pc, 0})
		case inst.Op == x86asm.LEA && inst.Args[1].(x86asm.Mem).Base == x86asm.RIP:
			address := next + uint64(int32(inst.Args[1].(x86asm.Mem).Disp))
			addressIn[inst.Args[0].(x86asm.Reg)] = address
			// A closure holds the address of its code. A plain function value is the
			// address of a constant that does.
			for _, target := range []uint64{address, b.constantAt(address)} {
				if g := b.functionAt(target); g != nil && g.entry == target {
					refs = append(refs, reference{direct, pc, target})
				}
			}
		}
	}
	return refs
}

// vectorSize returns the size of the AVX, AVX-512, BMI or SHA instruction that code
// starts with, or 0 for any other. x86asm lacks many of these, and none is a branch.
func vectorSize(code []byte) int {
	const map0F, map0F38, map0F3A = 1, 2, 3
	var opcodeMap byte
	at := 0 // the opcode's place
	switch code[0] {
	case 0xc5:
		opcodeMap, at = map0F, 2
	case 0xc4:
		opcodeMap, at = code[1]&0x1f, 3
	case 0x62:
		opcodeMap, at = code[1]&7, 4
	default:
		if rex := code[0]&0xf0 == 0x40; rex {
			at++
		}
		if code[at] != 0x0f || code[at+1] != 0x38 || code[at+2] < 0xc8 || code[at+2] > 0xcd {
			return 0
		}
		opcodeMap, at = map0F38, at+2
	}
	opcode := code[at]
	if opcodeMap == map0F && opcode == 0x77 { // VZEROUPPER has no operands
		return at + 1
	}
	size := at + 1 + operandSize(code[at+1:])
	if opcodeMap == map0F3A || opcodeMap == map0F && (opcode&^3 == 0x70 || opcode == 0xc2 || opcode >= 0xc4 && opcode <= 0xc6) {
		size++ // an immediate byte
	}
	return size
}

// operandSize is the size of a ModRM byte with the SIB byte and displacement that it calls for.
func operandSize(code []byte) int {
	mode, base, size := code[0]>>6, code[0]&7, 1
	if mode != 3 && base == 4 {
		base, size = code[1]&7, 2
	}
	switch {
	case mode == 1:
		return size + 1
	case mode == 2, mode == 0 && base == 5:
		return size + 4
	}
	return size
}

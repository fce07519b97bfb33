package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	"log"
	"math/bits"
	"reflect"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// place is a Go value in memory. It is an operand through Mem.
type place struct {
	Mem
	of reflect.Type
}

// at returns the T that a register points to.
func at[T any](base reg.Register) place { return place{Mem{Base: base}, reflect.TypeFor[T]()} }

// argument loads a parameter into a new register.
func argument(name string) reg.GPVirtual {
	r := GP64()
	Load(Param(name), r)
	return r
}

// field follows a path of field names, which may be those of embedded types' fields.
func (p place) field(path ...string) place {
	for _, name := range path {
		f, ok := p.of.FieldByName(name)
		if !ok {
			log.Fatalf("%s has no field %s", p.of, name)
		}
		for _, i := range f.Index {
			p = place{p.Offset(int(p.of.Field(i).Offset)), p.of.Field(i).Type}
		}
	}
	return p
}

// index returns the element of an array whose number is in a register.
func (p place) index(i reg.Register) place {
	return place{p.Idx(i, uint8(p.of.Elem().Size())), p.of.Elem()}
}

// element returns the element of an array with a fixed number.
func (p place) element(i int) place {
	return place{p.Offset(i * int(p.of.Elem().Size())), p.of.Elem()}
}

// elements loads a slice or a pointer, and returns its first element.
func (p place) elements() place {
	base := GP64()
	MOVQ(p.Mem, base)
	return place{Mem{Base: base}, p.of.Elem()}
}

// length returns the length of a slice.
func (p place) length() Mem { return p.Offset(8) }

// plus returns the value that lies as many bytes further on as a register says.
func (p place) plus(bytes reg.Register) place { return place{p.Idx(bytes, 1), p.of} }

func (p place) size() int { return int(p.of.Size()) }

// scale multiplies an index by the size of p, which is a power of two.
func (p place) scale(i reg.Register) { SHLQ(shiftOf(p.size()), i) }

// shiftOf returns the shift that multiplies by a power of two.
func shiftOf[T ~int | ~uint16 | ~uint32](n T) U8 {
	if n&(n-1) != 0 {
		log.Fatalf("%d is not a power of two", n)
	}
	return U8(bits.TrailingZeros64(uint64(n)))
}

// require stops the generator where a type has changed in a way that the assembly cannot follow.
func require(holds bool, what string) {
	if !holds {
		log.Fatalf("the assembly assumes that %s", what)
	}
}

// eachBit runs body for each bit of a mask that is not 0, and uses the mask up. The label
// name+"Next" goes on to the next bit. It returns the register that holds the bit's number.
func eachBit(name string, mask reg.GPVirtual, body func(i reg.GPVirtual)) (i reg.GPVirtual) {
	Label(name)
	i = GP64()
	TZCNTQ(mask, i)
	body(i)
	Label(name + "Next")
	BLSRQ(mask, mask)
	JNE(LabelRef(name))
	return i
}

// count runs body for 0, step, 2*step and so on below n, which is above 0.
func count(name string, n reg.GPVirtual, step int, body func(i reg.GPVirtual)) (i reg.GPVirtual) {
	i = GP64()
	XORL(i.As32(), i.As32())
	Label(name)
	body(i)
	ADDQ(U8(step), i)
	CMPQ(i, n)
	JB(LabelRef(name))
	return i
}

func load8(m Mem) reg.GPVirtual  { r := GP64(); MOVBLZX(m, r.As32()); return r }
func load16(m Mem) reg.GPVirtual { r := GP64(); MOVWLZX(m, r.As32()); return r }
func load32(m Mem) reg.GPVirtual { r := GP64(); MOVL(m, r.As32()); return r }
func load64(m Op) reg.GPVirtual  { r := GP64(); MOVQ(m, r); return r }

func zero() reg.GPVirtual { r := GP64(); XORL(r.As32(), r.As32()); return r }

// mix returns flow's mix of RDX and another register, which it overwrites.
func mix(other reg.GPVirtual) reg.GPVirtual {
	low := GP64()
	MULXQ(other, low, other)
	XORQ(low, other)
	return other
}

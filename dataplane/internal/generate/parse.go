package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/parse"
	"classifier/wire"
)

const (
	etherTypeVLAN = 0x8100
	tagSize       = 4
	ipStart       = 14
	// The words are read from here, so that the first ends with the EtherType and the rest are
	// those of the IP header.
	firstWord = ipStart - wordSize
)

// onWire returns a 16-bit field as a little-endian load sees it.
func onWire(field uint16) uint32 { return uint32(bits.ReverseBytes16(field)) }

func readEights() {
	TEXT("readEights", NOSPLIT, "func(b, frames *byte, i, end int)")
	b, frames, i := at[parse.Burst](argument("b")), argument("frames"), argument("i")
	frame := func(n int) place { f := at[parse.Frame](frames); f.Mem = f.Offset(n * f.size()); return f }
	blank := GLOBL("blank", RODATA|NOPTR)
	DATA(0, String(make([]byte, 8)))
	DATA(parse.ShortestFrame, U8(0))

	Label("eight")
	Comment("A frame that is too short reads as zeros.")
	var data [width]reg.GPVirtual
	for n := range data {
		data[n] = GP64()
		LEAQ(blank, data[n])
		CMPQ(frame(n).field("Data").length(), U8(parse.ShortestFrame))
		CMOVQCC(frame(n).field("Data").Mem, data[n])
	}
	words := func(offset int) [4]vec { return transpose(func(n int) Mem { return Mem{Base: data[n], Disp: offset} }) }

	Comment("Behind a tag, each field is one word further on.")
	a := words(firstWord)
	tagged := equal(shiftRight(a[0], 16), all(onWire(etherTypeVLAN)))
	link := collect(func(n int) Mem { return frame(n).field("Link").Mem })
	require(frame(0).field("Port").Disp == frame(0).field("Link").Disp+2, "a frame's Port follows its Link")
	tag := or(shiftLeft(and(number(a[1], 0, 1), all(0xfff)), parse.VLANShift), all(parse.Tagged))
	VMOVDQU(or(and(tag, tagged), number(link, 2)), b.field("Origin").index(i).Mem)
	ethernet := equal(and(link, all(0xffff)), all(uint32(wire.LinkEthernet)))
	etherType, first, second := choose(tagged, a[1], a[0]), choose(tagged, a[2], a[1]), choose(tagged, a[3], a[2])
	c := words(firstWord + halfSize)
	third := choose(tagged, c[0], a[3])

	Comment("Test the EtherType, the version, the fragment field and the protocol.")
	start := halves(etherType, first)
	v4 := and(equal(and(start, all(0xffff00ff)), all(onWire(wire.EtherTypeIPv4)<<16|0x45)),
		equal(and(halves(second, third), all(onWire(0x3fff)<<16|0xff00)), all(wire.ProtocolUDP<<8)))
	v6 := and(equal(and(start, all(0xffff00f0)), all(onWire(wire.EtherTypeIPv6)<<16|0x60)),
		equal(number(second, 2), all(wire.ProtocolUDP)))
	ipSize := choose(v6, add(number(second, 0, 1), all(wire.IPv6Header)), number(first, 2, 3))
	VMOVDQU(ipSize, b.field("IPSize").index(i).Mem)
	ip := add(and(tagged, all(tagSize)), all(ipStart))
	VMOVDQU(add(ip, all(wire.IPv4Header+wire.UDPHeader)), b.field("Start").index(i).Mem)
	whole := notAnd(greater(add(ip, ipSize), collect(func(n int) Mem { return frame(n).field("Data").length() })), ethernet)
	addBits(and(and(v6, whole), greater(ipSize, all(wire.IPv6Header+wire.UDPHeader+parse.LeastPayload-1))), i, b.field("V6").Mem)
	v4 = and(v4, whole)

	Comment("The rest is for IPv4: the UDP length must fit.")
	d := words(parse.ShortestFrame - halfSize)
	size := sub(number(choose(tagged, d[2], d[1]), 0, 1), all(wire.UDPHeader))
	VMOVDQU(size, b.field("Size").index(i).Mem)
	v4 = and(v4, greater(size, all(parse.LeastPayload-1)))
	v4 = notAnd(greater(add(size, all(wire.IPv4Header+wire.UDPHeader)), ipSize), v4)
	addBits(v4, i, b.field("Parsed").Mem)
	head := number(choose(tagged, d[3], d[2]), 0, 1, 2, 3)
	VMOVDQU(head, b.field("Head").index(i).Mem)
	addBits(and(equal(head, all(wire.SharedMagic)), v4), i, b.field("Magic").Mem)

	Comment("Put the lower address first, or with equal addresses the lower port.")
	src, dst := number(choose(tagged, c[1], c[0]), 0, 1, 2, 3), number(choose(tagged, c[2], c[1]), 0, 1, 2, 3)
	udp := choose(tagged, c[3], c[2])
	ports, swapped := number(udp, 0, 1, 2, 3), number(udp, 2, 3, 0, 1)
	lower := lesser(src, dst)
	storePairs(lower, larger(src, dst), b.field("Addrs").index(i).Mem)
	inOrder := choose(equal(src, dst), equal(lesser(ports, swapped), ports), equal(lower, src))
	VMOVDQU(notAnd(inOrder, all(1)), b.field("Side").index(i).Mem)
	kind := choose(v4, all(uint32(flow.Plain)), load(all(uint32(parse.NoKind))))
	storePairs(kind, choose(inOrder, ports, swapped), b.field("Ports").index(i).Mem)

	ADDQ(U32(width*frame(0).size()), frames)
	ADDQ(U8(width), i)
	CMPQ(i, argument("end"))
	JB(LabelRef("eight"))
	VZEROUPPER()
	RET()
}

func readIPv6() {
	TEXT("readIPv6", NOSPLIT, "func(b, frames, seed *byte)")
	b, frames, seed := at[parse.Burst](argument("b")), argument("frames"), at[flow.Seed](argument("seed"))
	current := eachBit("frame", load64(b.field("V6").Mem), func(i reg.GPVirtual) {
		Comment("Start is where the payload would be behind an IPv4 header.")
		const beforeIPv4Payload = wire.IPv4Header + wire.UDPHeader
		data, start := GP64(), load32(b.field("Start").index(i).Mem)
		IMUL3Q(U32(at[parse.Frame](frames).size()), i, data)
		MOVQ(at[parse.Frame](frames).plus(data).field("Data").Mem, data)
		ADDQ(start, data)
		ip := Mem{Base: data, Disp: -beforeIPv4Payload}
		udp := ip.Offset(wire.IPv6Header)
		ADDL(U8(wire.IPv6Header-wire.IPv4Header), start.As32())
		MOVL(start.As32(), b.field("Start").index(i).Mem)

		size, room := GP64(), load32(b.field("IPSize").index(i).Mem)
		MOVBELL(udp.Offset(4), size.As32())
		SHRL(U8(16), size.As32())
		SUBL(U8(wire.UDPHeader), size.As32())
		MOVL(size.As32(), b.field("Size").index(i).Mem)
		SUBL(U8(parse.LeastPayload), size.As32())
		SUBL(U8(wire.IPv6Header+wire.UDPHeader+parse.LeastPayload), room.As32())
		CMPL(size.As32(), room.As32())
		JA(LabelRef("leave"))
		head := GP32()
		MOVBELL(udp.Offset(wire.UDPHeader), head)
		MOVL(head, b.field("Head").index(i).Mem)
		CMPL(head, U32(wire.SharedMagic))
		JEQ(LabelRef("magic"))

		Label("order")
		Comment("The side is the borrow of the destination less the source.")
		const addresses = 8
		var wide [4]reg.GPVirtual
		for n := range wide {
			wide[n] = GP64()
			MOVBEQQ(ip.Offset(addresses+8*n), wide[n])
		}
		ports, spare := GP64(), GP64()
		MOVBELL(udp, ports.As32())
		RORXL(U8(16), ports.As32(), reg.EDX)
		CMPL(reg.EDX, ports.As32())
		for _, n := range []int{1, 0} {
			MOVQ(wide[n+2], spare)
			SBBQ(wide[n], spare)
		}
		CMOVLCS(reg.EDX, ports.As32())
		for n := range 2 {
			MOVQ(wide[n], spare)
			CMOVQCS(wide[n+2], wide[n])
			CMOVQCS(spare, wide[n+2])
		}
		MOVL(U32(0), spare.As32())
		SETCS(spare.As8())
		MOVL(spare.As32(), b.field("Side").index(i).Mem)
		MOVL(ports.As32(), b.field("Ports").index(i).Mem)
		MOVL(U32(flow.Plain|flow.V6), b.field("Ports").index(i).Offset(wordSize))
		MOVQ(i, spare)
		b.field("Wide").element(0).scale(spare)
		for n := range wide {
			MOVQ(wide[n], b.field("Wide").element(0).plus(spare).element(n).Mem)
			XORQ(seed.element(4+n).Mem, wide[n])
		}
		MOVQ(wide[0], reg.RDX)
		digest := mix(wide[1])
		MOVQ(wide[2], reg.RDX)
		ADDQ(mix(wide[3]), digest)
		MOVQ(digest, b.field("Addrs").index(i).Mem)
	})
	RET()

	Label("leave")
	changeBit(BTRQ, current, b.field("V6").Mem)
	JMP(LabelRef("frameNext"))
	Label("magic")
	changeBit(BTSQ, current, b.field("Magic").Mem)
	JMP(LabelRef("order"))
}

func changeBit(instruction func(bit, mask Op), i reg.GPVirtual, mask Mem) {
	r := load64(mask)
	instruction(i, r)
	MOVQ(r, mask)
}

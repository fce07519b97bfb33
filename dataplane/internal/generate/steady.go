package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"classifier/dataplane"
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
)

// fastPathAt returns the engine's fastPath, which is its first field.
func fastPathAt(base reg.Register) place {
	s := at[dataplane.Engine](base).field("fast")
	require(s.Disp == 0, "an Engine starts with its fastPath")
	return s
}

func findSteady() {
	TEXT("findSteady", NOSPLIT, "func(s *byte, n int) (steady, butForKind uint64)")
	s, steady, butForKind := fastPathAt(argument("s")), zero(), zero()
	context, now := broadcast(s.field("context").Mem), broadcast(s.field("now").Mem)
	var deadlines [2]vec
	for confirmed := range deadlines {
		deadlines[confirmed] = add(now, broadcast(s.field("lifetimes").element(confirmed).Mem))
	}
	_, flagsShift := stateWord()
	count("eight", argument("n"), width, func(i reg.GPVirtual) {
		identity, cached, state := load(s.field("Identities").index(i).Mem), load(s.field("Verdicts").index(i).Mem), load(s.field("States").index(i).Mem)
		cachedContext := load(s.field("Contexts").index(i).Mem)
		addBits(shiftLeft(cachedContext, 31-int(shiftOf(verdict.Guarded))), i, s.field("guarded").Mem)
		is := equal(or(context, s.field("Origin").index(i).Mem), and(cachedContext, all(uint32(^verdict.Guarded))))
		is = and(is, equal(and(state, all(uint32(track.HasTimeout)<<flagsShift)), all(0)))
		Comment("Only the top bit of a condition counts from here on, and that of an identity is ChangesFlow.")
		is = notAnd(identity, is)
		addBits(is, i, butForKind)
		kind := shiftRight(cached, 16)
		addBits(and(is, or(equal(kind, and(identity, all(0xffff))), equal(kind, all(uint32(verdict.AnyKind))))), i, steady)

		confirmed := shiftLeft(state, 31-flagsShift-int(shiftOf(flow.Confirmed)))
		entry := at[flow.Entry](reg.RAX)
		require(entry.field("Last").Disp == entry.field("Deadline").Disp+wordSize, "an entry's Last follows its Deadline")
		storePairs(now, choose(confirmed, deadlines[1], deadlines[0]), s.field("refreshes").index(i).Mem)

		v := at[dataplane.Verdict](reg.RAX)
		require(v.size() == 8 && v.field("Class").Disp == 1 && v.field("Rule").Disp == 2 && v.field("app").Disp == 7 && identify.AppShift == 24,
			"a Verdict has its class and rule in its first word, and ends with its app")
		class := and(shiftRight(identity, identify.ClassShift-8), all(0xff00))
		storePairs(and(identity, all(0xff<<identify.AppShift)), or(shiftLeft(cached, 16), class), s.field("verdicts").index(i).Mem)
	})
	Store(butForKind, ReturnIndex(1))
	returnMask(steady)
}

func passFound() {
	TEXT("passFound", NOSPLIT, "func(s, frames *byte, i, end int) int")
	s, i, end := fastPathAt(argument("s")), argument("i"), argument("end")
	frame := at[dataplane.Frame](argument("frames"))
	offset := GP64()
	IMUL3Q(U32(frame.size()), i, offset)
	ADDQ(offset, frame.Base)
	entries, tally := s.field("entries").elements(), s.field("tally").elements()
	rules := tally.field("rules").elements()
	onePacket, full := load64(U64(flow.OnePacket)), load64(U64(flow.TrafficFull))

	pass := func(name string, afterChanges bool) {
		Label(name)
		if afterChanges {
			slot := load32(s.field("Tuples").index(i).Mem)
			ANDL(U32(s.field("changes").of.Len()-1), slot.As32())
			CMPB(s.field("changes").index(slot).Mem, U8(0))
			JNE(LabelRef("done"))
		}
		ref := load32(s.field("Hints").index(i).Mem)
		entries.scale(ref)
		ADDQ(entries.Base, ref)
		entry := at[flow.Entry](ref)
		traffic, total := entry.field("Traffic").index(load32(s.field("Side").index(i).Mem)), load32(s.field("IPSize").index(i).Mem)
		ADDQ(onePacket, total)
		ADDQ(traffic.Mem, total)
		TESTQ(full, total)
		JNE(LabelRef("done"))
		MOVQ(total, traffic.Mem)
		MOVQ(load64(s.field("refreshes").index(i).Mem), entry.field("Deadline").Mem)

		verdicts := s.field("verdicts").index(i)
		v := load64(s.field("passed").index(load8(frame.field("Port").Mem)).Mem)
		ORQ(verdicts.Mem, v)
		MOVQ(v, frame.field("Verdict").Mem)
		passed := int(dataplane.Passed)
		INCQ(tally.field("classes").element(passed).index(load8(verdicts.field("Class").Mem)).Mem)
		INCQ(tally.field("apps").element(passed).index(load8(verdicts.field("app").Mem)).Mem)
		rule := load16(verdicts.field("Rule").Mem)
		rules.scale(rule)
		INCQ(rules.plus(rule).field("Packets").Mem)
		ADDQ(load32(frame.field("Length").Mem), rules.plus(rule).field("Bytes").Mem)

		ADDQ(U8(frame.size()), frame.Base)
		INCQ(i)
		CMPQ(i, end)
		JB(LabelRef(name))
	}
	CMPB(s.field("anyChanges").Mem, U8(0))
	JNE(LabelRef("checkAndPass"))
	pass("pass", false)
	JMP(LabelRef("done"))
	pass("checkAndPass", true)
	Label("done")
	Store(i, ReturnIndex(0))
	RET()
}

func findRule() {
	TEXT("findRule", NOSPLIT, "func(s *byte, n int, rule uint16) uint64")
	s, found := fastPathAt(argument("s")), zero()
	rule := spread(Load(Param("rule"), GP32()))
	count("eight", argument("n"), width, func(i reg.GPVirtual) {
		addBits(equal(and(load(s.field("Verdicts").index(i).Mem), all(0xffff)), rule), i, found)
	})
	returnMask(found)
}

func findLengths() {
	TEXT("findLengths", NOSPLIT, "func(s *byte, n int, low, width uint32) uint64")
	s, found := fastPathAt(argument("s")), zero()
	low, most := spread(Load(Param("low"), GP32())), spread(Load(Param("width"), GP32()))
	count("eight", argument("n"), width, func(i reg.GPVirtual) {
		above := sub(load(s.field("Size").index(i).Mem), low)
		addBits(equal(lesser(above, most), above), i, found)
	})
	returnMask(found)
}

func copyAddresses() {
	TEXT("copyAddresses", NOSPLIT, "func(s, list *byte, n int, end uint32)")
	s, list, end := fastPathAt(argument("s")), at[address](argument("list")), Load(Param("end"), GP32())
	next, ends := load64(list.Base), shiftLeft(spread(end), 31)
	Comment("Take every frame for IPv4 first.")
	count("eight", argument("n"), width, func(i reg.GPVirtual) {
		first, second := loadPairs(s.field("Addrs").index(i).Mem)
		addrs := choose(add(shiftLeft(load(s.field("Side").index(i).Mem), 31), ends), second, first)
		for pair := range uint32(width / 2) {
			two := YMM()
			VPERMD(addrs, load(constant([width]uint32{2: 2 * pair, 6: 2*pair + 1})), two)
			VMOVDQU(and(two, constant([width]uint32{2: 0xffffffff, 6: 0xffffffff})), Mem{Base: next, Disp: int(2*pair) * list.size()})
		}
		ADDQ(U32(width*list.size()), next)
	})
	v6 := load64(s.field("V6").Mem)
	TESTQ(v6, v6)
	JEQ(LabelRef("done"))
	eachBit("ipv6", v6, func(i reg.GPVirtual) {
		half, addr := load32(s.field("Side").index(i).Mem), XMM()
		XORL(end, half.As32())
		LEAQ(Mem{Base: half}.Idx(i, 2), half)
		list.scale(half)
		list.scale(i)
		VMOVDQU(s.field("Wide").plus(half).Mem, addr)
		VMOVDQU(addr, list.plus(i).Mem)
	})
	Label("done")
	VZEROUPPER()
	RET()
}

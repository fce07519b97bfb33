package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/parse"
	"classifier/internal/app"
	"classifier/wire"
)

// stateWord is the word of an entry that holds its Kind, State and Flags, which Burst.States has.
func stateWord() (stateShift, flagsShift int) {
	entry := at[flow.Entry](reg.RAX)
	kind := entry.field("Kind").Disp
	require(entry.field("Addrs").Disp == 0 && entry.field("ID").Disp == 8 && entry.field("Ports").Disp == halfSize &&
		kind == halfSize+wordSize && entry.field("Deadline").Disp == kind+wordSize, "an entry starts with its key, state and deadline")
	return 8 * (entry.field("State").Disp - kind), 8 * (entry.field("Flags").Disp - kind)
}

func keyTubes() {
	TEXT("keyTubes", NOSPLIT, "func(b, frames, id *byte, which uint64) uint64")
	b, frames, left := at[identify.Burst](argument("b")), at[parse.Frame](argument("frames")), zero()
	id := at[identify.Identifier](argument("id"))
	bindings, spudData := id.field("bindings").elements(), load32(id.field("spudData").Mem)
	current := eachBit("frame", argument("which"), func(i reg.GPVirtual) {
		CMPL(b.field("Size").index(i).Mem, U8(wire.SPUDSize))
		JB(LabelRef("leave"))
		TESTQ(bindings.Base, bindings.Base)
		JEQ(LabelRef("tube"))
		for _, port := range []int{0, 2} {
			class := load8(bindings.index(load16(b.field("Ports").index(i).Offset(port))).Mem)
			for _, other := range []wire.Class{wire.ClassPLUS, wire.ClassUMTP} {
				CMPL(class.As32(), U8(other))
				JEQ(LabelRef("leave"))
			}
		}
		Label("tube")
		const tubeID, flags = 4, 12
		data, tube := GP64(), GP64()
		IMUL3Q(U32(frames.size()), i, data)
		MOVQ(frames.plus(data).field("Data").Mem, data)
		payload := Mem{Base: data}.Idx(load32(b.field("Start").index(i).Mem), 1)
		MOVBEQQ(payload.Offset(tubeID), tube)
		MOVQ(tube, b.field("IDs").index(i).Mem)
		detail := load8(payload.Offset(flags))
		SHRL(U8(4), detail.As32())
		ORL(spudData.As32(), detail.As32())
		MOVL(detail.As32(), b.field("Identities").index(i).Mem)
		XORL(U8(flow.Plain^flow.Tube), b.field("Ports").index(i).Offset(wordSize))
	})
	Store(left, ReturnIndex(0))
	RET()
	Label("leave")
	BTSQ(current, left)
	JMP(LabelRef("frameNext"))
}

func loadFlows() {
	TEXT("loadFlows", NOSPLIT, "func(b, entries *byte, n int, now uint32) uint64")
	stateWord()
	b, entries, found := at[identify.Burst](argument("b")), argument("entries"), zero()
	now := spread(Load(Param("now"), GP32()))
	count("eight", argument("n"), width, func(i reg.GPVirtual) {
		var entry [width]place
		for n := range entry {
			ref := load32(b.field("Hints").element(n).Idx(i, wordSize))
			at[flow.Entry](ref).scale(ref)
			entry[n] = at[flow.Entry](entries).plus(ref)
		}
		words := func(field string) [4]vec { return transpose(func(n int) Mem { return entry[n].field(field).Mem }) }
		same := func(high, low vec, field string) vec {
			wantHigh, wantLow := loadPairs(b.field(field).index(i).Mem)
			return and(equal(high, wantHigh), equal(low, wantLow))
		}
		key := words("Addrs")
		is := and(same(key[1], key[0], "Addrs"), same(key[3], key[2], "IDs"))
		rest := words("Ports")
		VMOVDQU(rest[1], b.field("States").index(i).Mem)
		is = and(is, same(and(rest[1], all(0xff)), rest[0], "Ports"))
		addBits(and(is, greater(sub(rest[2], now), all(0))), i, found)

		Comment("Take the cached verdict of each frame's side.")
		cache, side := words("Cache"), shiftLeft(load(b.field("Side").index(i).Mem), 31)
		VMOVDQU(choose(side, cache[2], cache[0]), b.field("Verdicts").index(i).Mem)
		VMOVDQU(choose(side, cache[3], cache[1]), b.field("Contexts").index(i).Mem)
	})
	returnMask(found)
}

func compareIPv6() {
	TEXT("compareIPv6", NOSPLIT, "func(b, cold *byte, which uint64) uint64")
	b, cold, differ := at[identify.Burst](argument("b")), at[flow.Cold](argument("cold")), zero()
	current := eachBit("frame", argument("which"), func(i reg.GPVirtual) {
		ref, offset := load32(b.field("Hints").index(i).Mem), load64(i)
		cold.scale(ref)
		b.field("Wide").element(0).scale(offset)
		x := load(cold.plus(ref).field("Wide").Mem)
		VPXOR(b.field("Wide").plus(offset).Mem, x, x)
		VPTEST(x, x)
		JNE(LabelRef("differ"))
	})
	returnMask(differ)
	Label("differ")
	BTSQ(current, differ)
	JMP(LabelRef("frameNext"))
}

func findQUICShort() {
	TEXT("findQUICShort", NOSPLIT, "func(b, short *byte, n int, which uint64) uint64")
	b, found, which := at[identify.Burst](argument("b")), zero(), argument("which")
	short := at[identify.Identifier](argument("short")).field("short")
	stateShift, flagsShift := stateWord()
	state, identity := shiftLeft(broadcast(short.field("stage").Mem), stateShift), broadcast(short.field("identity").Mem)
	state = or(state, all(uint32(flow.QUIC)<<flagsShift|uint32(flow.Plain)))
	lastPort, least := broadcast(short.field("lastPort").Mem), broadcast(short.field("leastSize").Mem)
	count("eight", argument("n"), width, func(i reg.GPVirtual) {
		const shortHeader = 0b01
		is := equal(shiftRight(load(b.field("Head").index(i).Mem), 30), all(shortHeader))
		is = notAnd(greater(least, b.field("Size").index(i).Mem), is)
		stateMask := all(uint32(flow.QUIC)<<flagsShift | 0xff<<stateShift | uint32(flow.Kind(0xff).Sort()))
		is = and(is, equal(and(load(b.field("States").index(i).Mem), stateMask), state))
		_, ports := loadPairs(b.field("Ports").index(i).Mem)
		for _, port := range []vec{shiftRight(ports, 16), and(ports, all(0xffff))} {
			is = and(is, or(greater(port, lastPort), equal(port, all(identify.QUICPort))))
		}
		Comment("Keep to the frames that were asked for.")
		rest := GP64()
		SHRXQ(i, which, rest)
		eachBit := constant([width]uint32{1, 2, 4, 8, 16, 32, 64, 128})
		is = and(is, equal(and(spread(rest.As32()), eachBit), eachBit))
		identities := b.field("Identities").index(i).Mem
		VMOVDQU(choose(is, identity, load(identities)), identities)
		addBits(is, i, found)
	})
	returnMask(found)
}

func screenPayloads() {
	TEXT("screenPayloads", NOSPLIT, "func(b, id, bulk, groups *byte, which uint64) uint32")
	b, id := at[identify.Burst](argument("b")), at[identify.Identifier](argument("id"))
	bulk := at[app.BulkTables](argument("bulk"))
	screen, settled := id.field("screen").elements(), id.field("settled").elements()
	stateShift, flagsShift := stateWord()
	used := zero()
	eachBit("frame", argument("which"), func(i reg.GPVirtual) {
		head, state := b.field("Head").index(i), b.field("States").index(i)
		first, second := load8(head.Offset(3)), load8(head.Offset(2))

		Comment("This is wire.Screen.Group, before it takes the highest bit.")
		suspects := load32(screen.field("first").index(first).Mem)
		ANDL(screen.field("second").index(second).Mem, suspects.As32())
		for _, offset := range []int{0, 2} {
			port := load16(b.field("Ports").index(i).Offset(offset))
			ANDL(U32(screen.field("port").of.Len()-1), port.As32())
			ORL(screen.field("port").index(port).Mem, suspects.As32())
		}

		Comment("This is app.Settled.")
		row := load8(state.Offset(stateShift / 8))
		ANDL(U8(app.Stages-1), row.As32())
		bulk.field("Row").element(0).scale(row)
		ADDQ(first, row)
		MOVBLZX(bulk.field("Row").plus(row).Mem, row.As32())
		least := load8(bulk.field("Least").index(row).Mem)
		bulk.field("App").element(0).scale(row)
		ADDQ(second, row)
		name := load8(bulk.field("App").plus(row).Mem)
		CMPL(b.field("Size").index(i).Mem, least.As32())
		SBBL(least.As32(), least.As32())
		ORB(least.As8(), name.As8())

		flags := load8(state.Offset(flagsShift / 8))
		ANDL(U8(flow.QUIC), flags.As32())
		tooShort := zero()
		CMPL(b.field("Size").index(i).Mem, U8(identify.LeastQUICShort))
		CMOVLCS(tooShort.As32(), flags.As32())
		SHLL(shiftOf(settled.element(0).of.Len())-shiftOf(flow.QUIC), flags.As32())
		ADDQ(flags, name)
		identity := load32(settled.element(0).index(name).Mem)
		MOVL(identity.As32(), b.field("Identities").index(i).Mem)

		Comment("A payload with no suspect is in group 0 if it is unsettled, and else in the last, which is ignored.")
		require(identify.ChangesFlow == 1<<31, "ChangesFlow is the sign bit")
		group := GP64()
		NOTL(identity.As32())
		SARL(U8(31), identity.As32())
		ANDL(U8(identify.SettledGroup), identity.As32())
		LZCNTL(suspects.As32(), group.As32())
		NEGL(group.As32())
		ADDL(U8(32), group.As32())
		CMOVLEQ(identity.As32(), group.As32())
		BTSL(group.As32(), used.As32())
		MOVB(group.As8(), b.field("groups").index(i).Mem)
	})
	Store(used.As32(), ReturnIndex(0))

	Comment("Gather each group's frames. Doing that frame by frame would make each wait for the last.")
	groups, which := at[[wire.ScreenGroups]uint64](argument("groups")), argument("which")
	first, second := load(b.field("groups").Mem), load(b.field("groups").Offset(2*halfSize))
	eachBit("group", used, func(group reg.GPVirtual) {
		wanted, same, members := YMM(), YMM(), [2]reg.GPVirtual{GP64(), GP64()}
		VPBROADCASTB(spread(group.As32()).AsX(), wanted)
		for n, half := range []vec{first, second} {
			VPCMPEQB(half, wanted, same)
			VPMOVMSKB(same, members[n].As32())
		}
		SHLQ(U8(32), members[1])
		ORQ(members[1], members[0])
		ANDQ(which, members[0])
		MOVQ(members[0], groups.index(group).Mem)
	})
	VZEROUPPER()
	RET()
}

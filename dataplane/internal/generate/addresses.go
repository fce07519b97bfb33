package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	"reflect"

	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"classifier/internal/addrset"
	"classifier/internal/keyed"
	"classifier/internal/limit"
)

// address is one of a burst's addresses, as big-endian halves.
type address = [2]uint64

// localWords makes room on the stack for a word for each frame.
func localWords() place {
	of := reflect.TypeFor[[64]uint64]()
	return place{AllocLocal(int(of.Size())), of}
}

// nextFamily shifts a bit out of v6, and returns all ones if it was set.
func nextFamily(v6 reg.GPVirtual) reg.GPVirtual {
	family := zero()
	SHRQ(U8(1), v6)
	SBBQ(family, family)
	return family
}

// keyedHash is keyed.Hash of RDX and low. It leaves the hash in RDX.
func keyedHash(secret place, low, spread reg.GPVirtual) {
	XORQ(secret.element(0).Mem, reg.RDX)
	XORQ(secret.element(1).Mem, low)
	for _, factor := range []reg.GPVirtual{low, spread} {
		MULXQ(factor, low, reg.RDX)
		XORQ(low, reg.RDX)
	}
}

// scaledDown returns the high half of the hash in RDX, brought into the range of a length.
func scaledDown(length Mem) reg.GPVirtual {
	n := load64(reg.RDX)
	SHRQ(U8(32), n)
	IMULQ(length, n)
	SHRQ(U8(32), n)
	return n
}

func findHosts() {
	TEXT("findHosts", 0, "func(l, empty, secret, addrs *byte, n int, v6 uint64, now int64) (found, unsure uint64)")
	hashes, shardsOf, tagsOf, slotsOf := localWords(), localWords(), localWords(), localWords()
	tables := at[addrset.List](argument("l")).field("shards")
	shardType := tables.element(0).element(0).of.Field(0).Type.Elem().Elem() // through atomic.Pointer's [0]*T
	shardAt := func(base reg.Register) place { return place{Mem{Base: base}, shardType} }
	n := argument("n")

	Comment("Hash each address, and fetch the tags of its home group.")
	next, v6, empty := at[address](argument("addrs")), argument("v6"), argument("empty")
	secret, spread := at[[2]uint64](argument("secret")), load64(U64(keyed.Spread))
	count("hash", n, 1, func(i reg.GPVirtual) {
		family, low := nextFamily(v6), load32(next.element(1).Mem)
		CMOVQCS(next.element(1).Mem, low)
		MOVQ(next.element(0).Mem, reg.RDX)
		ANDQ(family, reg.RDX)
		keyedHash(secret, low, spread)
		MOVQ(reg.RDX, hashes.index(i).Mem)
		shard, perKind := load64(reg.RDX), tables.element(0).of.Len()
		ANDL(U8(perKind-1), shard.As32())
		ANDL(U32(addrset.IPv6Hosts*perKind), family.As32())
		ADDL(family.As32(), shard.As32())
		MOVQ(tables.element(0).index(shard).Mem, shard)
		TESTQ(shard, shard)
		CMOVQEQ(empty, shard)
		MOVQ(shard, shardsOf.index(i).Mem)
		tags, group := shardAt(shard).field("tags"), GP64()
		LEAQ(tags.elements().Idx(scaledDown(tags.length()), 8), group)
		PREFETCHT0(Mem{Base: group})
		MOVQ(group, tagsOf.index(i).Mem)
		ADDQ(U8(next.size()), next.Base)
	})

	Comment("Find the first slot that has each address's tag.")
	candidates, more, group, matches := zero(), zero(), GP64(), GP64()
	tag, tags, live := XMM(), XMM(), XMM()
	VMOVDQU(all(addrset.TagLive*0x01010101), live)
	const lastTag = 7
	i := count("compare", n, 1, func(i reg.GPVirtual) {
		MOVQ(tagsOf.index(i).Mem, group)
		VPBROADCASTB(hashes.index(i).Offset(1), tag)
		VPOR(live, tag, tag)
		Label("group")
		VMOVQ(Mem{Base: group}, tags)
		VPCMPEQB(tags, tag, tags)
		VPMOVMSKB(tags, matches.As32())
		TESTL(matches.As32(), matches.As32())
		JNE(LabelRef("match"))
		CMPB(Mem{Base: group, Disp: lastTag}, U8(0))
		JNE(LabelRef("full"))
		Label("compared")
	})
	found, unsure := zero(), zero()
	TESTQ(candidates, candidates)
	JEQ(LabelRef("done"))

	Comment("Compare the keys, and see that the elements are live.")
	addrs, now := at[address](argument("addrs")), argument("now")
	var shard place
	var slot, offset reg.GPVirtual
	current := eachBit("key", candidates, func(i reg.GPVirtual) {
		shard, slot, offset = shardAt(load64(shardsOf.index(i).Mem)), load64(slotsOf.index(i).Mem), load64(i)
		addrs.scale(offset)
		narrow := shard.field("narrow").elements()
		TESTQ(narrow.Base, narrow.Base)
		JEQ(LabelRef("wide"))
		CMPL(narrow.Idx(slot, wordSize), load32(addrs.plus(offset).element(1).Mem).As32())
		Label("sameKey")
		JNE(LabelRef("notFound"))
		until := shard.field("until").elements()
		TESTQ(until.Base, until.Base)
		JEQ(LabelRef("found"))
		CMPQ(now, until.Idx(slot, 8))
		JGE(LabelRef("keyNext"))
		Label("found")
		BTSQ(i, found)
	})
	Label("done")
	ANDQ(more, unsure)
	Store(found, ReturnIndex(0))
	Store(unsure, ReturnIndex(1))
	RET()

	Label("notFound")
	BTSQ(current, unsure)
	JMP(LabelRef("keyNext"))

	Label("wide")
	wide, bytes, differ := shard.field("wide").elements(), load64(slot), XMM()
	wide.scale(bytes)
	VMOVDQU(wide.plus(bytes).Mem, differ)
	VPXOR(addrs.plus(offset).Mem, differ, differ)
	VPTEST(differ, differ)
	JMP(LabelRef("sameKey"))

	Label("match")
	home := shardAt(load64(shardsOf.index(i).Mem))
	BTSQ(i, candidates)
	first := GP64()
	TZCNTL(matches.As32(), first.As32())
	Comment("If that slot has another key, the search might have to go on.")
	BLSRL(matches.As32(), matches.As32())
	ORB(Mem{Base: group, Disp: lastTag}, matches.As8())
	SETNE(matches.As8())
	SHLXQ(i, matches, matches)
	ORQ(matches, more)
	Comment("A slot has one byte of tag, so the tag's offset is the slot's number.")
	SUBQ(home.field("tags").Mem, group)
	ADDQ(group, first)
	MOVQ(first, slotsOf.index(i).Mem)
	narrow := home.field("narrow").elements()
	TESTQ(narrow.Base, narrow.Base)
	JNE(LabelRef("fetchKey"))
	MOVQ(home.field("wide").Mem, narrow.Base)
	SHLQ(shiftOf(wide.size()/wordSize), first)
	Label("fetchKey")
	PREFETCHT0(narrow.Idx(first, wordSize))
	JMP(LabelRef("compared"))

	Label("full")
	every := shardAt(load64(shardsOf.index(i).Mem)).field("tags")
	start, end := every.elements(), load64(every.length())
	LEAQ(start.Idx(end, 8), end)
	ADDQ(U8(8), group)
	CMPQ(group, end)
	CMOVQEQ(start.Base, group)
	JMP(LabelRef("group"))
}

func hashKeys() {
	TEXT("hashKeys", NOSPLIT, "func(t, prefix, secret, addrs, hashes *byte, n int, v6 uint64)")
	table, prefix := at[limit.Limiter](argument("t")).field("packets"), at[limit.Prefix](argument("prefix"))
	require(table.Disp == 0, "a Limiter starts with a table")
	next, hashes, v6 := at[address](argument("addrs")), at[[1]uint64](argument("hashes")), argument("v6")
	secret, spread := at[[2]uint64](argument("secret")), load64(U64(keyed.Spread))
	buckets := table.field("buckets").elements()
	count("hash", argument("n"), 1, func(i reg.GPVirtual) {
		Comment("This is Prefix.Key.")
		low := load64(prefix.field("mask4").Mem)
		family := nextFamily(v6)
		CMOVQCS(prefix.field("mask6").element(1).Mem, low)
		ANDQ(next.element(1).Mem, low)
		MOVQ(next.element(0).Mem, reg.RDX)
		ANDQ(prefix.field("mask6").element(0).Mem, reg.RDX)
		NOTQ(family)
		ORQ(family, reg.RDX)
		keyedHash(secret, low, spread)
		MOVQ(reg.RDX, hashes.index(i).Mem)
		bucket := scaledDown(table.field("buckets").length())
		buckets.scale(bucket)
		PREFETCHT0(buckets.plus(bucket).Mem)
		ADDQ(U8(next.size()), next.Base)
	})
	RET()
}

func chargeKnown() {
	TEXT("chargeKnown", NOSPLIT, "func(t, hashes *byte, i, n int, clock, cost, small int64) int")
	table := at[limit.Limiter](argument("t")).field("packets")
	hashes, i, n := at[[1]uint64](argument("hashes")), argument("i"), argument("n")
	buckets, now, paid := table.field("buckets").elements(), argument("clock"), argument("cost")
	ADDQ(now, paid)
	small, none := argument("small"), zero()
	slots := buckets.element(0)
	require(slots.field("owner").Disp == 0 && slots.size() == halfSize && buckets.of.Len() == 4, "a bucket has four slots of an owner and a clock")
	mask, occupied := load(constantPairs(^uint64(limit.OwnerFlags))), load(constantPairs(limit.Occupied))

	Label("packet")
	MOVQ(hashes.index(i).Mem, reg.RDX)
	bucket := scaledDown(table.field("buckets").length())
	buckets.scale(bucket)
	ADDQ(buckets.Base, bucket)
	owner, owners, way := YMM(), load(Mem{Base: bucket}), GP64()
	VPBROADCASTQ(hashes.index(i).Mem, owner)
	VPSLLQ(U8(limit.OwnerShift), owner, owner)
	Comment("Unpacking leaves the owners in the order 0, 2, 1, 3.")
	VPUNPCKLQDQ(Mem{Base: bucket, Disp: 2 * halfSize}, owners, owners)
	VPERMQ(U8(0b11_01_10_00), and(owners, mask), owners)
	VPCMPEQQ(or(owner, occupied), owners, owners)
	VMOVMSKPD(owners, way.As32())
	TZCNTL(way.As32(), way.As32())
	JCS(LabelRef("done"))
	slots.scale(way)
	clock := place{Mem{Base: bucket}, slots.of}.plus(way).field("clock")
	seen := load64(clock.Mem)
	lead := load64(seen)
	SUBQ(now, lead)
	CMPQ(lead, small)
	JGT(LabelRef("inDebt"))
	TESTQ(lead, lead)
	CMOVQLT(none, lead)
	ADDQ(paid, lead)
	MOVQ(lead, clock.Mem)
	Label("next")
	INCQ(i)
	CMPQ(i, n)
	JB(LabelRef("packet"))
	Label("done")
	VZEROUPPER()
	Store(i, ReturnIndex(0))
	RET()

	Label("inDebt")
	CMPQ(lead, table.field("burst").Mem)
	JGT(LabelRef("done"))
	ADDQ(paid, lead)
	compareAndSwap(clock.Mem, seen, lead)
	JEQ(LabelRef("next"))
	JMP(LabelRef("done"))
}

// compareAndSwap sets the zero flag if it has swapped. avo knows no LOCK, nor that CMPXCHG uses RAX.
func compareAndSwap(m Mem, old, next reg.GPVirtual) {
	MOVQ(old, reg.RAX)
	Instruction(&ir.Instruction{Opcode: "LOCK"})
	Instruction(&ir.Instruction{Opcode: "CMPXCHGQ", Operands: []Op{next, m}, Inputs: []Op{next, m, reg.RAX}, Outputs: []Op{m, reg.RAX}})
}

// constantPairs returns a constant with the same 64 bits four times.
func constantPairs(value uint64) Mem {
	low, high := uint32(value), uint32(value>>32)
	return constant([width]uint32{low, high, low, high, low, high, low, high})
}

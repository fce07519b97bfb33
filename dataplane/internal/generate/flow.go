package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	"reflect"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"classifier/dataplane/flow"
)

// index is a table's buckets, in registers.
type index struct {
	table   place
	buckets place
	count   reg.GPVirtual
}

func loadIndex() index {
	table := at[flow.Table](argument("t"))
	return index{table, table.field("buckets").elements(), load64(table.field("buckets").length())}
}

// fetch starts to fetch the bucket of the hash in RDX, and returns its address.
func (x index) fetch() reg.GPVirtual {
	bucket := GP64()
	MULXQ(x.count, bucket, bucket)
	x.buckets.scale(bucket)
	ADDQ(x.buckets.Base, bucket)
	PREFETCHT0(Mem{Base: bucket})
	return bucket
}

// probes is room on the stack for what the first pass of a probe leaves to the second.
type probes struct{ buckets, hashes place }

func newProbes() probes {
	local := func() place {
		of := reflect.TypeFor[[flow.MaxProbes]uint64]()
		return place{AllocLocal(int(of.Size())), of}
	}
	return probes{local(), local()}
}

// start is the first pass, for the hash in RDX.
func (p probes) start(x index, i reg.GPVirtual) {
	MOVQ(x.fetch(), p.buckets.index(i).Mem)
	ORL(U8(1), reg.EDX) // as in tagOf
	MOVL(reg.EDX, p.hashes.index(i).Mem)
}

// finish compares each bucket's tags, and starts to fetch the entry.
func (p probes) finish(x index, n reg.GPVirtual) (hints place) {
	hints = at[[flow.MaxProbes]flow.Ref](argument("hints"))
	entries := x.table.field("entries").elements()
	bucket := place{Mem{Base: GP64()}, x.buckets.of}
	refs, passed := bucket.field("refs"), bucket.field("passed")
	require(passed.Disp == refs.Disp+refs.size() && passed.of.Elem().Size() == wordSize && bucket.field("tags").size() == halfSize,
		"a bucket has eight tags, and counts that follow its refs")
	hint := GP64()
	count("compare", n, 1, func(i reg.GPVirtual) {
		MOVQ(p.buckets.index(i).Mem, bucket.Base)
		tag := XMM()
		VPBROADCASTW(p.hashes.index(i).Mem, tag)
		Comment("With no match, this bit picks the hash's count of keys that went on to the next bucket.")
		require(flow.PassedShift == 17 && passed.of.Len() == 4, "bits 17 and 18 of a hash choose the count")
		noMatch := load8(p.hashes.index(i).Offset(2))
		ANDL(U8(6), noMatch.As32())
		ORL(U8(halfSize), noMatch.As32())

		Label("bucket")
		matches, slot := XMM(), GP64()
		VPCMPEQW(bucket.field("tags").Mem, tag, matches)
		VPMOVMSKB(matches, slot.As32())
		BTSL(noMatch.As32(), slot.As32())
		TZCNTL(slot.As32(), slot.As32())
		MOVL(refs.Idx(slot, 2), hint.As32())
		Comment("Hit or miss is no branch. Only a miss in a bucket that has overflowed is.")
		SHRL(shiftOf(halfSize), slot.As32())
		IMULL(hint.As32(), slot.As32())
		TESTL(slot.As32(), slot.As32())
		JNE(LabelRef("onward"))

		Label("found")
		MOVL(hint.As32(), hints.index(i).Mem)
		entries.scale(hint)
		PREFETCHT0(entries.plus(hint).Mem)
	})
	JMP(LabelRef("done"))

	Label("onward")
	end := load64(x.count)
	x.buckets.scale(end)
	ADDQ(x.buckets.Base, end)
	ADDQ(U8(bucket.size()), bucket.Base)
	CMPQ(bucket.Base, end)
	JB(LabelRef("bucket"))
	MOVL(U32(flow.Unsure), hint.As32())
	JMP(LabelRef("found"))
	Label("done")
	return hints
}

func probe() {
	TEXT("probe", 0, "func(t, hashes, hints *byte, n int)")
	x, p, hashes, n := loadIndex(), newProbes(), at[[1]uint64](argument("hashes")), argument("n")
	count("fetch", n, 1, func(i reg.GPVirtual) {
		MOVQ(hashes.index(i).Mem, reg.RDX)
		p.start(x, i)
	})
	p.finish(x, n)
	RET()
}

func probeKeys() {
	TEXT("probeKeys", 0, "func(t, addrs, ports, ids, tuples, hints *byte, n int) uint64")
	x, p, n := loadIndex(), newProbes(), argument("n")
	words := func(name string) place { return at[[flow.MaxProbes]uint64](argument(name)) }
	addrs, ports, ids, tuples := words("addrs"), words("ports"), words("ids"), words("tuples")
	seed, factor := x.table.field("Seed"), load64(U64(flow.Spread))
	hashTuple := func(i reg.GPVirtual) reg.GPVirtual {
		MOVQ(addrs.index(i).Mem, reg.RDX)
		XORQ(seed.element(0).Mem, reg.RDX)
		other := load32(ports.index(i).Mem)
		XORQ(seed.element(1).Mem, other)
		tuple := mix(other)
		MOVQ(tuple, tuples.index(i).Mem)
		return tuple
	}
	TESTQ(ids.Base, ids.Base)
	JNE(LabelRef("withIDs"))
	count("fetchTuple", n, 1, func(i reg.GPVirtual) {
		MOVQ(hashTuple(i), reg.RDX)
		IMULQ(factor, reg.RDX)
		p.start(x, i)
	})
	JMP(LabelRef("fetched"))

	Label("withIDs")
	count("fetchKey", n, 1, func(i reg.GPVirtual) {
		tuple := hashTuple(i)
		MOVQ(seed.element(2).Mem, reg.RDX)
		XORQ(tuple, reg.RDX)
		ADDQ(load32(ports.index(i).Offset(wordSize)), reg.RDX)
		id := load64(ids.index(i).Mem)
		XORQ(seed.element(3).Mem, id)
		MOVQ(mix(id), reg.RDX)
		CMPQ(ids.index(i).Mem, U8(0))
		CMOVQEQ(tuple, reg.RDX)
		IMULQ(factor, reg.RDX)
		p.start(x, i)
	})

	Label("fetched")
	hints, misses := p.finish(x, n), zero()
	count("miss", n, width, func(i reg.GPVirtual) {
		addBits(equal(load(hints.index(i).Mem), all(uint32(flow.None))), i, misses)
	})
	returnMask(misses)
}

func prefetchBuckets() {
	TEXT("prefetchBuckets", NOSPLIT, "func(t, hashes *byte, n int)")
	x, hashes := loadIndex(), at[[1]uint64](argument("hashes"))
	count("fetch", argument("n"), 1, func(i reg.GPVirtual) {
		MOVQ(hashes.index(i).Mem, reg.RDX)
		x.fetch()
	})
	RET()
}

func prefetchCold() {
	TEXT("prefetchCold", NOSPLIT, "func(t, refs *byte, which uint64)")
	cold, refs := at[flow.Table](argument("t")).field("cold").elements(), at[[1]flow.Ref](argument("refs"))
	eachBit("fetch", argument("which"), func(i reg.GPVirtual) {
		ref := load32(refs.index(i).Mem)
		cold.scale(ref)
		PREFETCHT0(cold.plus(ref).Mem)
	})
	RET()
}

package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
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
	return probes{localWords(), localWords()}
}

// start is the first pass, for the hash in RDX.
func (p probes) start(x index, i reg.GPVirtual) {
	MOVQ(x.fetch(), p.buckets.index(i).Mem)
	ORL(U8(1), reg.EDX) // as in tagOf
	MOVL(reg.EDX, p.hashes.index(i).Mem)
}

// finish compares each bucket's tags, and starts to fetch the entry. It returns a bit for each miss.
func (p probes) finish(x index, n reg.GPVirtual) (misses reg.GPVirtual) {
	hints, entries := at[[flow.MaxProbes]flow.Ref](argument("hints")), x.table.field("entries").elements()
	bucket, tag, hint := place{Mem{Base: GP64()}, x.buckets.of}, YMM(), GP64()
	require(bucket.field("tags").Disp == 0 && bucket.field("tags").size() < 2*halfSize, "a bucket's tags are in its first vector")
	misses = zero()
	i := count("compare", n, 1, func(i reg.GPVirtual) {
		MOVQ(p.buckets.index(i).Mem, bucket.Base)
		VPBROADCASTW(p.hashes.index(i).Mem, tag)
		Label("bucket")
		offset := firstTag(bucket, tag)
		JCC(LabelRef("noMatch"))
		MOVL(bucket.field("refs").Idx(offset, 2), hint.As32())
		Label("found")
		MOVL(hint.As32(), hints.index(i).Mem)
		entries.scale(hint)
		PREFETCHT0(entries.plus(hint).Mem)
	})
	JMP(LabelRef("done"))

	Label("noMatch")
	which := load32(p.hashes.index(i).Mem)
	SHRL(U8(flow.PassedShift), which.As32())
	ANDL(U8(bucket.field("passed").of.Len()-1), which.As32())
	CMPB(bucket.field("passed").index(which).Mem, U8(0))
	JNE(LabelRef("onward"))
	BTSQ(i, misses)
	MOVL(U32(flow.None), hint.As32())
	JMP(LabelRef("found"))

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
	return misses
}

func probe() {
	TEXT("probe", 0, "func(t, hashes, hints *byte, n int)")
	x, p, hashes, n := loadIndex(), newProbes(), at[[1]uint64](argument("hashes")), argument("n")
	count("fetch", n, 1, func(i reg.GPVirtual) {
		MOVQ(hashes.index(i).Mem, reg.RDX)
		p.start(x, i)
	})
	p.finish(x, n)
	VZEROUPPER()
	RET()
}

func probeKeys() {
	TEXT("probeKeys", 0, "func(t, addrs, ports, ids, tuples, hints *byte, n int) uint64")
	x, p, n := loadIndex(), newProbes(), argument("n")
	words := func(name string) place { return at[[flow.MaxProbes]uint64](argument(name)) }
	addrs, ports, ids, tuples := words("addrs"), words("ports"), words("ids"), words("tuples")
	seed, factor := x.table.field("Seed"), load64(U64(flow.Spread))
	// This leaves the hash in RDX too.
	hashTuple := func(i reg.GPVirtual) {
		MOVQ(addrs.index(i).Mem, reg.RDX)
		XORQ(seed.element(0).Mem, reg.RDX)
		other := load32(ports.index(i).Mem)
		XORQ(seed.element(1).Mem, other)
		MULXQ(other, other, reg.RDX)
		XORQ(other, reg.RDX)
		MOVQ(reg.RDX, tuples.index(i).Mem)
	}
	TESTQ(ids.Base, ids.Base)
	JNE(LabelRef("withIDs"))
	count("fetchTuple", n, 1, func(i reg.GPVirtual) {
		hashTuple(i)
		IMULQ(factor, reg.RDX)
		p.start(x, i)
	})
	JMP(LabelRef("fetched"))

	Label("withIDs")
	count("fetchKey", n, 1, func(i reg.GPVirtual) {
		hashTuple(i)
		XORQ(seed.element(2).Mem, reg.RDX)
		ADDQ(load32(ports.index(i).Offset(wordSize)), reg.RDX)
		id := load64(ids.index(i).Mem)
		XORQ(seed.element(3).Mem, id)
		MULXQ(id, id, reg.RDX)
		XORQ(id, reg.RDX)
		CMPQ(ids.index(i).Mem, U8(0))
		CMOVQEQ(tuples.index(i).Mem, reg.RDX)
		IMULQ(factor, reg.RDX)
		p.start(x, i)
	})

	Label("fetched")
	returnMask(p.finish(x, n))
}

// homeBucket returns the bucket of the argument hash, the hash, and its tag.
func homeBucket() (bucket place, hash, tag reg.GPVirtual) {
	x := loadIndex()
	hash, base := argument("hash"), GP64()
	MOVQ(hash, reg.RDX)
	MULXQ(x.count, base, base)
	x.buckets.scale(base)
	ADDQ(x.buckets.Base, base)
	tag = load64(hash)
	ORL(U8(1), tag.As32()) // as in tagOf
	return place{Mem{Base: base}, x.buckets.of}, hash, tag
}

// firstTag returns the offset of the first of a bucket's tags that equals a vector's. It sets the flags to
// "below" if there is one.
func firstTag(bucket place, tags vec) (offset reg.GPVirtual) {
	matches, offset := YMM(), GP64()
	VPCMPEQW(bucket.field("tags").Mem, tags, matches)
	VPMOVMSKB(matches, offset.As32())
	TZCNTL(offset.As32(), offset.As32())
	CMPL(offset.As32(), U8(bucket.field("tags").size()))
	return offset
}

func spreadTag(tag reg.GPVirtual) vec {
	x, tags := XMM(), YMM()
	VMOVD(tag.As32(), x)
	VPBROADCASTW(x, tags)
	return tags
}

// returnDone ends a routine that reports true, or false if it has jumped to the label "leave".
func returnDone() {
	for _, done := range []U8{1, 0} {
		result := GP8()
		MOVB(done, result)
		Store(result, ReturnIndex(0))
		VZEROUPPER()
		if RET(); done == 1 {
			Label("leave")
		}
	}
}

func addAtHome() {
	TEXT("addAtHome", NOSPLIT, "func(t *byte, hash uint64, ref uint32) bool")
	bucket, hash, tag := homeBucket()
	SHRL(U8(flow.PassedShift), hash.As32())
	ANDL(U8(bucket.field("passed").of.Len()-1), hash.As32())
	CMPB(bucket.field("passed").index(hash).Mem, U8(0))
	JNE(LabelRef("leave"))
	firstTag(bucket, spreadTag(tag))
	JCS(LabelRef("leave"))
	empty := firstTag(bucket, load(all(0)))
	JCC(LabelRef("leave"))
	MOVW(tag.As16(), bucket.field("tags").index(empty).Mem)
	MOVL(Load(Param("ref"), GP32()), bucket.field("refs").Idx(empty, 2))
	returnDone()
}

func removeAtHome() {
	TEXT("removeAtHome", NOSPLIT, "func(t *byte, hash uint64, ref uint32) bool")
	bucket, _, tag := homeBucket()
	offset := firstTag(bucket, spreadTag(tag))
	JCC(LabelRef("leave"))
	CMPL(bucket.field("refs").Idx(offset, 2), Load(Param("ref"), GP32()))
	JNE(LabelRef("leave"))
	MOVW(U16(0), bucket.field("tags").index(offset).Mem)
	MOVL(U32(flow.None), bucket.field("refs").Idx(offset, 2))
	returnDone()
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

func fetchLines() {
	TEXT("fetchLines", NOSPLIT, "func(start *byte, size int)")
	const cacheLine = 64
	MOVQ(argument("start"), reg.RAX)
	count("fetch", argument("size"), cacheLine, func(reg.GPVirtual) {
		Comment("Go's assembler does not know this one: PREFETCHW (AX).")
		for _, b := range []byte{0x0f, 0x0d, 0x08} {
			Instruction(&ir.Instruction{Opcode: "BYTE", Operands: []Op{U8(b)}, Inputs: []Op{reg.RAX}})
		}
		ADDQ(U8(cacheLine), reg.RAX)
	})
	RET()
}

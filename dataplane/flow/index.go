package flow

import "math/bits"

const (
	bucketSlots = 8
	// The index has eleven slots for every four flows. A flow with two keys takes two
	// slots, so a table of nothing else fills under three quarters of them.
	slotsPerFourFlows = 11
)

// bucket is one cache line of the index. A tag is 16 bits of a key's hash, or 0
// for an empty slot.
type bucket struct {
	tags [bucketSlots / 4]uint64
	refs [bucketSlots]Ref
	// passed counts the keys that found this bucket full and went on to the
	// next, by two more bits of their hash. A search stops at 0, so removal needs
	// no tombstones.
	passed [4]uint32
}

func tagOf(hash uint64) uint64 { return hash&0xffff | 1 }

// PassedShift is where a hash has the two bits that choose among a bucket's counts. It is
// exported for the generator of the assembly.
const PassedShift = 17

func home(hash uint64, buckets int) int {
	bucket, _ := bits.Mul64(hash, uint64(buckets))
	return int(bucket)
}

const eachTag = 0x0001_0001_0001_0001

// slotsWith returns a bit for each slot that has the tag. The bit's number is that of the tag's lowest bit in
// its word, plus the number of the word.
func (b *bucket) slotsWith(tag uint64) uint64 {
	const low = 0x7fff * eachTag
	x, y := b.tags[0]^tag*eachTag, b.tags[1]^tag*eachTag
	return ^(x&low+low|x|low)>>15 | ^(y&low+low|y|low)>>14
}

// ref takes the number of such a bit.
func (b *bucket) ref(at int) *Ref { return &b.refs[at&1<<2|at>>4&3] }

// index finds entries by hash.
type index []bucket

func (x index) after(i int) int {
	if i++; i == len(x) {
		return 0
	}
	return i
}

func (x index) add(hash uint64, ref Ref) {
	for i := home(hash, len(x)); ; i = x.after(i) {
		b := &x[i]
		// Every tag has its lowest bit set.
		if empty := ^b.tags[0]&eachTag | ^b.tags[1]&eachTag<<1; empty != 0 {
			at := bits.TrailingZeros64(empty)
			b.tags[at&1] |= tagOf(hash) << (at & 48)
			*b.ref(at) = ref
			return
		}
		b.passed[hash>>PassedShift&3]++
	}
}

func (x index) remove(hash uint64, ref Ref) {
	for i := home(hash, len(x)); ; i = x.after(i) {
		b := &x[i]
		for slots := b.slotsWith(tagOf(hash)); slots != 0; slots &= slots - 1 {
			if at := bits.TrailingZeros64(slots); *b.ref(at) == ref {
				b.tags[at&1] &^= 0xffff << (at & 48)
				*b.ref(at) = None
				return
			}
		}
		b.passed[hash>>PassedShift&3]--
	}
}

// Find returns the flow with a key, live or not. Where two associations answer
// to one Indicator, it returns the one that will live longer.
func (t *Table) Find(k *Key, wide *Wide, hash uint64) Ref {
	found := None
	i := home(hash, len(t.buckets))
	for range t.buckets {
		b := &t.buckets[i]
		for slots := b.slotsWith(tagOf(hash)); slots != 0; slots &= slots - 1 {
			ref := *b.ref(bits.TrailingZeros64(slots))
			e := &t.entries[ref]
			switch {
			case !e.Answers(k) || k.Kind&hasWide != 0 && t.cold[ref].Wide != *wide:
			case e.Flags&Twin == 0:
				return ref
			case found == None || outlives(e, &t.entries[found]):
				found = ref
			}
		}
		if b.passed[hash>>PassedShift&3] == 0 {
			break
		}
		i = t.buckets.after(i)
	}
	return found
}

func outlives(a, b *Entry) bool {
	lead := int32(a.Deadline - b.Deadline)
	return lead > 0 || lead == 0 && a.ID < b.ID
}

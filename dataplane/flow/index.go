package flow

import (
	"encoding/binary"
	"math"
	"math/bits"
)

const (
	bucketSlots = 10
	// The index has eleven buckets for every 32 flows. A flow with two keys takes two
	// slots, so a table of nothing else fills 58% of them. Above that, so many buckets
	// overflow that adding and removing a key take twice as long.
	bucketsPer32Flows = 11
)

// bucket is one cache line of the index. A tag is 16 bits of a key's hash, or 0
// for an empty slot.
type bucket struct {
	tags [2 * bucketSlots]byte // little-endian
	// passed counts the keys that found this bucket full and went on to the
	// next, by two more bits of their hash. A search stops at 0, so removal needs
	// no tombstones. A count that reaches its limit stays there.
	passed [4]uint8
	refs   [bucketSlots]Ref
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

// words returns the tags, four to a word.
func (b *bucket) words() (x, y, z uint64) {
	order := binary.LittleEndian
	return order.Uint64(b.tags[:]), order.Uint64(b.tags[8:]), uint64(order.Uint32(b.tags[16:])) | eachTag>>32<<32
}

// slotsWith returns a bit for each slot that has the tag. The bit's number is that of the tag's lowest bit in
// its word, plus the number of the word.
func (b *bucket) slotsWith(tag uint64) uint64 {
	const low = 0x7fff * eachTag
	x, y, z := b.words()
	x, y, z = x^tag*eachTag, y^tag*eachTag, z^tag*eachTag
	return ^(x&low+low|x|low)>>15 | ^(y&low+low|y|low)>>14 | uint64(uint32(^(z&low+low|z|low)))>>13
}

// firstSlot returns the slot of the lowest of such bits.
func firstSlot(slots uint64) uint {
	at := uint(bits.TrailingZeros64(slots))
	return at%4*4 + at/16
}

func (b *bucket) set(slot uint, tag uint64, ref Ref) {
	b.refs[slot] = ref
	binary.LittleEndian.PutUint16(b.tags[2*slot:], uint16(tag))
}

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
		first, second, third := b.words()
		// Every tag has its lowest bit set.
		if empty := ^first&eachTag | ^second&eachTag<<1 | ^third&eachTag<<2; empty != 0 {
			b.set(firstSlot(empty), tagOf(hash), ref)
			return
		}
		if passed := &b.passed[hash>>PassedShift&3]; *passed < math.MaxUint8 {
			*passed++
		}
	}
}

func (x index) remove(hash uint64, ref Ref) {
	for i := home(hash, len(x)); ; i = x.after(i) {
		b := &x[i]
		for slots := b.slotsWith(tagOf(hash)); slots != 0; slots &= slots - 1 {
			if slot := firstSlot(slots); b.refs[slot] == ref {
				b.set(slot, 0, None)
				return
			}
		}
		if passed := &b.passed[hash>>PassedShift&3]; *passed < math.MaxUint8 {
			*passed--
		}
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
			ref := b.refs[firstSlot(slots)]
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

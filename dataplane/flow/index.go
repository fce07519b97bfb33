package flow

import "math/bits"

const (
	bucketSlots = 8
	// The index has five slots for every two flows. A flow with two keys takes two
	// slots, so a table of nothing else fills four fifths of them.
	slotsPerTwoFlows = 5
)

// bucket is one cache line of the index. A tag is 16 bits of a key's hash, or 0
// for an empty slot. The assembly in probe_amd64.s knows this layout.
type bucket struct {
	tags [bucketSlots / 4]uint64
	refs [bucketSlots]Ref
	// passed counts the keys that found this bucket full and went on to the
	// next, by two more bits of their hash. A search stops at 0, so removal needs
	// no tombstones.
	passed [4]uint32
}

func tagOf(hash uint64) uint64 { return hash&0xffff | 1 }

func home(hash uint64, buckets int) int { return int(hash >> 32 * uint64(buckets) >> 32) }

// slotsWith returns a bit for each slot that has the tag.
func (b *bucket) slotsWith(tag uint64) uint {
	const (
		ones   = 0x0001_0001_0001_0001
		low    = 0x7fff * ones
		gather = 1<<45 | 1<<30 | 1<<15 | 1 // takes bits 15, 31, 47, 63 to the top four
	)
	x, y := b.tags[0]^tag*ones, b.tags[1]^tag*ones
	x, y = ^(x&low + low | x | low), ^(y&low + low | y | low)
	return uint(x*gather>>60 | y*gather>>60<<4)
}

func (b *bucket) set(slot int, tag uint64, ref Ref) {
	word, shift := &b.tags[slot>>2&1], slot&3*16
	*word = *word&^(0xffff<<shift) | tag<<shift
	b.refs[slot&7] = ref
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
		if empty := b.slotsWith(0); empty != 0 {
			b.set(bits.TrailingZeros(empty), tagOf(hash), ref)
			return
		}
		b.passed[hash>>17&3]++
	}
}

func (x index) remove(hash uint64, ref Ref) {
	for i := home(hash, len(x)); ; i = x.after(i) {
		b := &x[i]
		for slots := b.slotsWith(tagOf(hash)); slots != 0; slots &= slots - 1 {
			if slot := bits.TrailingZeros(slots); b.refs[slot&7] == ref {
				b.set(slot, 0, None)
				return
			}
		}
		b.passed[hash>>17&3]--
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
			ref := b.refs[bits.TrailingZeros(slots)&7]
			e := &t.entries[ref]
			switch {
			case !e.Answers(k) || k.Kind&hasWide != 0 && t.cold[ref].Wide != *wide:
			case e.Flags&Twin == 0:
				return ref
			case found == None || outlives(e, &t.entries[found]):
				found = ref
			}
		}
		if b.passed[hash>>17&3] == 0 {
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

// Probe sets hints[i] to the flow that hashes[i] most likely names, and starts
// to fetch it into the cache. A hint of None is certain; any other must be
// compared with the key.
func (t *Table) Probe(hashes []uint64, hints []Ref) {
	if len(hashes) > 0 {
		probe(t.buckets, t.entries, hashes, hints[:len(hashes)])
	}
}

func probePortable(buckets []bucket, hashes []uint64, hints []Ref) {
	for i, hash := range hashes {
		hints[i] = unsure // if the search would wrap round
		for at := home(hash, len(buckets)); at < len(buckets); at++ {
			b := &buckets[at]
			if slots := b.slotsWith(tagOf(hash)); slots != 0 {
				hints[i] = b.refs[bits.TrailingZeros(slots)&7]
				break
			} else if b.passed[hash>>17&3] == 0 {
				hints[i] = None
				break
			}
		}
	}
}

// ProbeKeys is Probe for keys that are laid out field by field. Each word of ports has
// the Kind in its high half. It also fills tuples with the hashes of the 5-tuples.
// There are at most 64 keys, and the result has a bit for each whose hint is None.
func (t *Table) ProbeKeys(addrs, ports, ids, tuples []uint64, hints []Ref) (misses uint64) {
	var hashes [64]uint64
	for i := range addrs {
		tuples[i] = t.Seed.HashTuple(addrs[i], uint32(ports[i]))
		hashes[i] = t.Seed.Hash(tuples[i], ids[i], Kind(ports[i]>>32))
	}
	t.Probe(hashes[:len(addrs)], hints)
	for i := range addrs {
		if hints[i] == None {
			misses |= 1 << i
		}
	}
	return misses
}

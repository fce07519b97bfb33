package flow

import "classifier/internal/vector"

// MaxProbes is the most keys that ProbeKeys takes at once.
const MaxProbes = 64

// Probe sets hints[i] to the flow that hashes[i] most likely names, and starts
// to fetch it into the cache. A hint of None is certain; any other must be
// compared with the key.
func (t *Table) Probe(hashes []uint64, hints []Ref) {
	hints = hints[:len(hashes)]
	if !vector.Enabled {
		probePortable(t.buckets, hashes, hints)
		return
	}
	for i := 0; i < len(hashes); i += MaxProbes {
		probe(t, &hashes[i], &hints[i], min(len(hashes)-i, MaxProbes))
	}
}

func probePortable(buckets []bucket, hashes []uint64, hints []Ref) {
	for i, hash := range hashes {
		hints[i] = Unsure // if the search would wrap round
		for at := home(hash, len(buckets)); at < len(buckets); at++ {
			b := &buckets[at]
			if slots := b.slotsWith(tagOf(hash)); slots != 0 {
				lowest := uint(bucketSlots)
				for ; slots != 0; slots &= slots - 1 {
					lowest = min(lowest, firstSlot(slots))
				}
				hints[i] = b.refs[lowest]
				break
			} else if b.passed[hash>>PassedShift&3] == 0 {
				hints[i] = None
				break
			}
		}
	}
}

// ProbeKeys is Probe for one or more keys that are laid out field by field. Each word of ports has
// the Kind in its high half, and ids is nil if all are 0. It also fills tuples with the hashes of the
// 5-tuples, and returns a bit for each key whose hint is None.
func (t *Table) ProbeKeys(addrs, ports, ids, tuples *[MaxProbes]uint64, hints *[MaxProbes]Ref, n int) (misses uint64) {
	if vector.Enabled {
		return probeKeys(t, addrs, ports, ids, tuples, hints, n)
	}
	for i := range n {
		var id uint64
		if ids != nil {
			id = ids[i]
		}
		tuples[i] = t.Seed.HashTuple(addrs[i], uint32(ports[i]))
		if probePortable(t.buckets, []uint64{t.Seed.Hash(tuples[i], id, Kind(ports[i]>>32))}, hints[i:]); hints[i] == None {
			misses |= 1 << i
		}
	}
	return misses
}

// Prefetch starts to fetch the buckets of hashes.
func (t *Table) Prefetch(hashes []uint64) {
	if vector.Enabled && len(hashes) > 0 {
		prefetchBuckets(t, &hashes[0], len(hashes))
	}
}

// PrefetchCold starts to fetch the Cold lines of hints.
func (t *Table) PrefetchCold(hints []Ref) {
	for i := 0; vector.Enabled && i < len(hints); i += MaxProbes {
		prefetchCold(t, &hints[i], vector.First(min(len(hints)-i, MaxProbes)))
	}
}

// PrefetchSomeCold is PrefetchCold for the hints that have a bit in which.
func (t *Table) PrefetchSomeCold(hints *[MaxProbes]Ref, which uint64) {
	if vector.Enabled && which != 0 {
		prefetchCold(t, &hints[0], which)
	}
}

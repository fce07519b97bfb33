//go:build !purego

package flow

// probe is probePortable for 1 to MaxProbes hashes, in two passes, of which the first prefetches every bucket.
//
//go:noescape
func probe(t *Table, hashes *uint64, hints *Ref, n int)

// probeKeys is ProbeKeys.
//
//go:noescape
func probeKeys(t *Table, addrs, ports, ids, tuples *[MaxProbes]uint64, hints *[MaxProbes]Ref, n int) uint64

// addAtHome is index.add for a key whose home bucket has room, and shows that no other key has its hash.
// Otherwise it reports false, having done nothing.
//
//go:noescape
func addAtHome(t *Table, hash uint64, ref Ref) bool

// removeAtHome is index.remove for a key that is the first with its tag in its home bucket. Otherwise it
// reports false, having done nothing.
//
//go:noescape
func removeAtHome(t *Table, hash uint64, ref Ref) bool

// prefetchBuckets starts to fetch the buckets of one or more hashes.
//
//go:noescape
func prefetchBuckets(t *Table, hashes *uint64, n int)

// prefetchCold starts to fetch the Cold line of each ref that has a bit in which, which is not 0.
//
//go:noescape
func prefetchCold(t *Table, refs *Ref, which uint64)

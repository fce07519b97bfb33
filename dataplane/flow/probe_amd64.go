//go:build !purego

package flow

// probe is probePortable in two passes, the first of which prefetches every
// bucket. It needs only SSE2.
//
//go:noescape
func probe(buckets []bucket, entries []Entry, hashes []uint64, hints []Ref)

// prefetchCold starts to fetch the Cold line of each ref.
//
//go:noescape
func prefetchCold(cold []Cold, refs []Ref)

// prefetchBuckets starts to fetch the bucket of each hash.
//
//go:noescape
func prefetchBuckets(buckets []bucket, hashes []uint64)

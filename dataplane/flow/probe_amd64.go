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

// prefetchBucket starts to fetch a bucket.
//
//go:noescape
func prefetchBucket(b *bucket)

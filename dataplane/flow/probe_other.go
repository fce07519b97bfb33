//go:build !amd64 || purego

package flow

func probe(buckets []bucket, _ []Entry, hashes []uint64, hints []Ref) {
	probePortable(buckets, hashes, hints)
}

func prefetchCold([]Cold, []Ref) {}

func prefetchBuckets([]bucket, []uint64) {}

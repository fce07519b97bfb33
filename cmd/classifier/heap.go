package main

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go lets the heap double between collections. A server's memory is mostly given to hugepages, so a heap that
// holds a large ruleset or large sets may grow by less.
const (
	freeGrowth         = 40 << 20 // bytes
	leastGrowthPercent = 25
)

func growthPercent(liveBytes uint64) int {
	return int(max(leastGrowthPercent, min(100, 100*freeGrowth/max(liveBytes, 1))))
}

// limitHeapGrowth sets the collector's pace now, and again after each collection.
func limitHeapGrowth() {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(growthPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*int), func(struct{}) { limitHeapGrowth() }, struct{}{})
}

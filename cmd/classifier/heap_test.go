package main

import "testing"

func TestALargeHeapGrowsByLess(t *testing.T) {
	for live, want := range map[uint64]int{0: 100, 30 << 20: 100, 80 << 20: 50, 160 << 20: 25, 4 << 30: 25} {
		if got := growthPercent(live); got != want {
			t.Errorf("a heap of %d MiB may grow by %d%%, want %d%%", live>>20, got, want)
		}
	}
}

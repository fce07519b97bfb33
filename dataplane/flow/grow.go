package flow

import "classifier/internal/nowait"

// A few thousand flows in an index for millions would each have a cache line and
// a page to themselves. So a table starts on a small index, and moves up through
// larger ones as its entries come into use.
//
// The index in use always has every flow. From the time that it is half full, the
// next is filled beside it: it has the entries below Table.moved, which gains two
// for each new entry. So no packet pays for more than three, and no look-up
// searches two.
const (
	growth        = 4
	smallestIndex = 32      // flows
	largestStep   = 1 << 18 // past this, caches hold neither it nor the last index
)

// indexSizes returns the buckets of each index, smallest first.
func indexSizes(capacity int) (sizes []int) {
	for flows := capacity; sizes == nil || flows >= smallestIndex; flows = min(flows/growth, largestStep) {
		sizes = append([]int{flows*bucketsPer32Flows/32 + 1}, sizes...)
	}
	return sizes
}

// grow comes before an entry is first used.
func (t *Table) grow() {
	if len(t.larger) == 0 || int(t.used)*bucketsPer32Flows/16 < len(t.buckets) {
		return
	}
	for end := min(t.moved+2, t.used); t.moved < end; t.moved++ {
		if t.entries[t.moved].Kind != 0 {
			t.addToLarger(t.moved)
		}
	}
	if t.moved == t.used {
		nowait.SetSlice((*[]bucket)(&t.buckets), t.larger[0])
		nowait.SetSlice(&t.larger, t.larger[1:])
		t.moved = 0
	}
}

func (t *Table) addToLarger(ref Ref) {
	e := &t.entries[ref]
	_, forward, reverse := t.hashes(e)
	if t.larger[0].add(forward, ref); e.Kind.Sort() == Association {
		t.larger[0].add(reverse, ref)
	}
}

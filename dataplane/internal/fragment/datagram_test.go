package fragment

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSpansAgainstBitmap(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 5000 {
		var d Progress
		var seen [64]bool
		for range 20 {
			start := r.IntN(len(seen) - 1)
			end := min(len(seen), start+1+r.IntN(4))
			want := Conflicts
			if !slices.Contains(seen[start:end], true) {
				want = Fits
				copy(seen[start:end], slices.Repeat([]bool{true}, end-start))
			} else if !slices.Contains(seen[start:end], false) {
				want = Repeats
			}
			if got := d.Add(start, end, false); got != want {
				t.Fatalf("%d-%d in %v: got %d, want %d", start, end, d.spans[:d.count], got, want)
			}
		}
	}
}

package limit

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestTakeEachAgreesWithTake(t *testing.T) {
	r, prefix := rand.New(rand.NewPCG(1, 1)), NewPrefix(30, 126)
	for _, rates := range [][2]uint64{{50, 0}, {1, 0}, {0, 5000}, {50, 5000}} {
		each, one := New(rates[0], rates[1], time.Second, 1), New(rates[0], rates[1], time.Second, 1)
		refusals := 0
		for now := range int64(2000) {
			addrs, sizes, v6 := make([][2]uint64, 1+r.IntN(64)), make([]uint32, 64), r.Uint64()
			want := -1
			for i := range addrs {
				addrs[i], sizes[i] = [2]uint64{v6 >> i & 1, r.Uint64N(12)}, 100
				if want < 0 && !one.Take(prefix.Key(addrs[i], v6>>i&1 != 0), sizes[i], now*1e7) {
					want, refusals = i, refusals+1
				}
			}
			if want < 0 {
				want = len(addrs)
			}
			if got := each.TakeEach(&prefix, addrs, v6, sizes, now*1e7); got != want {
				t.Fatalf("%v: it stops at %d, want %d", rates, got, want)
			}
		}
		if refusals == 0 {
			t.Errorf("%v: the limit was never reached", rates)
		}
	}
}

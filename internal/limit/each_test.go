package limit

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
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

// Only the charges that meet a key with no debt can be lost, and here that is at most one burst for each lcore.
func TestLcoresShareOneLimitInBursts(t *testing.T) {
	const rate, lcores, burst, now = 200_000, 4, 64, int64(time.Hour)
	l, prefix := New(rate, 0, time.Second, 1), NewPrefix(32, 128)
	l.Take(prefix.Key([2]uint64{}, false), 100, 0)
	var passed atomic.Int64
	var running sync.WaitGroup
	for range lcores {
		running.Go(func() {
			addrs, sizes := make([][2]uint64, burst), make([]uint32, burst)
			for n := burst; n > 0; passed.Add(int64(n)) {
				n = l.TakeEach(&prefix, addrs, 0, sizes, now)
			}
		})
	}
	running.Wait()
	if got := passed.Load(); got < rate || got > rate+lcores*burst {
		t.Errorf("%d packets passed at one instant, under a burst of %d", got, rate)
	}
}

package dataplane

import (
	"slices"
	"testing"
	"time"

	"classifier/wire"
)

const sharedFlows = 3000

// borrowing is for three lcores, each of which could hold all flows.
func borrowing(o *Options) {
	o.MaxFlows, o.Share, o.Shared = sharedFlows, sharedFlows/3, NewShared(sharedFlows, 0)
}

func flowCounts(r *rig) (counts []int, total int) {
	for _, e := range r.engines {
		counts, total = append(counts, e.FlowCount()), total+e.FlowCount()
	}
	return counts, total
}

// converse makes confirmed flows, and returns how many it could.
func converse(r *rig, n int, talkOf func(int) (talk, []byte)) (made int) {
	for i := range n {
		k, payload := talkOf(i)
		if r.send(k.out(payload), k.in(payload))[1].Fate == Passed {
			made++
		}
	}
	return made
}

func tubesOfOneTuple(i int) (talk, []byte) { return talk4, spud(uint64(i), wire.SPUDData) }
func manyTuples(i int) (talk, []byte)      { return talk4.from(i), greeting }

func TestOneLcoreBorrowsWhatTheOthersDoNotUse(t *testing.T) {
	r := newRig(t, firewall, 3, borrowing)
	if made := converse(r, sharedFlows+100, tubesOfOneTuple); made < sharedFlows*99/100 || made > sharedFlows {
		t.Fatalf("one lcore took %d flows", made)
	}
	converse(r, 100, manyTuples)
	if counts, total := flowCounts(r); total > sharedFlows || r.counters().Drops["table-full"] < 100 {
		t.Fatalf("the lcores have %v", counts)
	}
	r.wait(time.Hour)
	r.wait(time.Second)
	if made := converse(r, sharedFlows, manyTuples); made < sharedFlows*99/100 {
		t.Errorf("after those flows ended, there was room for %d", made)
	}
}

func TestAFloodOnOneLcoreTakesNothingFromTheOthers(t *testing.T) {
	r := newRig(t, firewall, 3, borrowing)
	tube := 0
	flood := func(n int) {
		for end := tube + n; tube < end; tube++ {
			r.expect("pass", talk4.out(spud(uint64(tube), wire.SPUDOpen)))
		}
	}
	flood(2 * sharedFlows)
	if counts, _ := flowCounts(r); slices.Max(counts) < sharedFlows*99/100 {
		t.Fatalf("the lcores have %v", counts)
	}
	const wanted = sharedFlows * 9 / 10
	made := converse(r, wanted, func(i int) (talk, []byte) {
		flood(2)
		if counts, total := flowCounts(r); total > sharedFlows {
			t.Fatalf("the lcores have %v", counts)
		}
		return manyTuples(i)
	})
	if made != wanted {
		t.Errorf("%d of %d flows were confirmed", made, wanted)
	}
}

package sampling

import (
	"math"
	"testing"
	"time"
)

// feed offers bursts of 32 packets at a rate, and visits the number of each one chosen.
func feed(p *Picker, from time.Duration, length time.Duration, perSecond int, visit func(packet int, weight uint32)) {
	const burst = 32
	for first := 0; first < int(length.Seconds()*float64(perSecond)); first += burst {
		now := int64(time.Hour+from) + int64(first)*1e9/int64(perSecond)
		if !p.Due(burst, now) {
			continue
		}
		for place, weight := p.Next(burst, now); weight != 0; place, weight = p.Next(burst, now) {
			visit(first+place, weight)
		}
	}
}

func seeded(seed uint64) *Picker {
	p := New(10_000)
	p.random = seed
	return &p
}

func TestSlowTrafficIsTakenWhole(t *testing.T) {
	p, next := seeded(1), 0
	feed(p, 0, time.Second, 40e6, func(int, uint32) {})
	feed(p, time.Second, time.Second/2, 12_800, func(int, uint32) {})
	feed(p, 3*time.Second/2, time.Second, 12_800, func(packet int, weight uint32) {
		if packet != next || weight != 1 {
			t.Fatalf("packet %d of weight %d, want packet %d", packet, weight, next)
		}
		next++
	})
	if next != 12_800 {
		t.Errorf("%d packets", next)
	}
}

func TestChoicesKeepToTheirRate(t *testing.T) {
	for _, rate := range []int{17_000, 24_000, 100_000, 40e6} {
		p, chosen := seeded(2), 0
		feed(p, 0, time.Second, rate, func(int, uint32) {})
		feed(p, time.Second, time.Second, rate, func(int, uint32) { chosen++ })
		if chosen < 5000 || chosen > 16_000 {
			t.Errorf("%d choices a second at %d packets a second", chosen, rate)
		}
	}
}

func TestTheStartOfAFloodIsCountedInFull(t *testing.T) {
	const runs, rate, length = 200, 40e6, 20 * time.Millisecond
	total := 0.0
	for seed := range uint64(runs) {
		p, chosen := seeded(seed), 0
		feed(p, 0, 1050*time.Millisecond, 1000, func(int, uint32) {})
		feed(p, 1050*time.Millisecond, length, rate, func(_ int, weight uint32) { total, chosen = total+float64(weight), chosen+1 })
		if chosen > 4000 {
			t.Fatalf("%d choices in %v", chosen, length)
		}
	}
	if share := total / runs / (rate * length.Seconds()); math.Abs(share-1) > 0.02 {
		t.Errorf("the weights add up to %.3f of the packets", share)
	}
}

func TestPeriodicTrafficIsSampledFairly(t *testing.T) {
	// The weight is 1,024, which is a multiple of the period and of the burst.
	const rate, seconds = 10_240_000, 4
	var byPhase [8]float64
	feed(seeded(3), 0, seconds*time.Second, rate, func(packet int, weight uint32) { byPhase[packet%8] += float64(weight) })
	for phase, packets := range byPhase {
		if share := packets * 8 / (rate * seconds); math.Abs(share-1) > 0.06 {
			t.Errorf("phase %d has %.3f of its packets", phase, share)
		}
	}
}

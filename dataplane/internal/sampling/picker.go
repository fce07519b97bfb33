// Package sampling chooses packets at random, about as many each second whatever the rate.
//
// Each packet is chosen with a chance of one in some weight that was fixed before it
// came, and then stands for that many packets. So sums of weights have no bias, even
// while the weight changes, and no period in the traffic can fall in step with the choice.
package sampling

import (
	"math"
	"math/rand/v2"
	"time"
)

const (
	// The weight is worked out afresh this often.
	period = 100 * time.Millisecond
	// When a flood starts within a period, the weight doubles after each so many choices.
	picksPerDoubling = 128
	maxWeight        = 1 << 24
)

// Picker counts down to the next packet to choose. It belongs to one goroutine.
type Picker struct {
	skip     int64 // packets between the end of the last burst and the next choice
	seen     int64 // packets in this period
	reviewAt int64

	weight uint32
	scale  float64 // 1/ln(1-1/weight)
	room   int     // choices before the weight doubles
	random uint64

	usual, most int // choices in a period
}

// New returns a Picker that aims at so many choices a second. Up to 1.6 times that
// rate, it chooses every packet.
func New(perSecond int) Picker {
	usual := max(1, perSecond/int(time.Second/period))
	return Picker{usual: usual, most: usual * 8 / 5, random: rand.Uint64()}
}

// Due counts a burst of n packets at a time in nanoseconds. If it reports true, call
// Next until that has no more.
func (p *Picker) Due(n int, now int64) bool {
	p.skip -= int64(n)
	p.seen += int64(n)
	return p.skip < 0 || now >= p.reviewAt
}

// Next returns the place in the burst of the next chosen packet and its weight, which
// is 0 if there is none.
func (p *Picker) Next(n int, now int64) (place int, weight uint32) {
	if now >= p.reviewAt {
		p.review(n, now)
	}
	if p.skip >= 0 {
		return 0, 0
	}
	place, weight = n+int(p.skip), p.weight
	if p.room--; p.room == 0 {
		p.room = picksPerDoubling
		p.setWeight(2 * float64(weight))
	}
	p.skip += 1 + p.draw()
	return place, weight
}

// review begins a period with a burst of n packets.
func (p *Picker) review(n int, now int64) {
	expected := float64(p.seen) * float64(period) / float64(now-p.reviewAt+int64(period))
	if expected <= float64(p.most) {
		p.setWeight(1)
	} else {
		p.setWeight(expected/float64(p.usual) + 0.5)
	}
	p.seen, p.room, p.reviewAt = 0, p.most+picksPerDoubling, now+int64(period)
	p.skip = p.draw() - int64(n)
}

func (p *Picker) setWeight(weight float64) {
	if p.weight, p.scale = uint32(min(weight, maxWeight)), 0; p.weight > 1 {
		p.scale = 1 / math.Log(1-1/float64(p.weight))
	}
}

// draw returns how many packets to pass over, from the geometric distribution.
func (p *Picker) draw() int64 {
	if p.weight == 1 {
		return 0
	}
	p.random = p.random*6364136223846793005 + 1442695040888963407 // Knuth's MMIX generator
	return int64(math.Log(float64(p.random>>11+1)/(1<<53)) * p.scale)
}

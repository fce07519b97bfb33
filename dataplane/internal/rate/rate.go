// Package rate limits packets and bytes with virtual clocks (the GCRA of ITU-T I.371).
//
// A packet moves a clock on by the time that the packet is worth, and conforms while the
// clock is no further ahead of the real one than the burst.
package rate

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// Clocks count 1/1024 ns, and wrap.
const clockShift = 10

// A lease is the time that an lcore takes from a shared clock at once, so that
// at high rates few packets write its cache line. Slow limits take none.
const lease = int64(50*time.Microsecond) << clockShift

// Limit is a rate and a burst. The zero value limits nothing.
type Limit struct {
	perUnit uint64 // with 16 more bits of fraction; 0 for no limit
	burst   int64
	// A clock further ahead than horizon has in truth wrapped, after months idle.
	horizon int64
}

// New returns a limit. A rate of 0 does not limit.
func New(perSecond uint64, burst time.Duration) Limit {
	if perSecond == 0 {
		return Limit{}
	}
	r := Limit{perUnit: max(1, uint64(time.Second)<<(clockShift+16)/perSecond), burst: int64(burst) << clockShift}
	r.horizon = r.burst + min(r.Cost(1<<20), 1<<58) + int64(time.Second)<<clockShift
	return r
}

// Cost returns the time that a number of units is worth.
func (r *Limit) Cost(units uint32) int64 {
	high, low := bits.Mul64(r.perUnit, uint64(units))
	return int64(high<<48 | low>>16)
}

// lead returns how far a clock is ahead of now. A clock of 0 is unused.
func (r *Limit) lead(clock, now int64) int64 {
	if lead := clock - now<<clockShift; clock != 0 && lead > 0 && lead <= r.horizon {
		return lead
	}
	return 0
}

// Conforms reports whether a packet may pass at a time in Unix nanoseconds.
func (r *Limit) Conforms(clock, now int64) bool { return r.lead(clock, now) <= r.burst }

// After returns a clock once it has been charged.
func (r *Limit) After(clock, now, cost int64) int64 {
	return now<<clockShift + r.lead(clock, now) + cost
}

// Take charges one unit to a clock of this lcore's own, if it conforms.
func (r *Limit) Take(clock *int64, now int64) bool {
	if !r.Conforms(*clock, now) {
		return false
	}
	*clock = r.After(*clock, now, r.Cost(1))
	return true
}

// SharedClock is a clock that all lcores move, alone in its cache line.
type SharedClock struct {
	_ [64]byte
	atomic.Int64
	_ [56]byte
}

// Charge moves the clock on. It never retries: if another lcore got in first, the clock is current.
func (c *SharedClock) Charge(r *Limit, now, cost int64) {
	if clock := c.Load(); !c.CompareAndSwap(clock, r.After(clock, now, cost)) {
		c.Add(cost)
	}
}

// Unlimited reports whether the rate is 0.
func (r *Limit) Unlimited() bool { return r.perUnit == 0 }

// Lease returns how much time an lcore should take from a SharedClock at once.
func (r *Limit) Lease() int64 { return min(lease, r.burst/16) }

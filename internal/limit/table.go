package limit

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"

	"classifier/internal/keyed"
	"classifier/internal/nowait"
)

// Each key has a virtual clock (the GCRA of ITU-T I.371). A packet moves it on by
// the time that the packet is worth, and conforms while the clock is no further
// ahead of the real one than the burst. Clocks count 1/1024 ns, and wrap.
//
// A key whose clock has fallen behind the real one needs no memory. So a forged
// source holds a slot only for one packet's worth of time, while an offender holds
// its slot for as long as it offends. A newcomer takes a slot that has run out. If
// its bucket has none, it takes the first slot, unless that one's key owes more
// than a packet. A fast offender comes back before it loses that slot in turn, and
// a slow one soon finds one of the others free. Failing all that, the packet goes
// uncounted.
const clockShift = 10

const (
	ways      = 4
	slotBytes = 16

	// One in this many newcomers to a full bucket evicts the key that owes least.
	// Otherwise sources that stay just at the limit could hold every slot for good.
	evictOneIn = 128
)

// The parts of slot.owner, below 48 bits of the key's hash.
const (
	ownerShift = 16
	occupied   = 1 << 15
	repeated   = 1 << 14   // the key has earned the table's grace
	reportMask = 1<<14 - 1 // the period of the last request for a ban, or 0
	flagMask   = repeated | reportMask

	reportShift = 29 // a period is 0.54 s
)

// slot's two words are not changed together. The worst that a race can do is to
// miss a packet, or to charge one to the key that has just taken the slot over.
type slot struct {
	owner atomic.Uint64
	clock atomic.Int64
}

// bucket is one cache line.
type bucket [ways]slot

// table holds the clocks of one rate. The zero value limits nothing.
type table struct {
	buckets []bucket
	perUnit uint64 // the worth of a packet or a byte, with 16 more bits of fraction
	burst   int64
	// A clock further ahead than horizon has in truth wrapped, after months idle.
	horizon int64
	// If the burst is worth under two packets, an offender's clock nearly touches
	// the real one between them. A key that has come back then keeps its slot this
	// much longer.
	grace int64
}

func newTable(perSecond uint64, unitsPerPacket uint32, burst time.Duration, size int) table {
	t := table{
		buckets: make([]bucket, size/(ways*slotBytes)),
		perUnit: max(1, uint64(time.Second)<<(clockShift+16)/perSecond),
		burst:   int64(burst) << clockShift,
	}
	t.horizon = t.burst + min(t.cost(1<<20), 1<<58) + int64(time.Second)<<clockShift
	t.grace = 2 * t.cost(unitsPerPacket)
	nowait.AdviseHugepages(t.buckets)
	nowait.Prefault(t.buckets)
	return t
}

func (t *table) cost(units uint32) int64 {
	high, low := bits.Mul64(t.perUnit, uint64(units))
	return int64(high<<48 | low>>16)
}

func (t *table) bucket(hash uint64) *bucket {
	return &t.buckets[hash>>32*uint64(len(t.buckets))>>32]
}

func ownerOf(hash uint64) uint64 { return hash<<ownerShift | occupied }

func (b *bucket) find(hash uint64) *slot {
	for i := range b {
		if b[i].owner.Load()&^flagMask == ownerOf(hash) {
			return &b[i]
		}
	}
	return nil
}

// lead returns how far a clock is ahead of now.
func (t *table) lead(clock, now int64) int64 {
	if lead := clock - now<<clockShift; lead > 0 && lead <= t.horizon {
		return lead
	}
	return 0
}

// over returns the key's slot if the key is over the limit, and else nil.
func (t *table) over(hash uint64, now int64) *slot {
	if t.buckets != nil {
		if s := t.bucket(hash).find(hash); s != nil && t.lead(s.clock.Load(), now) > t.burst {
			return s
		}
	}
	return nil
}

func (t *table) take(hash uint64, units uint32, now int64) bool {
	return t.chargeWithin(t.burst, hash, units, now)
}

func (t *table) charge(hash uint64, units uint32, now int64) {
	t.chargeWithin(math.MaxInt64, hash, units, now)
}

// chargeWithin charges a key unless its clock leads by more than most.
func (t *table) chargeWithin(most int64, hash uint64, units uint32, now int64) bool {
	if t.buckets == nil {
		return true
	}
	b := t.bucket(hash)
	s := b.find(hash)
	if s == nil {
		t.admit(b, hash, t.cost(units), now)
		return true
	}
	clock := s.clock.Load()
	lead := t.lead(clock, now)
	if lead > most {
		return false
	}
	// There is no retry: if another lcore got in first, the clock is current.
	cost := t.cost(units)
	if !s.clock.CompareAndSwap(clock, now<<clockShift+lead+cost) {
		s.clock.Add(cost)
	}
	if 2*cost > t.burst && s.owner.Load()&repeated == 0 {
		s.owner.Or(repeated)
	}
	return true
}

// admit gives a new key a slot, if one can be spared.
func (t *table) admit(b *bucket, hash uint64, cost, now int64) {
	var clocks [ways]int64
	victim, least, left := 0, int64(math.MaxInt64), int64(0)
	for i := ways - 1; i >= 0; i-- {
		owner := b[i].owner.Load()
		clocks[i] = b[i].clock.Load()
		left = clocks[i] - now<<clockShift
		if owner == 0 || left > t.horizon {
			left = math.MinInt64
		}
		if owner&repeated != 0 {
			left += t.grace
		}
		if left < least {
			victim, least = i, left
		}
	}
	switch {
	case least <= 0:
	case left <= cost: // of the first slot, at which the loop ended
		victim = 0
	case keyed.Hash(hash, uint64(now))%evictOneIn != 0:
		return
	}
	// The clock goes first, so that the new key never sees the old one's debt.
	if s := &b[victim]; s.clock.CompareAndSwap(clocks[victim], now<<clockShift+cost) {
		s.owner.Store(ownerOf(hash))
	}
}

// report is true for one caller in each period. An lcore whose clock is still in
// the period before the last report does not report again.
func (s *slot) report(hash uint64, now int64) bool {
	owner, period := s.owner.Load(), uint64(now>>reportShift)%reportMask+1
	last := owner & reportMask
	return owner&^flagMask == ownerOf(hash) && last != period && last != period%reportMask+1 &&
		s.owner.CompareAndSwap(owner, owner&^reportMask|period)
}

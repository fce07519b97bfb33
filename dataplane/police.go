package dataplane

import (
	"math/bits"
	"sync/atomic"
	"time"

	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// Every limit is a virtual clock (the GCRA of ITU-T I.371). A packet moves it
// on by the time that the packet is worth, and conforms while the clock is no
// further ahead of the real one than the burst. Clocks count 1/1024 ns, and wrap.
const clockShift = 10

// A lease is the time that an lcore takes from a shared clock at once, so that
// at high rates few packets write its cache line. Slow limits take none.
const lease = int64(50*time.Microsecond) << clockShift

type rate struct {
	perUnit uint64 // with 16 more bits of fraction; 0 for no limit
	burst   int64
	// A clock further ahead than horizon has in truth wrapped, after months idle.
	horizon int64
}

func newRate(perSecond uint64, burst time.Duration) rate {
	if perSecond == 0 {
		return rate{}
	}
	r := rate{perUnit: max(1, uint64(time.Second)<<(clockShift+16)/perSecond), burst: int64(burst) << clockShift}
	r.horizon = r.burst + min(r.cost(1<<20), 1<<58) + int64(time.Second)<<clockShift
	return r
}

func (r *rate) cost(units uint32) int64 {
	high, low := bits.Mul64(r.perUnit, uint64(units))
	return int64(high<<48 | low>>16)
}

// lead returns how far a clock is ahead of now. A clock of 0 is unused.
func (r *rate) lead(clock, now int64) int64 {
	if lead := clock - now<<clockShift; clock != 0 && lead > 0 && lead <= r.horizon {
		return lead
	}
	return 0
}

func (r *rate) conforms(clock, now int64) bool { return r.lead(clock, now) <= r.burst }

func (r *rate) after(clock, now, cost int64) int64 {
	return now<<clockShift + r.lead(clock, now) + cost
}

// take charges one unit to a clock of this lcore's own, if it conforms.
func (r *rate) take(clock *int64, now int64) bool {
	if !r.conforms(*clock, now) {
		return false
	}
	*clock = r.after(*clock, now, r.cost(1))
	return true
}

// sharedClock is a clock that all lcores move, alone in its cache line.
type sharedClock struct {
	_ [64]byte
	atomic.Int64
	_ [56]byte
}

// charge never retries: if another lcore got in first, the clock is current.
func (c *sharedClock) charge(r *rate, now, cost int64) {
	if clock := c.Load(); !c.CompareAndSwap(clock, r.after(clock, now, cost)) {
		c.Add(cost)
	}
}

// policer is a rule's limits, of packets and of bytes.
type policer struct {
	rates   [2]rate
	perFlow bool
	// The shared clocks also serve packets of a per-flow rule that have no flow.
	shared [2]sharedClock
	leased []leased // by lcore
}

type leased struct {
	left [2]int64
	_    [48]byte
}

func newPolicer(p *ruleset.Police, lcores int) *policer {
	return &policer{
		rates:   [2]rate{newRate(p.PacketsPerSecond, p.Burst), newRate(p.BytesPerSecond, p.Burst)},
		perFlow: p.PerFlow,
		leased:  make([]leased, lcores),
	}
}

// costs charges a first piece for its whole datagram, since the rest follow it.
func (l *policer) costs(p *packet) [2]int64 {
	size := max(p.ipSize(), uint32(p.L4-p.IP+wire.UDPHeader+p.Size))
	return [2]int64{l.rates[0].cost(1), l.rates[1].cost(size)}
}

func (e *Engine) conforms(p *packet, l *policer) bool {
	if l.perFlow && p.tracked {
		x := e.extraOf(p.ref)
		return x == nil || l.rates[0].conforms(x.Allowance[p.side&1][0], e.now) && l.rates[1].conforms(x.Allowance[p.side&1][1], e.now)
	}
	for i, cost := range l.costs(p) {
		if cost > l.leased[e.opts.Lcore].left[i] && !l.rates[i].conforms(l.shared[i].Load(), e.now) {
			return false
		}
	}
	return true
}

func (e *Engine) charge(p *packet, l *policer) {
	for i, cost := range l.costs(p) {
		r, left := &l.rates[i], &l.leased[e.opts.Lcore].left[i]
		switch {
		case r.perUnit == 0:
		case l.perFlow && p.ref != flow.None:
			clock := &e.table.Extra(p.ref).Allowance[p.side&1][i]
			*clock = r.after(*clock, e.now, cost)
		case cost <= *left:
			*left -= cost
		default:
			more := max(cost-*left, min(lease, r.burst/16))
			l.shared[i].charge(r, e.now, more)
			*left += more - cost
		}
	}
}

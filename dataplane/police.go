package dataplane

import (
	"net/netip"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/rate"
	"classifier/internal/addrset"
	"classifier/internal/limit"
	"classifier/internal/nowait"
	"classifier/ruleset"
	"classifier/wire"
)

type sharedClock = rate.SharedClock

// policer is a rule's limits, of packets and of bytes.
type policer struct {
	per   ruleset.Per
	rates [2]rate.Limit
	// The shared clocks also serve packets of a per-flow rule that have no flow.
	shared [2]sharedClock
	leased []leased // by lcore

	// A limit for each source or destination needs only these.
	byAddress *limit.Limiter
	prefix    limit.Prefix
}

// leased is the time that an lcore has taken from the shared clocks and not used yet.
type leased struct {
	left [2]int64
	_    [48]byte
}

// newPolicer takes the number of the ruleset's policers that limit by address.
func newPolicer(p *ruleset.Police, lcores, limiters int) *policer {
	if limitsByAddress(p) {
		return &policer{
			per: p.Per, prefix: limit.NewPrefix(int(p.Prefix4), int(p.Prefix6)),
			byAddress: limit.New(p.PacketsPerSecond, p.BytesPerSecond, p.Burst, limiters),
		}
	}
	return &policer{
		per: p.Per, leased: make([]leased, lcores),
		rates: [2]rate.Limit{rate.New(p.PacketsPerSecond, p.Burst), rate.New(p.BytesPerSecond, p.Burst)},
	}
}

func limitsByAddress(p *ruleset.Police) bool {
	return p != nil && (p.Per == ruleset.PerSrc || p.Per == ruleset.PerDst)
}

// charge is what a packet costs, and whose allowance pays.
type charge struct {
	size uint32
	ref  flow.Ref
	side uint8
}

// charge counts a first piece as its whole datagram, since the rest follow it.
func (p *packet) charge() charge {
	return charge{max(p.ipSize(), uint32(p.L4-p.IP+wire.UDPHeader+p.Size)), p.flow.Ref, p.flow.Side & 1}
}

func (l *policer) costs(c charge) [2]int64 {
	return [2]int64{l.rates[0].Cost(1), l.rates[1].Cost(c.size)}
}

func (l *policer) key(facts *ruleset.Facts) [2]uint64 {
	if l.per == ruleset.PerDst {
		return l.prefix.Key(facts.Dst, facts.V6)
	}
	return l.prefix.Key(facts.Src, facts.V6)
}

func (e *Engine) conforms(p *packet, l *policer) bool {
	if l.byAddress != nil {
		return l.byAddress.Conforms(l.key(&p.facts), e.now)
	}
	// A flow that is still to be made has its whole allowance.
	return l.per == ruleset.PerFlow && p.tracked && p.flow.Ref == flow.None || e.clocksAllow(l, p.charge())
}

func (e *Engine) chargePacket(p *packet, l *policer) {
	if l.byAddress != nil {
		l.byAddress.Charge(l.key(&p.facts), p.charge().size, e.now)
	} else {
		e.chargeClocks(l, p.charge())
	}
}

// takeAllowances is conforms and then chargePacket, for the frames from i to end on the fast path. It stops
// at one that does not conform, and returns the number of the next frame.
func (e *Engine) takeAllowances(l *policer, i, end int) int {
	s := &e.fast
	if l.byAddress != nil {
		return i + l.byAddress.TakeEach(&l.prefix, e.addresses(uint32(l.per - ruleset.PerSrc))[i:end], s.V6>>i, s.IPSize[i:end], e.now)
	}
	for ; i < end; i++ {
		c := charge{s.IPSize[i], s.Hints[i], uint8(s.Side[i]) & 1}
		if !e.clocksAllow(l, c) {
			break
		}
		e.chargeClocks(l, c)
	}
	return i
}

func (e *Engine) clocksAllow(l *policer, c charge) bool {
	if l.per == ruleset.PerFlow && c.ref != flow.None {
		x := e.table.ExtraOf(c.ref)
		return x == nil || l.rates[0].Conforms(x.Allowance[c.side][0], e.now) && l.rates[1].Conforms(x.Allowance[c.side][1], e.now)
	}
	for i, cost := range l.costs(c) {
		if cost > l.leased[e.opts.Lcore].left[i] && !l.rates[i].Conforms(l.shared[i].Load(), e.now) {
			return false
		}
	}
	return true
}

func (e *Engine) chargeClocks(l *policer, c charge) {
	for i, cost := range l.costs(c) {
		r, left := &l.rates[i], &l.leased[e.opts.Lcore].left[i]
		switch {
		case r.Unlimited():
		case l.per == ruleset.PerFlow && c.ref != flow.None:
			clock := &e.table.Extra(c.ref).Allowance[c.side][i]
			*clock = r.After(*clock, e.now, cost)
		case cost <= *left:
			*left -= cost
		default:
			more := max(cost-*left, r.Lease())
			l.shared[i].Charge(r, e.now, more)
			*left += more - cost
		}
	}
}

// maxBans is how many bans one lcore can ask for between two calls of ApplyBans. A source
// that finds no room is asked for again.
const maxBans = 4096

// ban is a request to add a source to a set, which an lcore cannot do itself.
type ban struct {
	set    *addrset.Set
	source [2]uint64
	v6     bool
	bits   uint8
	until  int64
}

func (e *Engine) banSource(p *packet, s *step) {
	if s.policer.byAddress == nil || s.Police.BanSet < 0 || !e.bans.HasRoom(1) ||
		!s.policer.byAddress.ShouldBan(s.policer.key(&p.facts), e.now) {
		return
	}
	b := e.bans.Next()
	nowait.SetPointer(&b.set, e.policy.sets[s.Police.BanSet])
	b.source, b.v6, b.bits, b.until = p.facts.Src, p.facts.V6, s.Police.Prefix4, e.now+int64(s.Police.BanFor)
	if b.v6 {
		b.bits = s.Police.Prefix6
	}
	e.bans.Publish()
}

// ApplyBans adds the sources that have passed a limit with `ban` to their sets. It returns how
// many it has added, and how many found their set full. It takes locks, so one other goroutine
// than an lcore's calls it, often.
func (e *Engine) ApplyBans() (added, refused int) {
	for ; !e.bans.Empty() && added+refused < maxBans; e.bans.Release(1) {
		b := &e.bans.Peek(1)[0]
		if b.set.Ban(netip.PrefixFrom(addrset.Addr(b.source, b.v6), int(b.bits)).Masked(), b.until) == nil {
			added++
		} else {
			refused++
		}
		b.set = nil
	}
	return added, refused
}

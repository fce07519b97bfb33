package dataplane

import (
	"math/bits"

	"classifier/dataplane/internal/track"
	"classifier/ruleset"
)

// A rule on an address set, a length or a payload can match any packet of a flow, so a cached verdict
// behind it is guarded. Most packets come nowhere near such a rule. The ruleset's prechecks show that
// for a whole burst at once, and those packets stay on the fast path.

// precheck returns those of some frames that a per-packet rule might match.
func (e *Engine) precheck(frames []Frame, which uint64) (suspect uint64) {
	s := &e.fast
	for i := range e.policy.prechecks {
		check := &e.policy.prechecks[i]
		switch which &^= suspect; check.Field {
		case ruleset.PrecheckSrcSet:
			suspect |= e.inSet(check, len(frames), 0) & which
		case ruleset.PrecheckDstSet:
			suspect |= e.inSet(check, len(frames), 1) & which
		case ruleset.PrecheckLength:
			suspect |= s.inLength(check, len(frames)) & which
		default:
			for rest := which; rest != 0; rest &= rest - 1 {
				if s.passes(check, frames, bits.TrailingZeros64(rest)) {
					suspect |= rest & -rest
				}
			}
		}
	}
	return suspect
}

func (s *fastPath) inLength(check *ruleset.Precheck, n int) (found uint64) {
	low, width := uint32(check.Low), uint32(check.High-check.Low)
	for i, size := range s.Size[:n] {
		if size-low <= width {
			found |= 1 << (i % MaxBurst)
		}
	}
	return found
}

func (s *fastPath) passes(check *ruleset.Precheck, frames []Frame, i int) bool {
	const ttl4 = 8 // the hop limit of IPv6 is one byte earlier
	var value uint16
	switch i %= MaxBurst; check.Field {
	case ruleset.PrecheckPayload:
		return check.InPayload(s.Payload(parseInput(frames), i))
	case ruleset.PrecheckTTL:
		value = uint16(frames[i].Data[s.IP(i)+ttl4-int(s.V6>>i&1)])
	case ruleset.PrecheckClass:
		value = uint16(s.Identities[i].Class())
	default:
		_, value = s.SrcDstPorts(i)
	}
	return value-check.Low <= check.High-check.Low
}

// prefetchSets fetches what the rules will read of the sets for some frames, so that those cache misses overlap.
func (e *Engine) prefetchSets(which uint64) {
	for i := range e.policy.prechecks {
		if check := &e.policy.prechecks[i]; check.Field >= ruleset.PrecheckSrcSet {
			addresses := e.addresses(uint32(check.Field - ruleset.PrecheckSrcSet))
			e.policy.sets[check.Set].Prefetch(addresses[:], e.fast.V6, which)
			check.Own.Prefetch(addresses[:], e.fast.V6, which)
		}
	}
}

// inSet returns the frames whose source (end 0) or destination (end 1) is in a set.
func (e *Engine) inSet(check *ruleset.Precheck, n int, end uint32) uint64 {
	addresses := e.addresses(end)[:n]
	return e.policy.sets[check.Set].ContainsEach(addresses, e.fast.V6, e.now) | check.Own.ContainsEach(addresses, e.fast.V6, e.now)
}

// addresses returns the sources (end 0) or the destinations (end 1) of the burst's parsed frames.
func (e *Engine) addresses(end uint32) *[MaxBurst]track.Address {
	if !e.fast.hasAddresses[end&1] {
		e.fillAddresses(end)
	}
	return &e.fast.addresses[end&1]
}

func (e *Engine) fillAddresses(end uint32) {
	s, list := &e.fast, &e.fast.addresses[end&1]
	s.hasAddresses[end&1] = true
	for i := range uint(min(bits.Len64(s.Parsed), MaxBurst)) {
		list[i] = track.Address{0, s.Addrs[i] << ((s.Side[i] ^ end) * 32 % 64) >> 32}
	}
	for rest := s.Parsed; rest != 0 && e.table.Layout.Strict; rest &= rest - 1 {
		i := uint(bits.TrailingZeros64(rest)) % MaxBurst
		list[i][1] = e.unscopedAddrs(int(i)) << ((s.Side[i] ^ end) * 32 % 64) >> 32
	}
	for rest := s.V6; rest != 0; rest &= rest - 1 {
		i := uint(bits.TrailingZeros64(rest)) % MaxBurst
		half := (s.Side[i] ^ end) & 1 * 2
		list[i] = track.Address{s.Wide[i][half], s.Wide[i][half+1]}
	}
}

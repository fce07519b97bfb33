package dataplane

import (
	"math/bits"

	"classifier/dataplane/internal/track"
	"classifier/internal/vector"
	"classifier/ruleset"
)

// A rule on an address set, a length or a payload can match any packet of a flow, so a cached verdict
// behind it is guarded. Most packets come nowhere near such a rule. The ruleset's prechecks show that
// for a whole burst at once, and those packets stay on the fast path.

// precheck runs the prechecks on the frames whose cached verdict is guarded, and returns those that a
// per-packet rule might match. For frames without a flow, it fills in fastPath.mayMatch.
func (e *Engine) precheck(frames []Frame, guarded, misses uint64) (suspect uint64) {
	s := &e.fast
	var passed [ruleset.MaxPrechecks]uint64
	for i := range e.policy.prechecks {
		check, which, found := &e.policy.prechecks[i], guarded&^suspect, uint64(0)
		if e.policy.checksMisses>>i&1 != 0 {
			which |= misses
		}
		switch {
		case which == 0:
		case check.Field >= ruleset.PrecheckSrcSet:
			found = e.inSet(check, len(frames), uint32(check.Field-ruleset.PrecheckSrcSet))
		case check.Field == ruleset.PrecheckLength:
			found = s.inLength(check, len(frames))
		default:
			for ; which != 0; which &= which - 1 {
				if s.passes(check, frames, bits.TrailingZeros64(which)) {
					found |= which & -which
				}
			}
		}
		passed[i%len(passed)], suspect = found, suspect|found&guarded
	}
	for i := 0; misses != 0 && i < len(e.policy.prechecked); i++ {
		rule, found := e.policy.prechecked[i], uint64(0)
		for rest := rule.Checks; rest != 0; rest &= rest - 1 {
			found |= passed[bits.TrailingZeros16(rest)%len(passed)]
		}
		s.mayMatch[rule.Rule%64] = found
	}
	return suspect
}

func (s *fastPath) inLength(check *ruleset.Precheck, n int) (found uint64) {
	low, width := uint32(check.Low), uint32(check.High-check.Low)
	if vector.Enabled {
		return findLengths(s, n, low, width)
	}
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
	if vector.Enabled && s.Parsed != 0 && !e.table.Layout.Strict {
		copyAddresses(s, list, bits.Len64(s.Parsed), end)
		return
	}
	for rest := s.Parsed; rest != 0; rest &= rest - 1 {
		i := uint(bits.TrailingZeros64(rest)) % MaxBurst
		list[i] = track.Address{0, e.unscopedAddrs(int(i)) << ((s.Side[i] ^ end) * 32 % 64) >> 32}
	}
	for rest := s.V6; rest != 0; rest &= rest - 1 {
		i := uint(bits.TrailingZeros64(rest)) % MaxBurst
		half := (s.Side[i] ^ end) & 1 * 2
		list[i] = track.Address{s.Wide[i][half], s.Wide[i][half+1]}
	}
}

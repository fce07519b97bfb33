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
			suspect |= e.inSet(check, which, 0)
		case ruleset.PrecheckDstSet:
			suspect |= e.inSet(check, which, 1)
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

// inSet returns those of some frames whose source (end 0) or destination (end 1) is in a set. It takes
// the IPv4 addresses first, so that the branches on the family are predicted.
func (e *Engine) inSet(check *ruleset.Precheck, which uint64, end uint32) (found uint64) {
	s, n := &e.fast, uint(0)
	var frames [MaxBurst]uint8
	for rest := which &^ s.V6; rest != 0; rest, n = rest&(rest-1), n+1 {
		i := bits.TrailingZeros64(rest)
		frames[n%MaxBurst], s.addresses[n%MaxBurst] = uint8(i), e.address4(i, end)
	}
	v6 := ^uint64(0) << n
	for rest := which & s.V6; rest != 0; rest, n = rest&(rest-1), n+1 {
		i := bits.TrailingZeros64(rest)
		frames[n%MaxBurst], s.addresses[n%MaxBurst] = uint8(i), s.address6(i, end)
	}
	hits := e.policy.sets[check.Set].ContainsEach(s.addresses[:n], v6, e.now) | check.Own.ContainsEach(s.addresses[:n], v6, e.now)
	for ; hits != 0; hits &= hits - 1 {
		found |= 1 << (frames[bits.TrailingZeros64(hits)%MaxBurst] % MaxBurst)
	}
	return found
}

func (e *Engine) address4(i int, end uint32) track.Address {
	return track.Address{0, e.unscopedAddrs(i) << ((e.fast.Side[uint(i)%MaxBurst] ^ end) & 1 * 32) >> 32}
}

func (s *fastPath) address6(i int, end uint32) track.Address {
	wide, half := &s.Wide[uint(i)%MaxBurst], (s.Side[uint(i)%MaxBurst]^end)&1*2
	return track.Address{wide[half], wide[half+1]}
}

package ruleset

// NoRule stands for the rule of a packet that is not UDP and matches none.
const NoRule = 0xffff

// Decision is the rule of a packet, and how far a flow may remember it.
type Decision struct {
	Rule, Stable                 uint16
	Guarded, AnyKind, NeedsHello bool
}

// Decide finds the rule of a packet.
func (s *Set) Decide(f *Facts, _ *Packet) Decision {
	if f.NotUDP {
		return Decision{Rule: NoRule, Stable: NoRule}
	}
	rule := uint16(s.Match(f))
	return Decision{Rule: rule, Stable: rule}
}

// MatchPerPacket returns the first per-packet rule before stable that matches, or else stable.
func (s *Set) MatchPerPacket(f *Facts, _ *Packet, stable uint16) uint16 {
	return min(stable, uint16(s.Match(f)))
}

// ReadsOptions reports whether any rule tests UDP options.
func (s *Set) ReadsOptions() bool { return true }

// PickQUIC returns the next hop whose server ID is in a QUIC packet, or nil.
func (b *Balancer) PickQUIC([]byte) *NextHop { return nil }

package ruleset

import "math/bits"

// NoRule stands for the rule of a packet that is not UDP and matches none.
const NoRule = 0xffff

// Decision is the rule that a packet takes, and how far its flow may remember that.
//
// A rule is per-packet if it has a field that can change between two packets of
// the same kind in one direction of a flow, such as `length` or `src_set`. Packets
// are of the same kind if they have the same class, app and message, and the same
// SPUD, PLUS or UMTP command, declaration and role.
type Decision struct {
	// Rule is the index in Set.Rules of the first rule that matches.
	Rule uint16
	// Stable is the first rule that matches and is not per-packet. It holds for
	// every packet of this kind in this direction, until the flow's state or its
	// hello changes. For a packet that is not UDP it is the same as Rule.
	Stable uint16
	// Guarded is whether a per-packet rule before Stable might match such a packet.
	// If so, each of them must go through MatchPerPacket.
	Guarded bool
	// AnyKind is whether Stable and Guarded are known to hold for every kind.
	AnyKind bool
	// NeedsHello is whether the hello is pending and could change the rule. Rule is
	// then the first rule that waits for it.
	NeedsHello bool
}

// front holds the first rules of a set, which in a small set are all of them. Bit i
// of each mask stands for rule i, so a few loads find the rules that could match.
type front struct {
	perPacket, testsKind uint64
	// certain has the rules that test nothing but what the tables do.
	certain    uint64
	conditions []condition

	byFlow    [2][2][4]uint64 // by address family, zone and state
	byMessage [4]uint64
	byClass   [256]uint64
	byApp     [2 * signatureApps]uint64

	// These are coarse: they spare most packets a rule's test, and do not replace it.
	bySrcPort, byDstPort [256]uint64 // by the low byte
	byLength             [256]uint64 // by lengthStep
	byTTL                [256]uint64
}

func lengthStep(length uint64) uint64 { return min(length/8, 255) }

func (t *front) ofFlow(f *Facts) uint64 {
	return t.byFlow[bit(f.V6)][f.From&1][f.state()&3] & t.bySrcPort[f.SrcPort%256] & t.byDstPort[f.DstPort%256]
}

func (t *front) ofPacket(f *Facts) uint64 {
	return t.byLength[lengthStep(uint64(f.Length))] & t.byTTL[f.TTL]
}

func (t *front) ofKind(f *Facts) uint64 {
	return t.byClass[f.Class] & t.byApp[f.app()%(2*signatureApps)] & t.byMessage[f.Message&3]
}

// below returns the mask of the rules before one.
func below(rule uint16) uint64 { return 1<<rule - 1 }

// indexes holds, for one address family, the rules that are not in the front.
type indexes struct {
	stable, perPacket index
	// guards has the rules of perPacket, indexed only by what a flow remembers.
	guards index
	// hello and notUDP hold all the rules of their sort, including the first ones.
	hello, notUDP index
}

// Decide finds the rule of a packet.
func (s *Set) Decide(f *Facts, p *Packet) Decision {
	rest := &s.indexes[bit(f.V6)]
	if f.NotUDP {
		rule, _ := rest.notUDP.find(f, p, perPacket, NoRule)
		return Decision{Rule: rule, Stable: rule}
	}
	t := &s.front
	ofFlow := t.ofFlow(f)
	ofKind := ofFlow & t.ofKind(f)

	d := Decision{AnyKind: true}
	for m := ofKind &^ t.perPacket; ; m &= m - 1 {
		if m == 0 {
			d.Stable, d.AnyKind = rest.stable.find(f, p, perKind, uint16(len(s.Rules)-1))
			break
		}
		if i := bits.TrailingZeros64(m); t.certain>>i&1 != 0 || t.conditions[i].holds(f, p, perKind) {
			d.Stable = uint16(i)
			break
		}
	}
	d.Rule = d.Stable

	reached := ofFlow & below(d.Stable+1)
	for m := reached & t.testsKind &^ t.perPacket; m != 0 && d.AnyKind; m &= m - 1 {
		i := bits.TrailingZeros64(m)
		d.AnyKind = t.certain>>i&1 == 0 && !t.conditions[i].holds(f, p, perFlow)
	}
	if guards := reached & t.perPacket; guards != 0 || rest.guards.startsBefore(d.Stable) {
		s.guard(&d, f, p, guards, ofKind)
	}
	if p.HelloPending && rest.hello.startsBefore(d.Rule+1) {
		if rule, _ := rest.hello.find(f, p, perPacket, d.Rule+1); rule <= d.Rule {
			d.Rule, d.NeedsHello = rule, true
		}
	}
	return d
}

// guard applies the per-packet rules before d.Stable. Those of the front are in guards.
func (s *Set) guard(d *Decision, f *Facts, p *Packet, guards, ofKind uint64) {
	t := &s.front
	anyKind := true
	for m := guards; m != 0; m &= m - 1 {
		i := bits.TrailingZeros64(m)
		c, fits := &t.conditions[i], ofKind>>i&1 != 0
		switch {
		case fits && t.ofPacket(f)>>i&1 != 0 && c.holds(f, p, perPacket):
			d.Rule, d.Guarded = uint16(i), true
			return
		case d.Guarded:
		case fits && c.holds(f, p, perKind):
			d.Guarded = true
		case t.testsKind>>i&1 != 0 && c.holds(f, p, perFlow):
			anyKind = false
		}
	}
	rest := &s.indexes[bit(f.V6)]
	if !d.Guarded {
		rule, forAny := rest.guards.find(f, p, perKind, d.Stable)
		if d.Guarded = rule < d.Stable; !d.Guarded {
			d.AnyKind = d.AnyKind && anyKind && forAny
			return
		}
	}
	d.Rule, _ = rest.perPacket.find(f, p, perPacket, d.Stable)
}

// MatchPerPacket returns the first per-packet rule before stable that matches a
// UDP datagram, or else stable.
func (s *Set) MatchPerPacket(f *Facts, p *Packet, stable uint16) uint16 {
	t := &s.front
	for m := t.perPacket & below(stable) & t.ofFlow(f) & t.ofKind(f) & t.ofPacket(f); m != 0; m &= m - 1 {
		if i := bits.TrailingZeros64(m); t.conditions[i].holds(f, p, perPacket) {
			return uint16(i)
		}
	}
	if rest := &s.indexes[bit(f.V6)].perPacket; rest.startsBefore(stable) {
		stable, _ = rest.find(f, p, perPacket, stable)
	}
	return stable
}

// Match returns the index in Rules of the first rule that matches a packet with no
// payload and no hello. If f.NotUDP is set, the result may be NoRule.
func (s *Set) Match(f *Facts) int {
	var p Packet
	return int(s.Decide(f, &p).Rule)
}

// ReadsOptions reports whether any rule tests Facts.OptionStatus or Facts.OptionKinds.
func (s *Set) ReadsOptions() bool { return s.readsOptions }

// First is Decide for a UDP datagram whose flow will not remember its rule. It takes less time.
func (s *Set) First(f *Facts, p *Packet) uint16 {
	t := &s.front
	for m := t.ofFlow(f) & t.ofKind(f); m != 0; m &= m - 1 {
		if i := bits.TrailingZeros64(m); t.certain>>i&1 != 0 || t.conditions[i].holds(f, p, perPacket) {
			return uint16(i)
		}
	}
	rest := &s.indexes[bit(f.V6)]
	rule, _ := rest.stable.find(f, p, perKind, uint16(len(s.Rules)-1))
	if rest.perPacket.startsBefore(rule) {
		rule, _ = rest.perPacket.find(f, p, perPacket, rule)
	}
	return rule
}

// Candidates returns a bit for each of the first rules that could match a datagram which has no flow,
// going by its zone, its address family and its kind. The rule with the lowest bit is tried first.
func (s *Set) Candidates(from Zone, v6 uint64, k Kind) uint64 {
	t := &s.front
	return t.byFlow[v6&1][from&1][stateNew] & t.byClass[k.Class] & t.byApp[k.app()] & t.byMessage[k.Message&3]
}

// NeedsOnlyHeaders reports whether the rules read no other Facts than the addresses, the ports, the VLAN,
// the zone, the state, the class, the app, the message, the length and the TTL.
func (s *Set) NeedsOnlyHeaders() bool {
	headers := setOf(dimSrc, dimDst, dimSrcPort, dimDstPort, dimVLAN, dimZone, dimState, dimProtocol, dimClass, dimApp, dimMessage, dimLength, dimTTL)
	for i := range s.Rules {
		if s.Rules[i].uses(func(f *field) bool { return f.isDimension() && !headers.has(f.dim) }) {
			return false
		}
	}
	return true
}

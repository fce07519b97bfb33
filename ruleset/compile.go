package ruleset

const (
	// frontSize is the number of bits in the front's masks.
	frontSize = 64
	// frontTests is how many rules of the front may need tests of their own. They
	// are tried one by one, and beyond this many an index is quicker.
	frontTests = 16
)

func (s *Set) compile() {
	for i := range s.Rules {
		r := &s.Rules[i]
		s.UsesZones = s.UsesZones || r.has(dimZone)
		s.UsesVLAN = s.UsesVLAN || r.has(dimVLAN)
		s.UsesHello = s.UsesHello || r.uses((*field).readsHello)
		s.readsOptions = s.readsOptions || r.has(dimOptionKind) || r.has(dimOptionStatus)
		s.MatchesOtherProtocols = s.MatchesOtherProtocols || r.matchesOtherProtocols()
	}
	s.fillQuick()
	s.fillKindTests()
	s.fillFront()
	s.indexes = [2]indexes{s.buildIndexes(false), s.buildIndexes(true)}
}

func (r *Rule) matchesUDP() bool { return r.match.region[dimProtocol].hasNumber(protocolUDP) }

func (r *Rule) matchesOtherProtocols() bool {
	return !r.match.region[dimProtocol].within(protocolsOf[udpOnly])
}

func (s *Set) fillQuick() {
	var settled [2][2][256]bool
	known := setOf(dimZone, dimState, dimClass, dimProtocol)
	for i := range s.Rules {
		rule := &s.Rules[i]
		r := &rule.match.region
		if r.empty() || !rule.matchesUDP() {
			continue
		}
		isQuick := rule.isPlain() && len(rule.match.tests(known)) == 0
		for column, states := range []spans{only(stateNew), established} {
			if !states.overlaps(r[dimState]) {
				continue
			}
			answer := uint16(Undecided)
			if isQuick && states.within(r[dimState]) {
				answer = uint16(i)
			}
			for zone := range r[dimZone].each {
				quick, settled := &s.Quick[zone][column], &settled[zone][column]
				for class := range r[dimClass].each {
					if !settled[class] {
						quick[class], settled[class] = answer, true
					}
				}
			}
		}
	}
}

// frontConditions picks the rules of the front, and compiles them.
func (s *Set) frontConditions() (conditions []condition) {
	known := setOf(dimZone, dimState, dimClass, dimApp, dimMessage, dimProtocol)
	tested, worthwhile := 0, 0
	for i := range s.Rules[:min(len(s.Rules), frontSize)] {
		c := newCondition(&s.Rules[i], known)
		if tested += int(bit(!c.isTrue())); tested > frontTests {
			break
		}
		if conditions = append(conditions, c); c.isTrue() || s.Rules[i].isPerPacket() {
			worthwhile = len(conditions)
		}
	}
	// A packet that is searched for in an index gains nothing from trying a few of
	// its rules first. The default rule is certain, so a small set stays whole.
	return conditions[:worthwhile]
}

func (s *Set) fillFront() {
	t := &s.front
	t.conditions = s.frontConditions()
	for i := range t.conditions {
		rule := &s.Rules[i]
		r := &rule.match.region
		t.certain |= bit(t.conditions[i].isTrue()) << i
		t.perPacket |= bit(rule.isPerPacket()) << i
		t.testsKind |= bit(rule.testsKind()) << i
		for family := range t.byFlow {
			for zone := range r[dimZone].each {
				for state := range r[dimState].each {
					t.byFlow[family][zone][state] |= bit(rule.matchesUDP() && r.hasFamily(family == 1)) << i
				}
			}
		}
		for d, table := range map[dimension][]uint64{
			dimClass: t.byClass[:], dimApp: t.byApp[:], dimMessage: t.byMessage[:], dimTTL: t.byTTL[:],
			dimSrcPort: t.bySrcPort[:], dimDstPort: t.byDstPort[:],
		} {
			size := uint64(len(table))
			for _, s := range r[d] {
				for n := s.first.low; n <= min(s.last.low, s.first.low+size); n++ {
					table[n%size] |= 1 << i
				}
			}
		}
		for _, s := range r[dimLength] {
			for step := lengthStep(s.first.low); step <= lengthStep(s.last.low); step++ {
				t.byLength[step] |= 1 << i
			}
		}
	}
}

func (s *Set) buildIndexes(v6 bool) (all indexes) {
	var stable, varying, hello, notUDP []int
	for i := range s.Rules[:len(s.Rules)-1] {
		r := &s.Rules[i]
		if !r.match.region.hasFamily(v6) {
			continue
		}
		if r.matchesOtherProtocols() {
			notUDP = append(notUDP, i)
		}
		if !r.matchesUDP() {
			continue
		}
		if r.uses((*field).readsHello) {
			hello = append(hello, i)
		}
		switch {
		case i < len(s.front.conditions):
		case r.isPerPacket():
			varying = append(varying, i)
		default:
			stable = append(stable, i)
		}
	}
	entries := func(rules []int, known dimensionSet) []entry {
		list := make([]entry, len(rules))
		for n, i := range rules {
			list[n] = newEntry(&s.Rules[i], uint16(i), v6, known)
		}
		return list
	}
	udp := setOf(dimProtocol)
	all.stable = s.buildIndex(entries(stable, udp), v6, perKind, true)
	all.perPacket = s.buildIndex(entries(varying, udp), v6, perPacket, true)
	all.guards = s.buildIndex(all.perPacket.entries, v6, perKind, true)
	all.notUDP = s.buildIndex(entries(notUDP, 0), v6, perPacket, false)
	waiting := entries(hello, udp)
	for i := range waiting {
		*waiting[i].condition = waiting[i].condition.withoutHello()
	}
	all.hello = s.buildIndex(waiting, v6, perPacket, false)
	return all
}

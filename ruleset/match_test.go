package ruleset

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"testing"

	"classifier/wire"
)

func agreeWithSlow(t *testing.T, g maker, rules []slowMatch, datagrams int) (s *Set, matched int) {
	t.Helper()
	s = mustParse(t, slowYAML(rules))
	for range datagrams {
		d := g.datagram(rules[g.IntN(len(rules))])
		f := d.facts(s, g.Uint32())
		want := slowFirst(rules, d)
		if got := s.Match(&f); got != want {
			t.Fatalf("rule %d %s, want %d %s, for %v", got, s.Rules[got].MatchText(), want, s.Rules[want].MatchText(), d)
		}
		if quick := s.Quick[f.From][bit(f.Established)][f.Class]; quick != Undecided && int(quick) != want {
			t.Fatalf("Quick gives rule %d, want %d, for %v", quick, want, d)
		}
		if want < len(rules) {
			matched++
		}
	}
	return s, matched
}

func TestMatchAgreesWithSlowTwin(t *testing.T) {
	matched, nodes := 0, 0
	const seeds, datagrams = 200, 200
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			g := newMaker(seed, seed%2 == 0)
			rules := make([]slowMatch, 1+g.IntN(1<<g.IntN(10)))
			least := g.IntN(5)
			for i := range rules {
				rules[i] = g.rule(least + g.IntN(4))
			}
			s, n := agreeWithSlow(t, g, rules, datagrams)
			matched += n
			nodes += len(s.indexes[0].stable.tables) + len(s.indexes[1].stable.tables)
		})
	}
	if matched < seeds*datagrams/3 || nodes < seeds {
		t.Errorf("only %d datagrams matched a rule, through %d nodes: the test shows little", matched, nodes)
	}
}

// shapes make large rulesets: a likely one, and some that are hard on a tree.
var shapes = []struct {
	name string
	rule func(g maker, i int) slowMatch
	// maxSteps bounds the mean nodes and boxes of a look-up among 10,000 rules.
	maxSteps float64
}{
	{"varied", variedRule, 14},
	{"hosts in one IPv6 subnet", func(g maker, _ int) slowMatch {
		return slowMatch{"dst": {fmt.Sprintf("2001:db8::%x:%x/128", g.IntN(1<<16), g.IntN(1<<16))}}
	}, 6},
	{"each on its own field", func(g maker, i int) slowMatch {
		key := []string{"src", "dst", "src_port", "dst_port", "vlan", "magic_type"}[i%6]
		if limit := slowLimits[key]; limit > 0 {
			return slowMatch{key: {strconv.Itoa(g.IntN(limit))}}
		}
		return slowMatch{key: {g.prefix(false, 32)}}
	}, 12},
	{"lists", func(g maker, _ int) slowMatch {
		m := slowMatch{}
		for range 6 {
			m["src"], m["dst"] = append(m["src"], g.prefix(false, 24)), append(m["dst"], g.prefix(false, 24))
		}
		return m
	}, 6},
	{"nested ranges", func(_ maker, i int) slowMatch {
		return slowMatch{"src_port": {fmt.Sprintf("%d-%d", 30000-i, 30000+i)}, "dst_port": {fmt.Sprintf("%d-%d", i, 60000-i)}}
	}, 2500}, // no cut helps, so this is a scan
	{"wide ranges", func(g maker, _ int) slowMatch {
		m := slowMatch{}
		for _, key := range []string{"src_port", "dst_port", "magic_type"} {
			low := g.IntN(60000)
			m[key] = []string{fmt.Sprintf("%d-%d", low, low+g.IntN(5000))}
		}
		return m
	}, 20},
}

func (g maker) prefix(v6 bool, bits int) string {
	return netip.PrefixFrom(g.addr(v6), bits).Masked().String()
}

// variedRule is like a rule of a large firewall, whose addresses gather in a
// few networks.
func variedRule(g maker, _ int) slowMatch {
	m := slowMatch{}
	v6 := g.IntN(5) == 0
	prefix := func() []string {
		b := g.addr(v6).AsSlice()
		bits := []int{16, 20, 24, 24, 24, 28, 32, 32}[g.IntN(8)]
		if v6 {
			copy(b, "\x20\x01\x0d\xb8")
			bits = []int{48, 48, 56, 64, 128}[g.IntN(5)]
		} else if g.IntN(2) == 0 {
			b[0] = 10
		}
		addr, _ := netip.AddrFromSlice(b)
		return []string{netip.PrefixFrom(addr, bits).Masked().String()}
	}
	which := g.IntN(20)
	if which < 14 {
		m["dst"] = prefix()
	}
	if which > 6 && which < 19 {
		m["src"] = prefix()
	}
	if port := g.IntN(64000); which == 19 || g.IntN(3) > 0 {
		m["dst_port"] = []string{fmt.Sprintf("%d-%d", port, port+g.IntN(2)*g.IntN(1000))}
	}
	if g.IntN(10) == 0 {
		m["src_port"] = []string{"1024-65535"}
	}
	for _, key := range []string{"class", "class", "from"} {
		if which == 19 || g.IntN(3) == 0 {
			m[key] = append(m[key], g.value(key, false))
		}
	}
	return m
}

func makeRules(g maker, n int, rule func(maker, int) slowMatch) []slowMatch {
	rules := make([]slowMatch, n)
	for i := range rules {
		rules[i] = rule(g, i)
	}
	return rules
}

func TestLongList(t *testing.T) {
	g := newMaker(3, false)
	blocked := slowMatch{}
	for i := range 5000 {
		blocked["src"] = append(blocked["src"], g.prefix(i%4 == 0, 20+g.IntN(13)))
	}
	if _, matched := agreeWithSlow(t, g, []slowMatch{blocked}, 400); matched < 200 || matched == 400 {
		t.Errorf("%d of 400 matched: want both hits and misses", matched)
	}
}

func TestQuick(t *testing.T) {
	s := mustParse(t, head+`rules:
- {match: {class: quic, spud_command: open}, action: drop}
- {match: {state: established}, action: pass}
- {match: {class: plus, dst_port: 1}, action: pass}
- {match: {spud_command: open}, action: pass}
- {match: {from: inside, dst: [0.0.0.0/0, "::/0"]}, action: pass}`)
	for _, c := range []struct {
		zone  Zone
		state int
		class wire.Class
		want  uint16
	}{
		{Outside, 1, wire.ClassQUIC, 1},
		{Inside, 1, wire.ClassPLUS, 1},
		{Inside, 0, wire.ClassPLUS, Undecided},
		{Inside, 0, wire.ClassSPUD, Undecided},
		{Inside, 0, wire.ClassQUIC, 4},
		{Outside, 0, wire.ClassUDP, 5},
	} {
		if got := s.Quick[c.zone][c.state][c.class]; got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestMatchDoesNotAllocate(t *testing.T) {
	s := mustParse(t, head+"rules: [{match: {option_kind: 7}, action: pass}]")
	allocations := testing.AllocsPerRun(100, func() {
		f := Facts{OptionStatus: wire.OptionsOK, OptionKinds: [4]uint64{1 << 7}}
		if s.Match(&f) != 0 {
			t.Fatal("no match")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestMatchTextReadsBackTheSame(t *testing.T) {
	g := newMaker(5, true)
	s := mustParse(t, slowYAML(makeRules(g, 500, func(g maker, _ int) slowMatch { return g.rule(g.IntN(5)) })))
	source := slowYAML(nil)
	for _, r := range s.Rules[:500] {
		source = fmt.Appendf(source, "- {name: %s, match: %s, action: pass}\n", r.Name, r.MatchText())
	}
	for i, r := range mustParse(t, source).Rules {
		was := &s.Rules[i]
		if r.Fingerprint != was.Fingerprint || !slices.EqualFunc(r.match.region[:], was.match.region[:], slices.Equal) {
			t.Fatalf("%s came back as %s", was.MatchText(), r.MatchText())
		}
	}
}

func BenchmarkMatch(b *testing.B) {
	for _, n := range []int{2, 100, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			g := newMaker(7, false)
			rules := makeRules(g, n, variedRule)
			s := mustParse(b, slowYAML(rules))
			facts := make([]Facts, 1<<14)
			for i := range facts {
				facts[i] = g.datagram(rules[g.IntN(n)]).facts(s, 0)
			}
			for i := 0; b.Loop(); i++ {
				s.Match(&facts[i&(1<<14-1)])
			}
		})
	}
}

func BenchmarkParse(b *testing.B) {
	for _, shape := range shapes {
		b.Run(shape.name, func(b *testing.B) {
			source := slowYAML(makeRules(newMaker(7, false), 10_000, shape.rule))
			b.ReportAllocs()
			for b.Loop() {
				mustParse(b, source)
			}
		})
	}
}

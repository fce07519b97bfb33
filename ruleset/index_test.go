package ruleset

import (
	"fmt"
	"net/netip"
	"strconv"
	"testing"
	"unsafe"

	"classifier/internal/app"
	"classifier/ruleset/internal/names"
)

// shapes make large rulesets: a likely one, and some that are hard to index.
var shapes = []struct {
	name string
	rule func(g maker, i int) slowMatch
	// most bounds the mean work of a look-up among 10,000 rules.
	most work
}{
	{"varied", variedRule, work{3.5, 15, 3}},
	{"hosts in one IPv6 subnet", func(g maker, _ int) slowMatch {
		return slowMatch{"dst": {fmt.Sprintf("2001:db8::%x:%x/128", g.IntN(1<<16), g.IntN(1<<16))}}
	}, work{1, 1.5, 1.5}},
	{"each on its own field", func(g maker, i int) slowMatch {
		key := []string{"src", "dst", "src_port", "dst_port", "vlan", "magic_type"}[i%6]
		if limit := slowLimits[key]; limit > 0 {
			return slowMatch{key: {strconv.Itoa(g.IntN(limit))}}
		}
		return slowMatch{key: {g.prefix(false, 32)}}
	}, work{4, 70, 20}},
	{"lists", func(g maker, _ int) slowMatch {
		m := slowMatch{}
		for range 6 {
			m["src"], m["dst"] = append(m["src"], g.prefix(false, 24)), append(m["dst"], g.prefix(false, 24))
		}
		return m
	}, work{1.5, 1.5, 1.5}},
	{"nested ranges", func(_ maker, i int) slowMatch {
		return slowMatch{"src_port": {fmt.Sprintf("%d-%d", 30000-i, 30000+i)}, "dst_port": {fmt.Sprintf("%d-%d", i, 60000-i)}}
	}, work{1, 100, 25}},
	{"wide ranges", func(g maker, _ int) slowMatch {
		m := slowMatch{}
		for _, key := range []string{"src_port", "dst_port", "magic_type"} {
			low := g.IntN(60000)
			m[key] = []string{fmt.Sprintf("%d-%d", low, low+g.IntN(5000))}
		}
		return m
	}, work{4, 60, 6}},
	{"every pair of two lists", func(_ maker, i int) slowMatch {
		return slowMatch{"src": {fmt.Sprintf("10.%d.0.0/16", i/100)}, "dst": {fmt.Sprintf("192.0.2.%d/32", i%100)}}
	}, work{1, 2, 1.5}},
	{"a DNS name each", func(g maker, i int) slowMatch {
		return slowMatch{"dns_name": {fmt.Sprintf("*.zone%d.example", i), g.name()}}
	}, work{4, 3, 3}},
	{"a server name each", func(_ maker, i int) slowMatch {
		return slowMatch{"server_name": {fmt.Sprintf("host%d.example", i)}}
	}, work{3, 3, 3}},
	{"a payload each", func(g maker, _ int) slowMatch {
		return slowMatch{"payload": {fmt.Sprintf("%d %x ffffffff", 4*g.IntN(3), g.bytes(4))}}
	}, work{3, 3, 3}},
	{"a length and a TTL each", func(g maker, _ int) slowMatch {
		return slowMatch{"length": {strconv.Itoa(g.IntN(1500))}, "ttl": {strconv.Itoa(g.IntN(256))}}
	}, work{1, 1.5, 1.5}},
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

// work counts what look-ups do: the buckets that they visit, the words of bitmaps
// that they sift, and the entries that they test.
type work struct {
	buckets, words, entries float64
}

// count follows find one member at a time, and returns the same rule.
func (x *index) count(w *work, f *Facts, p *Packet, best uint16) uint16 {
	var k key
	x.setKey(&k, f, p)
	for i := range x.tables {
		t := &x.tables[i]
		if t.first >= best {
			break
		}
		cells := []uint64{t.by.of(&k)}
		if t.byName != nil {
			var q app.Question
			var name []byte
			if cells = nil; t.byName.syntax == asDNSName && readQuestion(f, p, &q) {
				name = q.Name[:q.Size]
			} else if t.byName.syntax == asServerName && p.Hello != nil {
				name = p.Hello.ServerName()
			}
			for i := 0; i < len(name); i = names.NextSuffix(name, i) {
				cells = append(cells, names.Hash(name[i:]))
			}
		}
		for _, cell := range cells {
			w.buckets++
			b := t.buckets[t.bucketOf(cell)]
			for at := uint64(b.start); at < uint64(b.end); at++ {
				w.words += float64(bit(at == uint64(b.start) || at%64 == 0))
				sifted := uint64(1)
				for n := range sieves {
					sifted &= t.row(n, &k, at/64, at/64+1)[0] >> (at % 64)
				}
				if sifted == 0 {
					continue
				}
				e := &x.entries[t.members[at]]
				if w.entries++; e.rule >= best {
					break
				}
				if e.boxHas(&k) && e.hasClass(f) && e.meets(f, p, perPacket) {
					best = e.rule
					break
				}
			}
		}
	}
	return best
}

func (x *index) bytes() int {
	size := len(x.entries) * int(unsafe.Sizeof(entry{}))
	for _, t := range x.tables {
		size += 8*len(t.buckets) + 2*len(t.members) + 8*len(t.rows)
	}
	return size
}

// meanWork returns the work of a look-up in the indexes, for some packets.
func meanWork(t *testing.T, s *Set, facts []Facts, packets []*Packet) (w work) {
	for i := range facts {
		f, p, x := &facts[i], packets[i], &s.indexes[bit(facts[i].V6)]
		if got := s.Decide(f, p).Rule; !f.NotUDP && int(got) >= len(s.front.conditions) {
			if rule := x.perPacket.count(&w, f, p, x.stable.count(&w, f, p, uint16(len(s.Rules)-1))); rule != got {
				t.Fatalf("the count went to rule %d, and Decide to %d", rule, got)
			}
		}
	}
	n := float64(len(facts))
	return work{w.buckets / n, w.words / n, w.entries / n}
}

func TestLargeRulesetsTakeLittleWork(t *testing.T) {
	if size := unsafe.Sizeof(entry{}); size != 64 {
		t.Errorf("an entry has %d bytes, and should be one cache line", size)
	}
	for _, shape := range shapes {
		t.Run(shape.name, func(t *testing.T) {
			g := newMaker(7, false)
			rules := makeRules(g, 10_000, shape.rule)
			s := agreeWithSlow(t, g, rules, 4, tally{})
			var facts []Facts
			var packets []*Packet
			for range 300 {
				d := g.datagram(rules[g.IntN(len(rules))])
				facts, packets = append(facts, d.facts(s, 0)), append(packets, d.packet())
			}
			w, size := meanWork(t, s, facts, packets), 0
			for _, x := range s.indexes {
				size += x.stable.bytes() + x.perPacket.bytes()
			}
			t.Logf("%d bytes a rule, and %.1f buckets, %.1f words and %.1f entries a look-up", size/len(rules), w.buckets, w.words, w.entries)
			if size > 1500*len(rules) || w.buckets > shape.most.buckets || w.words > shape.most.words || w.entries > shape.most.entries {
				t.Errorf("want at most 1500 bytes a rule, and %+v", shape.most)
			}
		})
	}
}

func BenchmarkDecide(b *testing.B) {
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
				s.Decide(&facts[i&(1<<14-1)], &Packet{})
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

func BenchmarkMatchPerPacket(b *testing.B) {
	s := mustParse(b, head+`sets: {feed: {addresses: 203.0.113.0/24}}
rules:
- {match: {src_set: feed}, action: drop}
- {match: {dst_port: 27015, length: 1200-1472}, action: drop}
- {match: {payload: {offset: 11, value: deadbeef}}, action: drop}
- {match: {dns_type: any}, action: drop}`)
	f, p := Facts{HasPorts: true, DstPort: 27015, Length: 64}, Packet{Payload: make([]byte, 64)}
	for b.Loop() {
		s.MatchPerPacket(&f, &p, 4)
	}
}

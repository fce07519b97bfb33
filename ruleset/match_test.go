package ruleset

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/wire"
)

// tally counts the outcomes that a test has seen, to show that it tried them all.
type tally map[string]int

func (m slowMatch) hasAny(keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return m[key] != nil || m["!"+key] != nil })
}

func agreeWithSlow(t *testing.T, g maker, rules []slowMatch, datagrams int, seen tally) *Set {
	t.Helper()
	s := mustParse(t, slowYAML(rules))
	stableRules := slices.Clone(rules)
	for i, m := range rules {
		if m.hasAny(slowPerPacket...) {
			stableRules[i] = slowMatch{"from": {"nowhere"}}
		}
	}
	same := func(what string, got uint16, want int, d slowDatagram) {
		t.Helper()
		if int(got) != want {
			show := func(i int) string { return fmt.Sprint(i, " ", s.Rules[min(i, len(rules))].text()) }
			t.Fatalf("%s is %s, want %s, for %q", what, show(int(got)), show(want), d)
		}
	}
	for range datagrams {
		d := g.datagram(rules[g.IntN(len(rules))])
		f := d.facts(s, g.Uint32())
		got, want := s.Decide(&f, d.packet()), slowFirst(rules, d)
		same("Rule", got.Rule, want, d)
		seen[fmt.Sprint("udp ", d.isUDP(), " matched ", want < len(rules))]++
		if !d.isUDP() {
			continue
		}
		same("Stable", got.Stable, slowFirst(stableRules, d), d)
		if quick := s.Quick[f.From][bit(f.Established)][f.Class]; quick != Undecided {
			same("Quick", quick, want, d)
		}
		seen[fmt.Sprint("guarded ", got.Guarded, " any kind ", got.AnyKind)]++

		// What the flow remembers must give a later packet its own rule.
		free := slowPerPacket
		if got.AnyKind {
			free = slices.Concat(slowPerPacket, slowPerKind)
		}
		next := g.sibling(d, rules[g.IntN(min(int(got.Stable)+1, len(rules)))], free)
		remembered, nextFacts := got.Stable, next.facts(s, g.Uint32())
		if got.Guarded {
			remembered = s.MatchPerPacket(&nextFacts, next.packet(), got.Stable)
		}
		same("the remembered rule", remembered, slowFirst(rules, next), next)

		if s.UsesHello {
			p := d.packet()
			p.Hello, p.HelloPending = nil, true
			early := s.Decide(&f, p)
			wantRule, waits := slowPending(rules, d)
			if same("the rule before the hello", early.Rule, wantRule, d); early.NeedsHello != waits {
				t.Fatalf("NeedsHello is %v at rule %d, for %q", early.NeedsHello, wantRule, d)
			}
			if seen[fmt.Sprint("waits ", waits)]++; !waits {
				same("the rule that needed no hello", early.Rule, want, d)
			}
		}
	}
	return s
}

// slowPending returns the first rule that matches without a hello or waits for one.
func slowPending(rules []slowMatch, d slowDatagram) (rule int, waits bool) {
	d = maps.Clone(d)
	d.remove("server_name", "alpn")
	for i, m := range rules {
		if !m.hasAny("server_name", "alpn") {
			if m.holds(d) {
				return i, false
			}
			continue
		}
		others := maps.Clone(m)
		slowDatagram(others).remove("server_name", "alpn", "!server_name", "!alpn")
		inMatch, inUnless := m["server_name"] != nil || m["alpn"] != nil, m["!server_name"] != nil || m["!alpn"] != nil
		switch {
		case !others.partHolds("", d):
		case !inMatch:
			return i, others.partHolds("!", d)
		case inUnless || others.holds(d):
			return i, true
		}
	}
	return len(rules), false
}

func TestDecideAgreesWithSlowTwin(t *testing.T) {
	seen := tally{}
	for seed := range uint64(100) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			g := newMaker(seed, seed%2 == 0)
			rules := make([]slowMatch, 1+g.IntN(1<<g.IntN(10)))
			least := g.IntN(5)
			for i := range rules {
				rules[i] = g.rule(least + g.IntN(4))
			}
			for _, x := range agreeWithSlow(t, g, rules, 100, seen).indexes {
				for _, table := range slices.Concat(x.stable.tables, x.perPacket.tables) {
					seen[fmt.Sprint("hashed ", table.by.mask != 0, " by name ", table.byName != nil)]++
				}
			}
		})
	}
	t.Log(seen)
	if len(seen) != 13 || slices.Min(slices.Collect(maps.Values(seen))) < 5 {
		t.Errorf("some outcomes were rare or missing, so the test shows little: %v", seen)
	}
}

func TestHowFarAFlowMayRemember(t *testing.T) {
	const replies = "- {match: {state: established}, action: pass}\n"
	rule := func(fields string) string { return "- {match: {" + fields + "}, action: drop}\n" }
	var many strings.Builder
	for port := range 500 {
		many.WriteString(rule(fmt.Sprintf("dst_port: %d, class: dns", 2000+port)))
		many.WriteString(rule(fmt.Sprintf("dst_port: %d, length: 9", 3000+port)))
	}
	for _, c := range []struct {
		rules string
		want  Decision
	}{
		{replies + rule("class: stun") + rule("length: 1"), Decision{AnyKind: true}},
		{rule("app: ntp, dst_port: 123") + replies, Decision{Rule: 1, Stable: 1, AnyKind: true}},
		{rule("app: ntp") + replies, Decision{Rule: 1, Stable: 1}},
		{rule("class: stun"), Decision{}},
		{rule("length: 1") + replies, Decision{Rule: 1, Stable: 1, Guarded: true, AnyKind: true}},
		{rule("length: 100") + replies, Decision{Stable: 1, Guarded: true, AnyKind: true}},
		{rule("length: 1, dst_port: 53") + replies, Decision{Rule: 1, Stable: 1, AnyKind: true}},
		{rule("dns_name: example.com") + replies, Decision{Rule: 1, Stable: 1}},
		{many.String() + replies, Decision{Rule: 1000, Stable: 1000, AnyKind: true}},
		{many.String() + rule("ttl: 1") + replies, Decision{Rule: 1001, Stable: 1001, Guarded: true, AnyKind: true}},
	} {
		f := Facts{Established: true, Class: wire.ClassSTUN, App: app.STUN, HasPorts: true, DstPort: 9999, Length: 100}
		if got := mustParse(t, head+"rules:\n"+c.rules).Decide(&f, &Packet{}); got != c.want {
			t.Errorf("%.200s got %+v\nwant %+v", c.rules, got, c.want)
		}
	}
}

func TestNames(t *testing.T) {
	for _, c := range []struct {
		written      string
		takes, skips []string
	}{
		{`Example.COM.`, []string{"example.com", "EXAMPLE.com"}, []string{"www.example.com", "example.co", "aexample.com", ""}},
		{`*.example.com`, []string{"a.example.com", "a.b.example.com"}, []string{"example.com", "aexample.com", "example.com.net"}},
		{`*`, []string{"com", "a.b"}, []string{""}},
		{`\042.a\032b`, []string{"*.a b"}, []string{"x.a b"}},
	} {
		s := mustParse(t, head+fmt.Sprintf("rules: [{match: {dns_name: '%s'}, action: pass}, {match: {server_name: '%[1]s'}, action: pass}]", c.written))
		for _, name := range slices.Concat(c.takes, c.skips) {
			names, _ := hello.NewNames(name)
			byDNS := s.Decide(&Facts{Class: wire.ClassDNS}, &Packet{Payload: dnsQuery(name, 1)}).Rule == 0
			byHello := s.Decide(&Facts{}, &Packet{Hello: &names}).Rule == 1
			if want := slices.Contains(c.takes, name); byDNS != want || byHello != want {
				t.Errorf("%s on %q: dns_name %v and server_name %v, want %v", c.written, name, byDNS, byHello, want)
			}
		}
	}

	// A label with a dot in it must not pass for two labels.
	s := mustParse(t, head+`rules:
- {match: {dns_name: "*.example.com"}, action: pass}
- {match: {dns_name: 'a\.example.com'}, action: pass}
- {match: {dns_name: .}, action: pass}`)
	dotted := dnsQuery("a-example.com", 1)
	dotted[14] = '.'
	for want, query := range [][]byte{dnsQuery("a.example.com", 1), dotted, dnsQuery("", 255)} {
		if got := s.Decide(&Facts{Class: wire.ClassDNS}, &Packet{Payload: query}).Rule; int(got) != want {
			t.Errorf("%q takes rule %d, want %d", query, got, want)
		}
	}
}

func TestSignatureMayHaveTheNameOfAnApp(t *testing.T) {
	s := mustParse(t, head+`signatures: [{name: ntp, value: ff}, {name: other, value: fe}]
rules: [{match: {class: ntp, ttl: 1}, action: pass}, {match: {app: ntp}, action: pass}]`)
	for f, want := range map[Facts]int{
		{Class: wire.FirstSignature, App: app.Signature, TTL: 1}: 0,
		{App: app.NTP, TTL: 1}:                               1,
		{Class: wire.FirstSignature, App: app.Signature}:     1,
		{Class: wire.FirstSignature + 1, App: app.Signature}: 2,
	} {
		if got := s.Match(&f); got != want {
			t.Errorf("rule %d, want %d, for %+v", got, want, f)
		}
	}
}

func TestDecideDoesNotAllocate(t *testing.T) {
	g := newMaker(2, false)
	rules := makeRules(g, 1000, func(g maker, _ int) slowMatch { return g.rule(3) })
	s := mustParse(t, slowYAML(rules))
	var facts []Facts
	var packets []Packet
	for _, m := range rules {
		d := g.datagram(m)
		facts, packets = append(facts, d.facts(s, 0)), append(packets, *d.packet())
	}
	allocations := testing.AllocsPerRun(1, func() {
		for i := range facts {
			f, p := facts[i], packets[i] // these copies must stay on the stack
			p.HelloPending = i%2 == 0
			s.MatchPerPacket(&f, &p, s.Decide(&f, &p).Stable)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestLongList(t *testing.T) {
	g := newMaker(3, false)
	blocked := slowMatch{}
	for i := range 5000 {
		blocked["src"] = append(blocked["src"], g.prefix(i%4 == 0, 20+g.IntN(13)))
	}
	seen := tally{}
	if agreeWithSlow(t, g, []slowMatch{blocked}, 200, seen); seen["udp true matched true"] < 100 || seen["udp true matched false"] == 0 {
		t.Errorf("want both hits and misses: %v", seen)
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

func TestMatchTextReadsBackTheSame(t *testing.T) {
	g := newMaker(5, true)
	s := mustParse(t, slowYAML(makeRules(g, 500, func(g maker, _ int) slowMatch { return g.rule(g.IntN(5)) })))
	source := slowYAML(nil)
	for _, r := range s.Rules[:500] {
		source = fmt.Appendf(source, "- {name: %s, %s\n", r.Name, r.text()[1:])
	}
	for i, r := range mustParse(t, source).Rules {
		was := &s.Rules[i]
		if r.Fingerprint != was.Fingerprint || !slices.EqualFunc(r.match.region[:], was.match.region[:], slices.Equal) {
			t.Fatalf("%s came back as %s", was.MatchText(), r.MatchText())
		}
	}
}

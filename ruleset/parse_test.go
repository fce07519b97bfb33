package ruleset

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"classifier/wire"
)

func wantError(t *testing.T, source, want string) {
	t.Helper()
	_, err := Parse("rules.yaml", []byte(source))
	if problems, _ := errors.AsType[Problems](err); len(problems) != 1 || !strings.Contains(err.Error(), want) {
		t.Errorf("%.200s\n got %.600v\nwant one error with %s", source, err, want)
	}
}

func TestDefaults(t *testing.T) {
	s := mustParse(t, head)
	got := []any{len(s.Rules), s.Rules[0].Name, s.Rules[0].Action, s.NonUDP, s.Dialect, s.Timeouts, s.Fragments, s.Checksums,
		s.SPUD, s.ResetHints, s.Generated, s.UsesZones}
	want := []any{1, "default", Drop, Pass, wire.DialectAuto, Timeouts{30 * time.Second, 2 * time.Minute, 2 * time.Second, 2 * time.Second},
		FragmentsFirst, ChecksumsIgnore, SPUD{InactivityTimer: true, CookieKey: "cookie"}, false, Generated{10_000, [2]bool{Inside: true}}, false}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

const everyKey = `version: 1
default: pass
non_udp: drop
udp_options: rfc9868
fragments: drop
checksums: count
timeouts: {unconfirmed: 1s, confirmed: 1h30m, closing: 3ms, fragment: 4s}
bindings: [{port: [1402, 2000-2001], class: spud}, {port: 65535, class: umtp}, {port: 0, class: plus}]
signatures: [{name: Beacon, offset: 4, value: 00112233, mask: "f0 00 00 ff"}]
spud: {inactivity_timer: false, rates: true, ecn: true, icmp: true, reflect: true, cookie_key: token,
  ipaddr: [192.0.2.1, "2001:db8::1"], mtu: 1400, latency: 2ms, ttl: 9, description: edge, version: 1.10,
  url: "https://example.com/", warning: {fr: lent, "*": slow}}
plus: {reset_hints: true}
generated: {packets_per_second: 5, reject_to: outside}
rules:
- {name: a, match: {from: inside, class: beacon}, action: forward, to: lan, mirror: tap, dscp: af41, log: true}
- {action: reject, url: "https://example.com/no", warning: closed, log: {every: 7}}
- {action: balance, next_hops: [{port: lan, mac: 0200.0000.0001, weight: 3}], dscp: 0,
   police: {packets_per_second: 10, bytes_per_second: 20, burst: 1s, per: flow}}
`

func TestEveryKey(t *testing.T) {
	s := mustParse(t, everyKey)
	a, b, c := &s.Rules[0], &s.Rules[1], &s.Rules[2]
	for _, pair := range [][2]any{
		{[]any{s.Rules[3].Action, s.NonUDP, s.Dialect, s.Fragments, s.Checksums, s.ResetHints, s.UsesZones},
			[]any{Pass, Drop, wire.DialectRFC9868, FragmentsDrop, ChecksumsCount, true, true}},
		{s.Timeouts, Timeouts{time.Second, 90 * time.Minute, 3 * time.Millisecond, 4 * time.Second}},
		{s.Bindings[1999:2003], []wire.Class{wire.ClassUDP, wire.ClassSPUD, wire.ClassSPUD, wire.ClassUDP}},
		{[]wire.Class{s.Bindings[0], s.Bindings[1402], s.Bindings[65535]}, []wire.Class{wire.ClassPLUS, wire.ClassSPUD, wire.ClassUMTP}},
		{s.Signatures, []Signature{{"Beacon", wire.NewPattern([]byte{0, 0x11, 0x22, 0x33}, []byte{0xf0, 0, 0, 0xff}), 4, 8,
			`offset: 4, value: "00000033", mask: "f00000ff"`}}},
		{s.ClassName(wire.FirstSignature) + s.ClassName(wire.ClassQUIC) + s.ClassName(255), "Beaconquic"},
		{s.SPUD, SPUD{false, true, true, true, true, "token", netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1"),
			1400, 2 * time.Millisecond, 9, "edge", "1.10", Notice{"https://example.com/", []Translation{{"*", "slow"}, {"fr", "lent"}}}}},
		{s.Generated, Generated{5, [2]bool{Outside: true}}},
		{[]any{a.Action, a.To, a.Mirror, a.Mark, a.DSCP, a.LogEvery}, []any{Forward, "lan", "tap", true, uint8(34), uint32(1)}},
		{[]any{b.Name, b.Action, b.Mark, b.LogEvery}, []any{"rule-2", Reject, false, uint32(7)}},
		{b.Notice, Notice{"https://example.com/no", []Translation{{"*", "closed"}}}},
		{[]any{c.Mark, c.DSCP, *c.Police, c.Balancer.Hops}, []any{true, uint8(0), Police{10, 20, time.Second, true, PerFlow, 0, 0, -1, 0, ""}, []NextHop{{"lan", [6]byte{2, 0, 0, 0, 0, 1}, 3, ""}}}},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("got  %v\nwant %v", pair[0], pair[1])
		}
	}
}

func TestSpellingsOfOneRuleset(t *testing.T) {
	clean := mustParse(t, head+`signatures: [{name: sig, value: "d80000d8"}]
rules: [{name: a, match: {class: [quic, sig], dst_port: [53, 6080-6081], dst: "2001:db8::/32"}, action: pass}]`)
	for _, source := range []string{
		`{"version": 1.0, "default": "DROP", "signatures": [{"name": "sig", "value": "D8:00:00:D8", "mask": "0xffffffff"}], "rules": [
	{"name": "a", "action": "Pass", "match": {"dst": ["2001:DB8:0::\/32"], "class": ["SIG", "Quic"], "dst_port": ["53", "0x17c0", 6081]}}]}`,
		`---
version: "1"
default: 'drop '
timeouts:
  # confirmed: 1h
spud: {inactivity_timer: Yes}
signatures:
  name: sig
  value: d8 00 00 d8
rules:
- <<: {action: pass, name: other}
  name: a
  match:
    class: [sig, quic, quic]
    dst_port: [053, [6080 - 0x17C1]]
    dst: [2001:db8::/33, 2001:db8:8000::/33]
...
`,
	} {
		if changes := Diff(clean, mustParse(t, source)); len(changes) > 0 {
			t.Errorf("%s\n%v", source, changes)
		}
	}
}

func TestErrors(t *testing.T) {
	rule := func(keys string) string { return head + "rules:\n- {name: r, " + keys + "}" }
	match := func(fields string) string { return rule("action: pass, match: {" + fields + "}") }
	for _, c := range [][2]string{
		{match("class: qiuc"), `rules.yaml:4:42: rule "r": unknown class "qiuc" (did you mean "quic"?)`},
		{match("dst_prot: 1"), `4:35: rule "r": unknown key "dst_prot" (did you mean "dst_port"?)`},
		{match("class: non-udp"), "can never match: rules see only UDP"},
		{match("class: malformed"), "can never match: malformed packets"},
		{match("class: fragment"), "can never match: rules see only a datagram's first piece"},
		{match("src: 10.1.2.3/8"), "host bits set: write 10.0.0.0/8 for the network, or 10.1.2.3 for the host"},
		{match("src: 010.1.2.3"), "leading zero"},
		{match("src: any"), "leave the key out"},
		{match("src: fe80::1%eth0"), "src must be an address or a prefix"},
		{match("src: 10.0.0.0/33"), "src must be an address or a prefix"},
		{match("src: []"), "src is empty"},
		{rule("action: pass, mirror: null"), `mirror is "null", which means no value`},
		{match("src: "), "src is empty"},
		{match(`umtp_group: "ff02::1"`), "an IPv4 address"},
		{match(`umtp_command: ""`), "unknown umtp_command"},
		{match("dst_port: 65536"), "from 0 to 65535"},
		{match("dst_port: -1"), "from 0 to 65535"},
		{match("dst_port: 9-1"), "write 1-9"},
		{match("dst_port: 53, 54"), `"54" has no key`},
		{match("dst_port:53"), "put a space after the colon"},
		{match("vlan: 4096"), "from 0 to 4095"},
		{match("state: old"), "(use new, established, confirmed or unconfirmed)"},
		{head + "rules:\n- action: pass\n  match:\n", "match is empty"},
		{head + "rules:\n-\n", "rules is empty"},
		{rule("action: pass, dst_port: 53"), "it belongs under match"},
		{rule("log: true"), "action is missing"},
		{rule("acton: pass"), `did you mean "action"`},
		{rule("action: deny"), "use drop, reject, pass, forward or balance"},
		{rule("action: forward"), "to is missing"},
		{rule("action: pass, to: lan"), "to does not go with action pass"},
		{rule("action: pass, warning: x"), "warning does not go"},
		{rule("action: drop, dscp: ef"), "dscp does not go"},
		{rule("action: reject, police: {packets_per_second: 1}"), "police does not go"},
		{rule("action: pass, police: {per: flow}"), "police needs"},
		{rule("action: pass, police: {bytes_per_second: 0}"), "from 1 to"},
		{rule("action: pass, police: {bytes_per_second: 1.000}"), "whole number"},
		{rule("action: pass, dscp: 64"), "from 0 to 63"},
		{rule("action: pass, dscp: af44"), "unknown dscp"},
		{rule("action: pass, log: {every: 0}"), "from 1 to"},
		{rule("action: balance, next_hops: []"), "next_hops is empty"},
		{rule("action: balance, next_hops: {port: a, mac: 02:00}"), "an Ethernet address"},
		{rule("action: balance, next_hops: [&h {port: a, mac: 02-00-00-00-00-01}, *h]"), "duplicate next hop"},
		{rule("action: reject, url: example.com"), "a whole URL"},
		{rule("action: reject, warning: {en_GB: x}"), "is not a language"},
		{rule("action: reject, url: 'a:b', warning: " + strings.Repeat("x", 798)), "801 bytes together"},
		{rule("action: pass") + "\n- {name: r, action: drop}", `5:10: rule "r": duplicate rule name: the rule on line 4`},
		{head + "rules: [{name: rule-2, action: pass}, {action: pass}]", "give it a name"},
		{head + "rules: [{name: default, action: pass}]", "is kept for"},
		{head + "rules: [{action: pass, name: " + strings.Repeat("n", 257) + "}]", "the limit is 256"},
		{head + "timeouts: {confirmed: 30}", "3:23: timeouts: confirmed has no unit: write 30s"},
		{head + "timeouts: {closing: 0s}", "from 1ms to 168h"},
		{head + "bindings: [{port: 1-9, class: spud}, {port: 5-20, class: umtp}]", "port 5 is bound to both spud and umtp"},
		{head + "bindings: [{port: 1, class: quic}]", "use spud, plus, umtp, stun, dtls, dns, vxlan,"},
		{head + "signatures: [{name: QUIC, value: ff}]", "quic is a built-in class"},
		{head + "signatures: [{name: a, value: ff}, {name: A, value: fe}]", "duplicate signature name"},
		{head + "signatures: [{name: a b, value: ff}]", "letters and digits"},
		{head + "signatures: [{name: a, value: fff}]", "two digits to a byte"},
		{head + "signatures: [{name: a, value: 001122334455667788}]", "has 9 bytes"},
		{head + "signatures: [{name: a, value: ffff, mask: ff}]", "the same length"},
		{head + "signatures: [{name: a, value: ffff, offset: 65526}]", "from 0 to 65525"},
		{head + "spud: {ipaddr: [192.0.2.1, 192.0.2.2]}", "one address of each family"},
		{head + "spud: {ipaddr: 224.0.0.1}", "a unicast address"},
		{"version: 1\ndefault: reject", "use drop or pass"},
		{"version: 1", "default is missing"},
		{"default: pass", "version is missing"},
		{"version: 0\ndefault: pass", "version must be 1"},
		{"version: 2\nnovelty: 1", "reads only `version: 1`"},
		{"ports: []\nruleset: r.yaml", "looks like a configuration"},
		{"- a", "the file must be a mapping"},
	} {
		wantError(t, c[0], c[1])
	}
}

func TestEveryErrorIsReportedInOrder(t *testing.T) {
	_, err := Parse("rules.yaml", []byte("rules:\n- {match: {vlan: x, src: y}, action: z}\nnon_udp: w\n"))
	var got []string
	for _, p := range err.(Problems) {
		got = append(got, fmt.Sprintf("%d:%d", p.Line, p.Column))
	}
	if want := "[1:1 1:1 2:18 2:26 2:38 3:10]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s:\n%v", got, want, err)
	}
}

func TestCountLimits(t *testing.T) {
	rules := func(n int) string {
		return `{"version": 1, "default": "drop", "rules": [` + strings.Repeat(`{"action": "pass"},`, n-1) + `{"action": "pass"}]}`
	}
	if s := mustParse(t, rules(maxRules)); s.Match(&Facts{}) != 0 {
		t.Error("the first rule does not match")
	}
	wantError(t, rules(maxRules+1), "the limit is 60000")

	source := head + "signatures:\n"
	for i := range maxSignatures {
		source += fmt.Sprintf("- {name: s%d, value: ff}\n", i)
	}
	s := mustParse(t, source+"rules: [{match: {class: s191}, action: pass}]")
	if s.Match(&Facts{Class: 255}) != 0 || s.Match(&Facts{Class: 254}) != 1 {
		t.Error("the last signature is not class 255")
	}
	wantError(t, source+"- {name: more, value: ff}", "the limit is 192")
}

func TestNamesKeepTheirTextAndMessagesEscapeIt(t *testing.T) {
	const named = head + `rules: [{name: "<b>\e[2J\n%s", action: `
	if got := mustParse(t, named+"pass}]").Rules[0].Name; got != "<b>\x1b[2J\n%s" {
		t.Errorf("the name is %q", got)
	}
	wantError(t, named+"x}]", `rule "<b>\x1b[2J\n%s": unknown action`)
}

func TestCheckPorts(t *testing.T) {
	s := mustParse(t, everyKey)
	if err := s.CheckPorts([]string{"lan", "tap"}); err != nil {
		t.Error(err)
	}
	want := `rules.yaml:16:72: rule "a": the configuration has no port "lan" (did you mean "lan0"?)
rules.yaml:16:85: rule "a": the configuration has no port "tap" (use lan0 or uplink)
rules.yaml:18:40: rule "rule-3": the configuration has no port "lan" (did you mean "lan0"?)`
	if err := s.CheckPorts([]string{"lan0", "uplink"}); err == nil || err.Error() != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everyKey))
	g := newMaker(1, true)
	f.Add(slowYAML(makeRules(g, 8, func(g maker, _ int) slowMatch { return g.rule(2) })))
	f.Add([]byte(`{"version":1,"default":"drop","rules":[{"match":{"src":"::/0"},"action":"pass"}]}`))
	f.Fuzz(func(t *testing.T, source []byte) {
		s, err := Parse("f", source)
		if err != nil {
			if problems := err.(Problems); len(problems) == 0 || problems[0].Line < 1 || problems[0].Column < 1 {
				t.Fatalf("an error with no position: %v", err)
			}
			return
		}
		s.Warnings()
		if changes := Diff(s, mustParse(t, s.Source)); len(changes) > 0 {
			t.Fatalf("its Source means something else: %v", changes)
		}
		for i := range s.Rules {
			if r := &s.Rules[i].match.region; s.Rules[i].isPlain() && !r.empty() && !r.tests(dimApp) && !r.tests(dimOptionKind) {
				if facts := r.corner(false); s.Match(&facts) > i {
					t.Fatalf("rule %d misses its own corner", i)
				}
			}
		}
	})
}

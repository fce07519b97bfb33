package ruleset

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"classifier/internal/app"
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
- {action: balance, next_hops: [{port: lan, mac: 0200.0000.0001, weight: 3, server_id: 00a1}], dscp: 0,
   police: {packets_per_second: 10, bytes_per_second: 20, burst: 1s, per: flow}, quic: {config_id: 2}}
- match: {src_set: feed, server_name: "*.example.com", alpn: h3, payload: [{offset: 11, value: dead}, {contains: c0ffee}]}
  unless: {src_set: friends, vlan: 7}
  action: pass
  timeout: 5s
  replies: any-port
  police: {packets_per_second: 9, per: src, prefix: {ipv4: 24}, ban: {set: feed, for: 10m}}
strict_flows: true
sets: {friends: {addresses: [192.0.2.1-192.0.2.6, "2001:db8::/32"]}, feed: }
`

func TestEveryKey(t *testing.T) {
	s := mustParse(t, everyKey)
	a, b, c, d := &s.Rules[0], &s.Rules[1], &s.Rules[2], &s.Rules[3]
	for _, pair := range [][2]any{
		{[]any{s.Rules[4].Action, s.NonUDP, s.Dialect, s.Fragments, s.Checksums, s.ResetHints, s.UsesZones},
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
		{[]any{c.Mark, c.DSCP, *c.Police, c.Balancer.Hops}, []any{true, uint8(0), Police{10, 20, time.Second, true, PerFlow, 0, 0, -1, 0, ""}, []NextHop{{"lan", [6]byte{2, 0, 0, 0, 0, 1}, 3, "\x00\xa1"}}}},
		{[]any{d.Timeout, d.Replies, *d.Police}, []any{5 * time.Second, RepliesAnyPort, Police{9, 0, 100 * time.Millisecond, false, PerSrc, 24, 64, 0, 10 * time.Minute, "feed"}}},
		{[]bool{s.StrictFlows, s.UsesVLAN, s.UsesHello, s.MatchesOtherProtocols, s.Essential, s.ReadsOptions()}, []bool{true, true, true, false, false, false}},
		{[]any{s.Sets[0].Name, s.Sets[0].Addresses.Len(), s.Sets[1].Name, s.Sets[1].Addresses.Len()}, []any{"feed", 0, "friends", 5}},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("got  %v\nwant %v", pair[0], pair[1])
		}
	}
}

func TestKeysForOtherProtocols(t *testing.T) {
	s := mustParse(t, head+`non_udp: essential
bindings: [{port: 8472, class: vxlan}]
rules: [{match: {protocol: [udp, 6]}, unless: {option_status: ok}, action: drop}]`)
	got := []any{s.NonUDP, s.Essential, s.MatchesOtherProtocols, s.ReadsOptions(), s.Bindings[8472], s.Rules[0].MatchText()}
	if want := []any{Drop, true, true, true, wire.ClassVXLAN, "{protocol: [tcp, udp]}"}; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestSpellingsOfOneMatch(t *testing.T) {
	for written, want := range map[string]string{
		"state: [unconfirmed, new]":                        "state: unconfirmed",
		"state: [confirmed, new]":                          "state: [new, confirmed]",
		"state: [confirmed, Unconfirmed]":                  "state: [new, established]",
		"protocol: [ICMPv6, 0-255]":                        "protocol: any",
		"app: [WS_Discovery, NTP, ntp]":                    "app: [ntp, ws-discovery]",
		"dscp: [EF, 0-3, be]":                              "dscp: [0-3, 46]",
		"src: 10.0.0.1 - 10.0.0.3":                         "src: [10.0.0.1, 10.0.0.2/31]",
		"dns_type: [AAAA, 28, TYPE1, '*', 0x8000]":         "dns_type: [a, aaaa, any, " + app.TypeName(0x8000) + "]",
		"dns_name: [B.example., '*.A.example', b.example]": `dns_name: ["*.a.example", "b.example"]`,
		"dns_name: Büro 1._ipp._tcp.local":                 `dns_name: "b\\195\\188ro\\0321._ipp._tcp.local"`,
		"alpn: [H3, http/1.1]":                             `alpn: ["h3", "http/1.1"]`,
		"payload: {value: DE AD, mask: 0xffff}":            `payload: {offset: 0, value: "dead"}`,
		"payload: {offset: 1, value: 0123, mask: ff0f}":    `payload: {offset: 1, value: "0103", mask: "ff0f"}`,
	} {
		for _, source := range []string{written, want} {
			if got := mustParse(t, head+"rules: [{action: pass, match: {"+source+"}}]").Rules[0].MatchText(); got != "{"+want+"}" {
				t.Errorf("%s reads as %s, want %s", source, got, want)
			}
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
		{match("class: ntp"), "that is an app, so write `app: ntp`"},
		{match("app: wiregaurd"), `unknown app "wiregaurd" (did you mean "wireguard"?)`},
		{match("app: udp"), "write app: unknown"},
		{match("message: reply"), "(use request or response)"},
		{match("protocol: tpc"), `did you mean "tcp"`},
		{match("protocol: 256"), "from 0 to 255"},
		{match("protocol: {}"), "protocol must be one value"},
		{match("ttl: 256"), "from 0 to 255"},
		{match("length: '>1200'"), `a range "low-high"`},
		{match("dscp: 64"), "from 0 to 63"},
		{match("src: 10.0.0.9-10.0.0.1"), "runs backwards"},
		{match("src: '10.0.0.9-::1'"), "a range such as"},
		{match("src_set: feed"), "declare it at the top level"},
		{match("dst_set: fed") + "\nsets: {feed: {}}", `did you mean "feed"`},
		{match("dns_type: aaa"), "unknown dns_type"},
		{match("dns_type: 65536"), "from 0 to 65535"},
		{match("dns_name: .example.com"), `write "*.example.com"`},
		{match("dns_name: 'www.*.com'"), "a wildcard is a whole first label"},
		{match("dns_name: '*example.com'"), "a wildcard is a whole first label"},
		{match("dns_name: a..com"), "two dots"},
		{match("dns_name: 'a.com, b.com'"), "more than one name"},
		{match("dns_name: bücher.example"), "xn--"},
		{match(`dns_name: 'a\9'`), "a bad escape"},
		{match("dns_name: " + strings.Repeat("a", 64)), "the limit is 63"},
		{match("dns_name: " + strings.Repeat("a.", 128)), "the limit is 253"},
		{match("server_name: 'https://example.com/'"), "not a bare name"},
		{match("server_name: ."), "is empty"},
		{match("alpn: 'h3*'"), "list each protocol"},
		{match("payload: deadbeef"), "payload must be a mapping"},
		{match("payload: {offset: 1}"), "value is missing"},
		{match("payload: {offset: 1, contains: ff}"), "offset does not go with contains"},
		{match("payload: {contains: flood}"), "hex with two digits"},
		{match("payload: {value: " + strings.Repeat("ab", 65) + "}"), "must have 1 to 64"},
		{match("payload: [" + strings.Repeat("{value: ab}, ", 300) + "]"), "the limit is 256"},
		{match("unless: {ttl: 1}"), "it belongs beside match"},
		{rule("action: drop, unless: {}"), "unless is empty"},
		{rule("action: drop, timeout: 5s"), "timeout does not go with action drop"},
		{rule("action: reject, replies: any-port"), "replies does not go"},
		{rule("action: pass, replies: any"), "use same, any-port or any-host"},
		{rule("action: pass, police: {packets_per_second: 1, prefix: {ipv4: 24}}"), "prefix goes only with"},
		{rule("action: pass, police: {packets_per_second: 1, per: source, prefix: {ipv4: 24}}"), "unknown per"},
		{rule("action: pass, police: {packets_per_second: 1, per: src, prefix: 24}"), "{ipv4: 24, ipv6: 48}"},
		{rule("action: pass, police: {packets_per_second: 1, per: src, prefix: {ipv4: 33}}"), "from 0 to 32"},
		{rule("action: pass, police: {packets_per_second: 1, per: dst, ban: {set: s, for: 1m}}") + "\nsets: {s: {}}", "ban goes only with"},
		{rule("action: pass, police: {packets_per_second: 1, per: src, ban: {set: s}}") + "\nsets: {s: {}}", "for is missing"},
		{rule("action: pass, quic: {}"), "quic does not go"},
		{rule("action: balance, quic: {}, next_hops: {port: a, mac: 02-00-00-00-00-01}"), "server_id is missing"},
		{rule("action: balance, next_hops: {port: a, mac: 02-00-00-00-00-01, server_id: 01}"), "needs the key quic"},
		{rule("action: balance, quic: {server_id_length: 2}, next_hops: {port: a, mac: 02-00-00-00-00-01, server_id: 01}"), "the same length"},
		{rule("action: balance, quic: {}, next_hops: [&h {port: a, mac: 02-00-00-00-00-01, server_id: 01}, {<<: *h, port: b}]"), "duplicate server_id"},
		{head + "sets: {a/b: {}}", "cannot name a set"},
		{head + "sets: {feed: [10.0.0.1]}", "write {addresses: [192.0.2.0/24]}"},
		{head + "sets: [feed]", "sets must be a mapping"},
		{head + "sets: {feed: {addresses: 10.0.0.1/8}}", `set "feed": addresses 10.0.0.1/8 has host bits set`},
		{head + "non_udp: some", "use drop, pass or essential"},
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
			if _, err := Parse("f", []byte(head+"rules: [{action: pass, match: "+s.Rules[i].MatchText()+"}]")); err != nil && len(s.Sets)+len(s.Signatures) == 0 {
				t.Fatalf("rule %d does not read back: %v", i, err)
			}
			if r := &s.Rules[i].match.region; s.Rules[i].isPlain() && !r.empty() && !r.tests(dimApp) && !r.tests(dimOptionKind) {
				if facts := r.corner(false); s.Match(&facts) > i {
					t.Fatalf("rule %d misses its own corner", i)
				}
			}
		}
	})
}

// FuzzValue tries one value under each field. Its text must read back as the same.
func FuzzValue(f *testing.F) {
	for _, value := range []string{`*.a\.b\032.Example.`, "10.0.0.1-10.0.0.9", "h3", "type65", "0x10-99", "ef", "::1/128"} {
		for field := range fields {
			f.Add(uint8(field), value)
		}
	}
	f.Fuzz(func(t *testing.T, field uint8, value string) {
		const rule = head + "rules: [{action: pass, match: %s}]"
		s, err := Parse("f", fmt.Appendf(nil, rule, fmt.Sprintf("{%s: %q}", fieldKeys[int(field)%len(fieldKeys)], value)))
		if err != nil {
			return
		}
		text := s.Rules[0].MatchText()
		if again := mustParse(t, fmt.Sprintf(rule, text)).Rules[0].MatchText(); again != text {
			t.Errorf("%s came back as %s", text, again)
		}
	})
}

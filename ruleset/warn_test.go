package ruleset

import (
	"fmt"
	"strings"
	"testing"
)

func TestWarnings(t *testing.T) {
	const magic = "for want of a magic number"
	const limit = "pass,police:\t{packets_per_second:\t1}"
	const ban = "pass,police:\t{packets_per_second:\t1,per:\tsrc,ban:\t{set:\ta,for:\t1m}}"
	// Each rule is "action fields", on lines from 4.
	for _, c := range []struct {
		verdict string
		rules   []string
		want    string
	}{
		{"drop", []string{"pass src: 10.0.0.0/8", "drop src: 10.1.0.0/16, dst_port: 53"}, `5:3: rule "rule-2" is shadowed: rule "rule-1" (line 4) takes`},
		{"drop", []string{"drop src: 10.1.0.0/16", "pass src: 10.0.0.0/8"}, ""},
		{"drop", []string{"pass ", "pass class: quic"}, "shadowed"},
		{"drop", []string{"pass src: 0.0.0.0/0", "pass class: stun"}, ""},
		{"drop", []string{"pass src: 0.0.0.0/0", "pass dst: 10.0.0.1"}, "shadowed"},
		{"drop", []string{"pass vlan: 0-4095", "pass class: stun"}, ""},
		{"drop", []string{"pass from: inside", "pass from: outside", "drop vlan: 1"}, `(line 4) and rule "rule-2" (line 5) together take`},
		{"drop", []string{"pass dst_port: 1-5", "pass dst_port: 6-9", "drop dst_port: 3-7"}, "together"},
		{"drop", []string{"pass dst_port: 1-4", "pass dst_port: 6-9", "drop dst_port: 3-7"}, ""},
		{"drop", []string{"pass plus_role: initiator", "pass plus_role: responder", "drop class: plus"}, "together"},
		{"drop", []string{"pass class: spud", "drop spud_command: open"}, "shadowed"},
		{"drop", []string{"pass option_status: ok", "drop option_kind: 4"}, "shadowed"},
		{"drop", []string{"pass option_kind: 4", "drop option_kind: [4, 5]"}, ""},
		{"drop", []string{"pass option_kind: 0-255", "drop option_status: ok"}, ""},
		{"drop", []string{"pass class: quic, plus_role: initiator"}, "different classes"},
		{"drop", []string{"pass magic_type: 1, spud_command: ack"}, "different classes"},
		{"drop", []string{`pass src: 10.0.0.1, dst: "::1"`}, "different address families"},
		{"drop", []string{"pass umtp_command: data"}, "no port is bound to umtp"},
		{"drop", []string{"pass option_kind: 1"}, "padding"},
		{"drop", []string{"pass option_kind: 4, option_status: malformed"}, "only where option_status is ok"},
		{"drop", []string{`pass src: "::ffff:10.0.0.1"`}, "for IPv4 write 10.0.0.1"},

		{"drop", []string{"pass state: established", "forward,to:\tx class: quic"}, `applies its forward to only the first packet of each flow: rule "rule-1"`},
		{"drop", []string{"pass state: established", "pass,dscp:\t1 class: quic"}, "applies its dscp"},
		{"drop", []string{"pass state: established", "pass,dscp:\t1 state: new"}, ""},
		{"drop", []string{"pass state: established, from: outside", "pass,dscp:\t1 class: stun"}, ""},
		{"drop", []string{"pass state: established", "drop,mirror:\tx class: quic, state: new"}, ""},
		{"drop", []string{"pass state: established", limit + " class: stun"}, "applies its police"},

		{"pass", []string{"pass state: established", "drop src: 10.0.0.1"}, `5:3: rule "rule-2" does not stop a flood that has begun: rule "rule-1" (line 4)`},
		{"pass", []string{"pass state: established, from: outside", "reject src_set: a"}, "does not stop a flood"},
		{"pass", []string{"pass state: confirmed", "drop src: 10.0.0.1"}, ""},
		{"pass", []string{"drop src: 10.0.0.1", "pass state: established"}, ""},
		{"pass", []string{"pass state: established, dst_port: 1", "drop dst_port: 2"}, ""},
		{"pass", []string{"pass state: established", "drop from: outside"}, ""},
		{"pass", []string{"pass state: established", "drop protocol: tcp, dst_port: 22"}, ""},
		{"drop", []string{"pass state: established", limit + " state: new, from: outside"}, "does not limit a one-way flood"},
		{"drop", []string{"pass state: established", limit + " state: unconfirmed"}, "does not limit a one-way flood"},
		{"drop", []string{"pass state: established", limit + " state: new, from: inside"}, ""},
		{"drop", []string{"pass state: confirmed", limit + " state: unconfirmed"}, ""},
		{"drop", []string{"pass state: established", "drop state: confirmed"}, "shadowed"},
		{"drop", []string{"pass state: unconfirmed", "pass state: confirmed", "drop ttl: 1"}, "together"},

		{"drop", []string{"pass state: established", "pass from: inside, class: [quic, dns]"}, "use `app: quic`"},
		{"drop", []string{"pass class: quic", "pass dst_port: 443"}, ""},
		{"drop", []string{"pass class: quic", "pass app: quic"}, ""},
		{"drop", []string{"pass app: quic"}, ""},
		{"pass", []string{"pass class: quic"}, ""},

		{"drop", []string{ban + " state: confirmed"}, "the set a, which no rule uses"},
		{"drop", []string{"drop src_set: a", ban + " "}, "a forger can get any address banned"},
		{"drop", []string{"drop src_set: a", ban + " state: confirmed"}, ""},
		{"drop", []string{"drop,unless:\t{src_set:\tb} src_set: a", ban + " "}, ""},

		{"drop", []string{"pass protocol: tcp, state: new"}, "other protocols than UDP have only"},
		{"drop", []string{"pass protocol: icmp, dst_port: 1"}, "other protocols than UDP have only"},
		{"drop", []string{"pass ", "drop protocol: icmp", "drop protocol: any"}, ""},
		{"drop", []string{"pass protocol: any", "drop protocol: icmp"}, "shadowed"},
		{"drop", []string{"pass protocol: any, dst_port: 0-65535", "drop protocol: icmp"}, ""},
		{"drop", []string{"pass class: stun, app: ntp"}, "no packet of its class has its app"},
		{"drop", []string{"pass dns_type: a, app: ntp"}, "no packet of its class has its app"},
		{"drop", []string{"pass class: dns, app: mdns", "pass class: udp, app: quic"}, ""},
		{"drop", []string{"pass app: vxlan, message: request"}, "does not tell requests from responses"},
		{"drop", []string{"pass app: [vxlan, dns], message: request"}, ""},
		{"drop", []string{"pass length: 1-100", "drop length: 50, payload: {value: ff}"}, "shadowed"},
		{"drop", []string{"pass payload: {value: ff}", "drop length: 50", "drop payload: {value: fe}"}, ""},
		{"drop", []string{"pass dns_name: a.example", "drop dns_name: A.example., vlan: 1"}, "shadowed"},
		{"drop", []string{"pass server_name: a.example", "drop alpn: a.example"}, ""},
		{"drop", []string{"pass,unless:\t{ttl:\t9} dst_port: 1", "drop dst_port: 1"}, ""},
		{"drop", []string{"pass dst_port: 1", "drop,unless:\t{ttl:\t9} dst_port: 1"}, "shadowed"},
		{"drop", []string{"pass,unless:\t{ttl:\t1-9} ttl: 5"}, "its unless holds for every packet"},
		{"drop", []string{"pass,unless:\t{src_set:\ta} src_set: a"}, "its unless holds for every packet"},
		{"drop", []string{"pass,unless:\t{ttl:\t1-9} ttl: 50"}, "an unless that changes nothing"},
		{"drop", []string{"pass,unless:\t{option_kind:\t0} ttl: 50"}, "an unless that can never hold"},

		{"pass", []string{"pass dst_port: 6080, magic_type: 6080", "drop dst_port: 6080"}, `5:3: rule "rule-2" drops datagrams to port 6080 ` + magic},
		{"pass", []string{"pass class: magic", "reject dst_port: 6080"}, magic},
		{"pass", []string{"drop class: udp, dst_port: 6080"}, magic},
		{"pass", []string{"pass src_port: 7, class: magic", "drop src_port: 7"}, "from port 7"},
		{"drop", []string{"pass class: magic, dst_port: 7", "drop dst_port: 7", "pass from: inside"}, magic},
		{"drop", []string{"pass dst_port: 6080, magic_type: 6080"}, ""},
		{"drop", []string{"pass dst_port: 6080, magic_type: 6080", "drop dst_port: 6080", "pass dst_port: 53"}, ""},
		{"pass", []string{"drop dst_port: 6080"}, ""},
		{"pass", []string{"pass class: magic, dst: 10.0.0.1", "drop dst: 10.0.0.1"}, ""},
		{"pass", []string{"pass class: magic, dst_port: 1", "drop dst_port: 2"}, ""},
	} {
		source := "version: 1\ndefault: " + c.verdict + "\nrules:\n"
		for _, rule := range c.rules {
			action, match, _ := strings.Cut(rule, " ")
			source += "- {match: {" + match + "}, action: " + action + "}\n"
		}
		got := mustParse(t, source+"strict_flows: true\nsets: {a: {}, b: {}}").Warnings()
		if len(got) != int(bit(c.want != "")) || !strings.Contains(got.Error(), c.want) {
			t.Errorf("%s got %v\nwant %s", source, got, c.want)
		}
	}
}

func TestVLANWithoutStrictFlowsWarnsOnce(t *testing.T) {
	got := mustParse(t, head+"rules:\n- {action: pass, unless: {vlan: 1}}\n- {match: {vlan: 1}, action: drop}").Warnings()
	if len(got) != 1 || got[0].Line != 4 || !strings.Contains(got.Error(), "add `strict_flows: true`") {
		t.Errorf("got %v", got)
	}
}

// With two ports of eight values each, every datagram can be tried.
func TestShadowWarningsAreExact(t *testing.T) {
	shadowed := 0
	for seed := range uint64(200) {
		g := newMaker(seed, true)
		rules := makeRules(g, 12, func(g maker, _ int) slowMatch {
			m := slowMatch{}
			for _, key := range []string{"src_port", "dst_port", "dst_port"} {
				low := g.IntN(8)
				m[key] = append(m[key], fmt.Sprintf("%d-%d", low, low+g.IntN(8-low)))
			}
			return m
		})
		live := map[int]bool{}
		for n := range 64 {
			live[slowFirst(rules, slowDatagram{"src_port": {fmt.Sprint(n / 8)}, "dst_port": {fmt.Sprint(n % 8)}})] = true
		}
		warnings := mustParse(t, slowYAML(rules)).Warnings()
		shadowed += len(warnings)
		for i := range rules {
			if strings.Contains(warnings.Error(), fmt.Sprintf(`"r%d" is shadowed`, i)) == live[i] {
				t.Fatalf("rule %d is live: %v\n%s%v", i, live[i], slowYAML(rules), warnings)
			}
		}
	}
	if shadowed < 200 {
		t.Errorf("only %d rules were shadowed: the test shows little", shadowed)
	}
}

func TestNoLiveRuleIsCalledDead(t *testing.T) {
	for seed := range uint64(50) {
		g := newMaker(seed, true)
		rules := makeRules(g, 40, func(g maker, _ int) slowMatch { return g.rule(1 + g.IntN(3)) })
		warnings := mustParse(t, slowYAML(rules)).Warnings().Error()
		for range 300 {
			d := g.datagram(rules[g.IntN(len(rules))])
			if kinds := " " + strings.Join(d["option_kind"], " ") + " "; d["src_port"] == nil && d["protocol"][0] != "icmp" || strings.Contains(kinds, " 0 ") || strings.Contains(kinds, " 1 ") {
				continue // no such datagram is on a wire
			}
			if d.isUDP() && d["class"][0] != "udp" {
				d["app"] = d["class"]
			}
			if d.isUDP() && d["app"][0] != "dns" {
				d.remove("message")
			}
			if i := slowFirst(rules, d); strings.Contains(warnings, fmt.Sprintf(`: rule "r%d" is shadowed`, i)) || strings.Contains(warnings, fmt.Sprintf(`"r%d" can`, i)) {
				t.Fatalf("rule %d takes %v:\n%s", i, d, warnings)
			}
		}
	}
}

func TestWarningsSayWhenTheyGiveUp(t *testing.T) {
	// Each rule is alive, but only away from its corners.
	rules := []slowMatch{{"src_port": {"0", "65535"}}}
	for i := range 5000 {
		rules = append(rules, slowMatch{"src_port": {"0", fmt.Sprint(i + 2), "65535"}})
	}
	if got := mustParse(t, slowYAML(rules)).Warnings(); len(got) != 1 || !strings.Contains(got.Error(), "overlap too much") {
		t.Errorf("got %v", got)
	}
}

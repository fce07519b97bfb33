package dataplane

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"classifier/wire"
)

// modelRules is a ruleset as the model reads it.
type modelRules struct {
	rules                           []modelRule // the last is the default
	bindings                        map[uint16]string
	unconfirmed, confirmed, closing time.Duration
	strict, signature               bool
}

type modelRule struct {
	name, action  string
	match, unless map[string][]string
	hop, replies  string
	police        string // its `per`
	mirror, mark  bool
	timeout       time.Duration
}

const (
	modelRate  = 4
	modelBurst = time.Second
	modelDSCP  = 46
)

var modelListed = netip.MustParseAddr("198.51.100.7")

func (m modelRules) hasReplies() bool {
	return slices.ContainsFunc(m.rules, func(r modelRule) bool { return r.replies != "" })
}

// dependsOnOrder reports whether a packet's verdict may depend on an earlier packet of another flow.
func (m modelRules) dependsOnOrder() bool {
	return m.hasReplies() || slices.ContainsFunc(m.rules, func(r modelRule) bool { return r.police != "" })
}

func (m modelRules) first(fields map[string][]string) modelRule {
	holds := func(match map[string][]string) bool {
		for field, values := range match {
			if !slices.ContainsFunc(values, func(v string) bool { return slices.Contains(fields[field], v) }) {
				return false
			}
		}
		return true
	}
	return m.rules[slices.IndexFunc(m.rules, func(r modelRule) bool { return holds(r.match) && (r.unless == nil || !holds(r.unless)) })]
}

func (m modelRules) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "version: 1\ndefault: %s\nstrict_flows: %t\ntimeouts: {unconfirmed: %s, confirmed: %s, closing: %s}\nsets: {listed: {addresses: [%s]}}\n",
		m.rules[len(m.rules)-1].action, m.strict, m.unconfirmed, m.confirmed, m.closing, modelListed)
	if m.signature {
		b.WriteString("signatures: [{name: game, value: \"ffffffff54\"}]\n")
	}
	b.WriteString("bindings: [")
	for port, class := range m.bindings {
		fmt.Fprintf(&b, "{port: %d, class: %s},", port, class)
	}
	b.WriteString("]\nrules: [\n")
	for _, r := range m.rules[:len(m.rules)-1] {
		fmt.Fprintf(&b, "  %s,\n", r)
	}
	return b.String() + "]\n"
}

func (r modelRule) String() string {
	fields := func(match map[string][]string) (text string) {
		for _, field := range slices.Sorted(maps.Keys(match)) {
			text += fmt.Sprintf(`%s: ["%s"],`, field, strings.Join(match[field], `","`))
		}
		return "{" + text + "}"
	}
	text := fmt.Sprintf("{name: %s, action: %s, match: %s", r.name, r.action, fields(r.match))
	for _, key := range []struct {
		present bool
		text    string
	}{
		{r.unless != nil, "unless: " + fields(r.unless)},
		{r.action == "forward", "to: farm"},
		{r.action == "balance", fmt.Sprintf("next_hops: [{port: farm, mac: %q}]", r.hop)},
		{r.mirror, "mirror: farm"},
		{r.mark, fmt.Sprint("dscp: ", modelDSCP)},
		{r.police != "", fmt.Sprintf("police: {packets_per_second: %d, burst: %s, per: %s}", modelRate, modelBurst, strings.Replace(r.police, "src", "src, prefix: {ipv6: 128}", 1))},
		{r.timeout != 0, fmt.Sprint("timeout: ", r.timeout)},
		{r.replies != "", "replies: " + r.replies},
	} {
		if key.present {
			text += ", " + key.text
		}
	}
	return text + "}"
}

var testFields = map[string][]string{
	"from": {"inside", "outside"}, "state": {"new", "established", "confirmed", "unconfirmed"}, "vlan": {"0", "7"},
	"src": {"192.0.2.1", "2001:db8::1"}, "dst": {"198.51.100.7", "2001:db8::1"}, "src_port": {"1000", "2000"}, "dst_port": {"1000", "2000"},
	"class":         {"udp", "spud", "plus", "magic", "umtp", "quic", "stun", "dns"},
	"app":           {"unknown", "quic", "rtp", "stun", "dns", "spud"},
	"message":       {"request", "response"},
	"option_status": {"none", "ok", "malformed"}, "option_kind": {"2", "254"},
	"length": {"12", "13", "40"}, "src_set": {"listed"}, "dst_set": {"listed"}, "ttl": {"63", "64"},
}

// A rule has at most one of these, since no packet has two.
var testDetails = map[string][]string{
	"magic_type": {"0", "6080"}, "spud_command": wire.SPUDCommandNames[:], "spud_declaration": wire.SPUDDeclarationNames[:],
	"plus_role": wire.PLUSRoleNames[:], "umtp_command": {"data", "probe"}, "umtp_group": {"239.0.0.1", "239.0.0.2"},
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// randomTimeout ends a quarter past a second. On a clock of whole seconds, it then makes no
// difference that the engine may end a flow, or the wait for an answer, a little late.
func randomTimeout(r *rand.Rand, most int) time.Duration {
	return time.Duration(r.IntN(most))*time.Second + time.Second/4
}

func randomMatch(r *rand.Rand) map[string][]string {
	match, fields, count := map[string][]string{}, testFields, 1+r.IntN(2)
	if r.IntN(4) == 0 {
		fields, count = testDetails, 1
	}
	for range count {
		field := pick(r, slices.Sorted(maps.Keys(fields))...)
		match[field] = []string{pick(r, fields[field]...)}
	}
	return match
}

func randomRule(r *rand.Rand, name string) modelRule {
	seldom := func() bool { return r.IntN(8) == 0 }
	rule := modelRule{name: name, match: randomMatch(r), mirror: seldom()}
	rule.action = pick(r, "pass", "pass", "pass", "pass", "drop", "drop", "reject", "forward", "balance")
	if seldom() {
		rule.unless = randomMatch(r)
	}
	if rule.action == "drop" || rule.action == "reject" {
		return rule
	}
	if rule.mark = seldom(); r.IntN(4) == 0 {
		rule.police = pick(r, "flow", "rule", "src")
	}
	if rule.action == "balance" {
		rule.hop = pick(r, "02:ff:00:00:00:01", "02:ff:00:00:00:02")
	}
	if seldom() {
		rule.timeout = randomTimeout(r, 20)
	}
	if seldom() {
		rule.replies = pick(r, "any-port", "any-host")
	}
	return rule
}

func randomRules(r *rand.Rand, strict bool) modelRules {
	m := modelRules{
		bindings: map[uint16]string{}, strict: strict, signature: r.IntN(2) == 0,
		unconfirmed: randomTimeout(r, 10), confirmed: randomTimeout(r, 30), closing: randomTimeout(r, 4),
	}
	for _, port := range []uint16{1000, 2000} {
		if class := pick(r, "", "", "", "", "spud", "plus", "umtp", "dns"); class != "" {
			m.bindings[port] = class
		}
	}
	for i := range r.IntN(6) {
		m.rules = append(m.rules, randomRule(r, fmt.Sprint("r", i)))
	}
	m.rules = append(m.rules, modelRule{name: "default", action: pick(r, "pass", "pass", "drop")})
	return m
}

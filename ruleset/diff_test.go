package ruleset

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func diffLines(t *testing.T, old, new string) (lines []string) {
	for _, c := range Diff(mustParse(t, old), mustParse(t, new)) {
		lines = append(lines, c.String())
	}
	return lines
}

func TestDiff(t *testing.T) {
	got := diffLines(t, head+`rules:
- {name: a, action: pass}
- {name: b, action: pass}
- {match: {vlan: 1}, action: drop}
- {name: c, match: {dst_port: 53}, action: pass}
- {name: d, action: drop}`, head+`timeouts: {confirmed: 1h}
rules:
- {match: {vlan: 2}, action: drop}
- {name: b, action: pass}
- {name: c, match: {dst_port: [54, 53]}, action: pass, dscp: ef}
- {name: e, action: drop}
- {match: {vlan: 1}, action: drop}
- {name: a, action: pass}`)
	want := []string{
		`changed timeouts.confirmed: 2m -> 1h`,
		`removed rule "d": {match: {}, action: drop}`,
		`added rule "rule-1": {match: {vlan: 2}, action: drop}`,
		`changed rule "c": {match: {dst_port: 53}, action: pass} -> {match: {dst_port: 53-54}, action: pass, dscp: 46}`,
		`moved rule "c": 4 -> 3`,
		`added rule "e": {match: {}, action: drop}`,
		`moved rule "a": 1 -> 6`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func TestDiffSeesEverySetting(t *testing.T) {
	full := mustParse(t, everyKey)
	got := Diff(mustParse(t, head), full)
	// Beside the settings there are bindings, signatures, two sets and four rules.
	if want := len(full.settings()) + 8; len(got) != want {
		t.Errorf("%d changes, want %d: %v", len(got), want, got)
	}
}

func TestFingerprintAndDiffSeeEveryRuleKey(t *testing.T) {
	before := mustParse(t, everyKey)
	for _, edit := range [][2]string{
		{"from: inside", "from: outside"}, {"to: lan", "to: wan"}, {"mirror: tap", "mirror: lan"}, {"af41", "af42"},
		{"log: true", "log: false"}, {"every: 7", "every: 8"}, {"/no", "/yes"}, {"closed", "shut"}, {"weight: 3", "weight: 4"},
		{".0001", ".0002"}, {"port: lan", "port: wan"}, {"dscp: 0,", ""}, {"second: 10", "second: 11"},
		{"second: 20", "second: 21"}, {"burst: 1s", "burst: 2s"}, {"per: flow", "per: rule"},
		{"src_set: feed", "dst_set: feed"}, {"src_set: friends", "src_set: feed"}, {"timeout: 5s", "timeout: 6s"}, {"any-port", "any-host"},
		{"per: src, prefix: {ipv4: 24}, ban: {set: feed, for: 10m}", "per: dst, prefix: {ipv4: 24}"}, {"ipv4: 24", "ipv6: 24"},
		{"set: feed, for", "set: friends, for"}, {"for: 10m", "for: 11m"}, {"00a1", "00a2"}, {"config_id: 2", "config_id: 1"},
		{"*.example", "example"}, {"alpn: h3", "alpn: doq"}, {"offset: 11", "offset: 12"}, {"c0ffee", "c0ffef"},
	} {
		after := mustParse(t, strings.Replace(everyKey, edit[0], edit[1], 1))
		differing := 0
		for i := range after.Rules {
			differing += int(bit(after.Rules[i].Fingerprint != before.Rules[i].Fingerprint))
		}
		if changes := Diff(before, after); differing != 1 || len(changes) != 1 || changes[0].Kind != Changed {
			t.Errorf("%q: %d fingerprints differ, and the changes are %v", edit, differing, changes)
		}
	}
}

func TestLongListsAreShortened(t *testing.T) {
	list := func(from, to int) string {
		var hosts []string
		for i := from; i < to; i++ {
			hosts = append(hosts, fmt.Sprintf("10.0.%d.%d", i/100, i%100*2))
		}
		return "[" + strings.Join(hosts, ", ") + "]"
	}
	source := func(hosts string) string {
		return head + "sets: {s: {addresses: " + hosts + "}}\nrules: [{name: r, match: {src: " + hosts + "}, unless: {ttl: 1}, action: drop}]"
	}
	const common = "10.0.0.2, 10.0.0.4, 10.0.0.6, 10.0.0.8, 10.0.0.10, 10.0.0.12, 10.0.0.14, and 4992 more]"
	got := diffLines(t, source(list(0, 5000)), source(list(1, 5001)))
	want := []string{
		"changed sets.s: {addresses: [10.0.0.0, " + common + "} -> {addresses: [10.0.50.0, " + common + "}",
		`changed rule "r": {match: {src: [10.0.0.0, ` + common + "}, unless: {ttl: 1}, action: drop} -> " +
			"{match: {src: [10.0.50.0, " + common + "}, unless: {ttl: 1}, action: drop}",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%.1000s", strings.Join(got, "\n"))
	}
	r := &mustParse(t, source(list(0, 5000))).Rules[0]
	if got := r.ShortMatchText(); got != "{src: [10.0.0.0, "+common+"} unless {ttl: 1}" {
		t.Errorf("ShortMatchText is %.1000s", got)
	}
	if r.MatchText() != "{src: "+list(0, 5000)+"}" {
		t.Error("MatchText is not the whole list")
	}
}

// Counters and policers outlive an upgrade by their rules' fingerprints.
func TestFingerprintsNeverChange(t *testing.T) {
	s, err := Load("testdata/fingerprints.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var got []uint64
	for _, r := range s.Rules {
		got = append(got, r.Fingerprint)
	}
	want := []uint64{
		0xfa78b8e613389be7, 0x1760bd94877448b3, 0xbe6294e8b590086d, 0xb8d510f82437901d, 0x8b74b6405d260955, 0x8c04aaac71b9b485, 0x1295b589cf3cf705,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %#x", got)
	}
}

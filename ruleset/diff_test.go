package ruleset

import (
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
	if want := len(full.settings()) + 3; len(got) != want {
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

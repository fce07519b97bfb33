package ctl

import (
	"fmt"
	"strings"
	"testing"

	"classifier/api"
	"classifier/api/apitest"
	"classifier/dataplane"
	"classifier/internal/app"
	"classifier/wire"
)

// crowded is an appliance with more of everything than a screen holds.
func crowded() (now sample, r rates) {
	const many = 123_456_789
	now.Healthy, now.DropMeanings = true, map[string]string{"tx-refused": dataplane.DropTxRefused.Meaning(), "rule": dataplane.DropRule.Meaning()}
	now.Counters.Drops = map[string]uint64{"tx-refused": 2 * many, "rule": many}
	now.Ports = []dataplane.PortStatus{{Name: "lan"}, {Name: "wan"}}
	for _, name := range wire.ClassNames() {
		now.Counters.Classes = append(now.Counters.Classes, dataplane.ClassCount{Class: name, Passed: many})
	}
	for _, name := range app.Names() {
		now.Counters.Apps = append(now.Counters.Apps, dataplane.AppCount{App: name, Passed: many})
	}
	r.TopPassed, r.TopDropped = &api.Talkers{By: "src"}, &api.Talkers{By: "src"}
	for i := range 16 {
		count := dataplane.RuleCount{Name: fmt.Sprint("rule-", i, strings.Repeat("長", 40)), Action: "pass", Traffic: dataplane.Traffic{Packets: many}}
		now.rules, now.Lcores = append(now.rules, api.Rule{RuleCount: count}), append(now.Lcores, dataplane.LcoreStatus{Lcore: i, Stalled: i == 15})
		r.TopPassed.Top = append(r.TopPassed.Top, api.TalkerRates{Key: fmt.Sprint("198.51.100.", 100+i)})
		r.TopDropped.Top = append(r.TopDropped.Top, api.TalkerRates{Key: fmt.Sprint("203.0.113.", 100+i)})
	}
	return now, r
}

func TestTopFitsTheScreen(t *testing.T) {
	for room, wanted := range map[screen][]string{
		{width: 80, height: 23}:   {"wan", "rule-1", "magic", "198.51.100.101", "203.0.113.101", "STALLED", "tx-refused", "the port is down"},
		{width: 60, height: 12}:   {"lan", "rule-0"},
		{width: 200, height: 130}: {"rule-15", "gtp-u", "bittorrent", "203.0.113.115"},
		{}:                        {"rule-15" + strings.Repeat("長", 40), "bittorrent", dataplane.DropTxRefused.Meaning()},
	} {
		var out strings.Builder
		now, r := crowded()
		printRates(&out, now, r, room)
		lines := strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
		fits := room.height == 0 || len(lines) <= room.height
		for _, line := range lines {
			fits = fits && (room.width == 0 || columns(line) <= room.width)
		}
		for _, words := range wanted {
			if !fits || !strings.Contains(out.String(), words) {
				t.Errorf("%+v should fit and show %q:\n%s", room, words, &out)
				break
			}
		}
	}
}

// The test's server takes no samples, as one with top_talkers off.
func TestTopWorksWithoutTalkers(t *testing.T) {
	s := apitest.Serve(t, apitest.Rules(1), nil)
	var out strings.Builder
	client := newClient(s.URL, s.Token, nil)
	if err := client.Top(t.Context(), &out, TopOptions{Interval: 1, Count: 1}); err != nil || !strings.Contains(out.String(), "\nntp ") {
		t.Errorf("%v:\n%s", err, &out)
	}
	if err := client.Top(t.Context(), &out, TopOptions{Interval: 1, Count: 1, By: "dst"}); err == nil {
		t.Error("it does not say why there are no talkers, though they were asked for")
	}
}

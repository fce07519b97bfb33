package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"classifier/api"
	"classifier/api/apitest"
)

const blocklist = `version: 1
default: pass
sets: {feed: {}}
rules:
  - {name: listed, match: {src_set: feed}, action: drop}
`

func TestCtlChangesASetThatOutlivesACrash(t *testing.T) {
	o := operate(t, blocklist, "", outboundFrame(1, nil))
	for name, content := range map[string]string{"feed.txt": "; a feed\n203.0.113.0/24 ; why\n2001:db8::1\n", "empty.txt": "", "error.html": "<html>\n"} {
		apitest.Write(t, filepath.Join(o.dir, name), content)
	}
	o.ctl(0, `feed has 2 elements: 2 added, 0 removed`, "set", "load", "feed", "feed.txt")
	o.ctl(1, `^empty.txt: .*--allow-empty`, "set", "load", "feed", "empty.txt")
	o.ctl(1, `^error.html: line 1: .*error page`, "set", "load", "feed", "error.html", "--allow-empty")
	o.ctl(1, `there is no set "fed"`, "set", "load", "fed", "feed.txt")
	o.ctl(0, `4 elements: 2 added`, "set", "add", "feed", "192.0.2.9", "192.0.2.10", "--ttl", "1h")
	o.ctl(2, `not an address`, "set", "add", "feed", "192.0.2")
	o.ctl(0, `1 removed`, "set", "remove", "feed", "192.0.2.10")

	o.kill()
	o.appliance = start(t, o.dir)
	o.ctl(0, `feed +3 +0 +3 +0 `, "set", "list")
	listing := o.ctl(0, `^192.0.2.9 +# api, \w+ left\n203.0.113.0/24 +# api\n2001:db8::1 +# api\n$`, "set", "list", "feed")
	o.ctl(0, `^\{"address":"192.0.2.9","origin":"api","expires":.*\}\nThere are more`, "set", "list", "feed", "--limit", "1", "--json")
	o.ctl(0, `is in feed, as 203.0.113.0/24 \(api\)`, "set", "test", "feed", "203.0.113.7")
	o.ctl(1, `is not in feed`, "set", "test", "feed", "192.0.2.10")

	o.ctl(0, `0 elements`, "set", "clear", "feed")
	apitest.Write(t, filepath.Join(o.dir, "listing.txt"), listing)
	o.ctl(0, `3 elements`, "set", "load", "feed", "listing.txt")
	o.ctl(0, `0 elements`, "set", "load", "feed", "empty.txt", "--allow-empty")
	o.ctl(0, `^GENERATION.*\n +1 .*\n$`, "history")
	o.stop()
}

func TestCtlShortensLongLists(t *testing.T) {
	var list []string
	for n := range 5000 {
		list = append(list, fmt.Sprintf("2001:db8:%x::1", n+1))
	}
	long := blocklist + "  - {match: {src: [" + strings.Join(list, ", ") + "]}, unless: {src_set: feed}, action: drop}\n"
	o := operate(t, blocklist, "", outboundFrame(1, nil))
	apitest.Write(t, filepath.Join(o.dir, "long.yaml"), long)
	for _, args := range [][]string{{"diff", "long.yaml"}, {"apply", "long.yaml"}, {"rules"}} {
		if out := o.ctl(0, `more\]\},? unless`, args...); len(out) > 2000 {
			t.Errorf("%s prints %d bytes", args[0], len(out))
		}
	}
	o.ctl(0, list[len(list)-1], "rules", "--json")
	o.stop()
}

// ruleHits returns the packets that a rule has decided.
func ruleHits(o operator, rule string) uint64 {
	return apitest.JSON[api.RuleList](o.client(), "GET /v1/rules?search="+rule, "").Rules[0].Packets
}

func TestSetTakesEffectOnALiveFlow(t *testing.T) {
	o := operate(t, blocklist, ",infinite_rx=1", outboundFrame(1, nil))
	only := func(rule, other string) {
		t.Helper()
		// Only the last round counts, by when the burst that was in flight at the change is over.
		var before uint64
		for range 3 {
			before = ruleHits(o, other)
			hits := ruleHits(o, rule)
			eventually(t, rule+" to match", func() bool { return ruleHits(o, rule) > hits })
		}
		if after := ruleHits(o, other); after != before {
			t.Fatalf("%s went on to decide %d packets", other, after-before)
		}
	}
	only("default", "listed")
	o.ctl(0, "1 added", "set", "add", "feed", "192.0.2.0/24")
	only("listed", "default")
	o.ctl(0, "1 removed", "set", "remove", "feed", "192.0.2.0/24")
	only("default", "listed")

	o.ctl(0, "1 added", "set", "add", "feed", "192.0.2.1")
	o.kill()
	o.appliance = start(t, o.dir)
	if only("listed", "default"); ruleHits(o, "default") != 0 {
		t.Errorf("after a crash, %d packets passed before the set was back", ruleHits(o, "default"))
	}
	o.stop()
}

func TestBanOutlivesACrash(t *testing.T) {
	const policed = "  - {name: policed, action: pass, police: {packets_per_second: 10, per: src, ban: {set: feed, for: 1h}}}\n"
	o := operate(t, blocklist+policed, ",infinite_rx=1", outboundFrame(1, nil))
	eventually(t, "the ban to be stored", func() bool {
		_, err := os.Stat(filepath.Join(o.dir, "state/sets/feed.bans"))
		return err == nil
	})
	o.kill()
	o.appliance = start(t, o.dir)
	eventually(t, "the ban to match", func() bool { return ruleHits(o, "listed") > 0 })
	if n := ruleHits(o, "policed"); n != 0 {
		t.Errorf("%d packets reached the policer", n)
	}
	o.ctl(0, `as 192.0.2.1 \(ban, \w+ left\)`, "set", "test", "feed", "192.0.2.1")
	o.stop()
}

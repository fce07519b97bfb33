package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"classifier/api"
	"classifier/api/apitest"
	"classifier/capture"
)

// The last release is built from git's history, and writes its files afresh in
// each run. Saved flows expire, so files that were checked in would soon prove nothing.
var buildRelease = sync.OnceValues(func() (source string, err error) {
	out, err := exec.Command("../../scripts/release.sh").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", errNoHistory, out)
	}
	build := exec.Command("go", "build", "-trimpath", "-ldflags=-w", "-buildvcs=false", "-o", binary+"-release", "./cmd/classifier")
	build.Dir = strings.TrimSpace(string(out))
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return build.Dir, nil
})

var errNoHistory = errors.New("the last release's source cannot be had")

// lastRelease returns the binary and the source of the release that users upgrade from.
func lastRelease(t *testing.T) (program, source string) {
	t.Helper()
	source, err := buildRelease()
	if errors.Is(err, errNoHistory) && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	must(t, err)
	return binary + "-release", source
}

func startRelease(t *testing.T, dir string) *appliance {
	t.Helper()
	program, _ := lastRelease(t)
	return startCommand(t, dir, exec.Command(program, "run", "--config", "config.yaml"))
}

// lasting is a firewall whose flows outlive any pause of a busy machine.
func lasting(n int) string {
	return "timeouts: {unconfirmed: 1h, confirmed: 2h}\nbindings: [{port: 9000, class: umtp}]\n" + firewall + fmt.Sprintf("  - {name: change-%d, action: drop}\n", n)
}

// keptOfFlows describes each flow by all that a restart keeps of it.
func keptOfFlows(a *appliance) (flows []string) {
	for _, f := range apitest.JSON[api.FlowPage](a.client(), "GET /v1/flows?limit=10000", "").Flows {
		flows = append(flows, fmt.Sprintln(f.Src, f.SrcPort, f.Dst, f.DstPort, f.Class, f.Rule, f.State, f.Tube, f.TubeState, f.Token,
			f.Forward, f.Reverse, f.Started.UnixMilli(), f.Expires.UnixMilli()))
	}
	slices.Sort(flows)
	return flows
}

func TestTheLastReleasesStateFolderOpensWhole(t *testing.T) {
	t.Parallel()
	const flows = 400
	config := small + served + "ports: [{name: lan, zone: inside, peer: lan, device: \"net_pcap0,rx_pcap=in.pcap,tx_pcap=out.pcap\"}]\n"
	dir := folder(t, "rules.yaml", lasting(1), "config.yaml", config)
	traffic := generate(t, capture.Spec{Flows: flows, IPv6: 0.5, Replies: true, Packets: flows * 3 / 2}) // half are confirmed
	writeFrames(t, filepath.Join(dir, "in.pcap"), traffic)

	old := startRelease(t, dir)
	eventually(t, "the traffic", func() bool { return old.status().Ports[0].Tx.Packets >= uint64(len(traffic)) })
	old.ok("PUT", "/v1/ruleset?comment=second", lasting(2), nil)
	old.ok("PUT", "/v1/ruleset?confirm=1h", lasting(3), nil)
	history, before := apitest.JSON[api.History](old.client(), "GET /v1/ruleset/history", ""), keptOfFlows(old)
	if log := old.stop(); len(before) != flows || len(history.Generations) != 3 {
		t.Fatalf("the last release has %d flows and %d generations:\n%s", len(before), len(history.Generations), log)
	}

	writeFrames(t, filepath.Join(dir, "in.pcap"), nil)
	a := start(t, dir)
	if a.token != old.token || a.client().Ruleset() != lasting(3) {
		t.Errorf("the token or the ruleset changed; the ruleset is:\n%s", a.client().Ruleset())
	}
	if got := apitest.JSON[api.History](a.client(), "GET /v1/ruleset/history", ""); !reflect.DeepEqual(got, history) {
		t.Errorf("the history is %+v, want %+v", got, history)
	}
	if after := keptOfFlows(a); !slices.Equal(after, before) {
		lost := slices.DeleteFunc(before, func(f string) bool { return slices.Contains(after, f) })
		t.Errorf("%d flows came back, and %d were lost or changed, such as %q; the first now is %q", len(after), len(lost), lost[:min(1, len(lost))], after[:min(1, len(after))])
	}
	a.ok("POST", "/v1/ruleset/confirm", "", nil)
	if a.ok("POST", "/v1/ruleset/rollback?generation=2", "", nil); a.client().Ruleset() != lasting(2) {
		t.Errorf("the rollback gave:\n%s", a.client().Ruleset())
	}
	a.stop()
}

// An upgrade goes one node at a time, so both releases must share the prefix meanwhile.
func TestTheLastReleasesEtcdPrefixOpensWhole(t *testing.T) {
	t.Parallel()
	lastRelease(t)
	etcd := apitest.StartEtcd(t, "", "")
	node := func(name string) string {
		return folder(t, "rules.yaml", lasting(1), "config.yaml", small+served+quietPort+fmt.Sprintf("etcd: {endpoints: [%q], node: %s}\n", etcd.URL, name))
	}
	says := func(a *appliance, path, words string) {
		t.Helper()
		eventually(t, path+" to have "+words, func() bool { _, reply := a.call("GET", path, ""); return strings.Contains(reply, words) })
	}
	const joined = "classifier_fleet_connected 1"
	oldDir := node("before")
	old := startRelease(t, oldDir)
	says(old, "/metrics", joined)
	old.ok("PUT", "/v1/ruleset", lasting(2), nil)
	old.stop()

	a := start(t, node("after"))
	says(a, "/v1/ruleset", lasting(2))
	says(a, "/v1/fleet", `"before"`)
	old = startRelease(t, oldDir)
	says(a, "/metrics", joined)
	a.ok("PUT", "/v1/ruleset", lasting(3), nil)
	says(old, "/v1/ruleset", lasting(3))
	old.stop()

	upgraded := start(t, oldDir)
	says(upgraded, "/metrics", joined)
	upgraded.ok("PUT", "/v1/ruleset", lasting(4), nil)
	says(a, "/v1/ruleset", lasting(4))
	upgraded.stop()
	a.stop()
}

func TestTheLastReleasesRulesetsGiveTheSameVerdicts(t *testing.T) {
	t.Parallel()
	program, source := lastRelease(t)
	files, err := filepath.Glob(filepath.Join(source, "examples", "*.yaml"))
	must(t, err)
	dir := folder(t)
	writeFrames(t, filepath.Join(dir, "in.pcap"), generate(t, capture.Spec{Flows: 100, Packets: 400, IPv6: 0.5, Replies: true}))
	verdicts := func(program, ruleset string) (all []string) {
		out, err := exec.Command(program, "classify", filepath.Join(dir, "in.pcap"), "--ruleset", ruleset,
			"--inside", "192.0.2.0/24", "--inside", "2001:db8:1::/48", "--packets", "--json").Output()
		if err != nil {
			t.Fatalf("%s on %s: %v", program, ruleset, err)
		}
		for line := range strings.Lines(string(out)) {
			var p struct{ Class, Verdict, Rule, State string }
			must(t, json.Unmarshal([]byte(line), &p))
			all = append(all, fmt.Sprint(p))
		}
		return all
	}
	rulesets := 0
	for _, file := range files {
		if strings.HasPrefix(filepath.Base(file), "config-") {
			if _, stderr, status := classifier(t, dir, "check", file); status != 0 {
				t.Errorf("%s: %s", file, stderr)
			}
			continue
		}
		rulesets++
		want, got := verdicts(program, file), verdicts(binary, file)
		for i := range want {
			if len(got) != len(want) || got[i] != want[i] {
				t.Errorf("%s, frame %d: got %v, want %s", file, i+1, got[min(i, len(got)):min(i+1, len(got))], want[i])
				break
			}
		}
	}
	if rulesets < 10 {
		t.Errorf("the last release has only %d example rulesets", rulesets)
	}
}

package e2e

import (
	"encoding/hex"
	"encoding/json"
	"iter"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"classifier/api"
	"classifier/api/apitest"
	"classifier/internal/flood"
	"classifier/wire"
)

const guarded = `# My own words.
version: 1
default: pass
rules:
  # Port 7 is noisy.
  - {name: noisy, match: {src_port: 7}, action: drop}
`

func TestTopTalkersShowPassedAndDroppedTraffic(t *testing.T) {
	// The capture repeats every four frames, so a sampler with a fixed step would go wrong.
	o := operate(t, guarded, ",infinite_rx=1", outboundFrame(7, nil), outboundFrame(8, nil), outboundFrame(7, nil), outboundFrame(7, nil))
	top := func(query string) (reply api.Talkers) {
		o.ok("GET", "/v1/top?"+query, "", &reply)
		return reply
	}
	var ports api.Talkers
	eventually(t, "three quarters of the packets to come from port 7", func() bool {
		ports = top("by=src_port")
		return ports.Total.Samples > 3000 && len(ports.Top) == 2 && math.Abs(ports.Top[0].PacketsPerSecond/ports.Total.PacketsPerSecond-0.75) < 0.03
	})
	if first := ports.Top[0]; first.Key != "7" || math.Round(first.BytesPerSecond/first.PacketsPerSecond) != float64(len(outboundFrame(7, nil))) {
		t.Errorf("%+v", ports)
	}
	for query, want := range map[string]string{
		"by=src&verdict=drop": "192.0.2.1", "by=src_port&verdict=pass": "8", "by=rule&verdict=drop": "noisy", "by=dst_prefix&ipv4_prefix=16": "198.51.0.0/16",
	} {
		if got := top(query).Top; len(got) != 1 || got[0].Key != want {
			t.Errorf("%s: %+v", query, got)
		}
	}
	o.client().Refused(400, "src_prefix", "GET /v1/top?by=colour", "")
	o.ctl(1, "add `baseline: true`", "suggest")
	o.stop()
}

func TestCtlTriesARulesetAndChangesNothing(t *testing.T) {
	o := operate(t, guarded, ",infinite_rx=1", outboundFrame(7, nil), outboundFrame(8, nil), outboundFrame(9, nil), outboundFrame(9, nil))
	apitest.Write(t, filepath.Join(o.dir, "new.yaml"), "version: 1\ndefault: pass\nsets: {fresh: {}}\nrules: [{name: nine, match: {src_port: 9}, unless: {src_set: fresh}, action: drop}]\n")
	apitest.Write(t, filepath.Join(o.dir, "bad.yaml"), "version: 1\ndefault: maybe\n")
	o.ctl(1, `^bad.yaml:2:10: `, "try", "bad.yaml")
	o.ctl(2, `from 1s`, "try", "new.yaml", "--duration", "1h")

	var tried api.Tried
	eventually(t, "a try with enough samples", func() bool {
		must(t, json.Unmarshal([]byte(o.ctl(0, "", "try", "new.yaml", "--duration", "1s", "--json")), &tried))
		return len(tried.Changes) == 2 && math.Abs(tried.Changes[0].Share-0.5) < 0.05 && math.Abs(tried.Changes[1].Share-0.25) < 0.05
	})
	if c := tried.Changes[0]; c.Effect != "dropped" || c.Rule != "nine" || c.RunningRule != "default" || len(c.Examples) != 1 || c.Examples[0].Src != "192.0.2.1:9" {
		t.Errorf("%+v", c)
	}
	o.ctl(0, `(?s)removed rule "noisy".*\npassed +default +noisy .*192.0.2.1:7 > 198.51.100.7:1402 on lan.*nothing was applied`, "try", "new.yaml", "--duration", "1s")
	o.ctl(0, `^GENERATION.*\n +1 .*\n$`, "history")
	o.client().Want(404, "GET /v1/sets/fresh", "")

	// A change of ruleset ends a try, and so does a stop.
	for _, end := range []func(){func() { o.ctl(0, "Generation 2", "apply", "new.yaml") }, func() { o.stop() }} {
		tries, ended := strings.Count(o.log(), "ruleset tried"), make(chan int)
		go func() {
			status := 0
			if reply, err := o.client().Try("POST /v1/ruleset/try?duration=1m", guarded); err == nil {
				status = reply.StatusCode
			}
			ended <- status
		}()
		eventually(t, "the try to start", func() bool { return strings.Count(o.log(), "ruleset tried") > tries })
		o.client().Refused(409, "being tried", "POST /v1/ruleset/try", guarded)
		end()
		if status := <-ended; status == http.StatusOK {
			t.Error("the try ran to its end")
		}
	}
}

func firstFrames(frames iter.Seq[[]byte], n int) (first [][]byte) {
	for frame := range frames {
		if first = append(first, frame); len(first) == n {
			break
		}
	}
	return first
}

func TestCtlSuggestsARuleAndAppliesItForATime(t *testing.T) {
	attack, err := flood.Frames("ssdp", 2)
	must(t, err)
	dir := folder(t, "rules.yaml", guarded, "config.yaml", small+served+`baseline: {packets: 5000}
top_talkers: false
lcores: [0, 0]
ports: [{name: wan, peer: wan, device: "net_pcap0,rx_pcap=in.pcap,infinite_rx=1"}]
`)
	frames := slices.Concat(firstFrames(flood.Normal(1), 1000), firstFrames(attack, 1000))
	writeFrames(t, filepath.Join(dir, "in.pcap"), frames)
	o := operator{start(t, dir), dir}
	o.client().Refused(409, "top_talkers: false", "GET /v1/top", "")

	var s api.Suggestion
	eventually(t, "a suggestion", func() bool {
		status, reply := o.call("POST", "/v1/suggest?duration=1s", "")
		return status == http.StatusOK && json.Unmarshal([]byte(reply), &s) == nil && len(s.Rules) > 0 && s.FloodShare > 0.99
	})
	if s.Baseline.Dropped > 0 || s.Baseline.Of == 0 {
		t.Errorf("%+v", s)
	}
	o.ctl(0, `^GENERATION.*\n +1 .*\n$`, "history")

	o.client().Refused(400, "does not drop", "POST /v1/suggest/apply", `{"rules": ["{action: pass}"]}`)
	var rules api.SuggestedRules
	for _, rule := range s.Rules {
		rules.Rules = append(rules.Rules, rule.YAML)
	}
	body, _ := json.Marshal(rules)
	o.ok("POST", "/v1/suggest/apply?for=1h", string(body), nil)
	o.ctl(0, `(?s)^# My own words.*name: `+s.Rules[0].Name+`.*\n  # Port 7 is noisy.\n  - \{name: noisy`, "show")
	for n, frame := range frames {
		var p wire.Packet
		if p.Parse(frame, len(frame), wire.LinkEthernet); n%50 == 0 && p.HasPorts {
			var answer api.Answer
			if o.ok("POST", "/v1/explain", `{"frame": "`+hex.EncodeToString(frame)+`"}`, &answer); (answer.Rule != "default") != (n >= 1000) {
				t.Errorf("frame %d takes rule %s", n, answer.Rule)
			}
		}
	}
	o.ctl(0, `has 0 packets`, "suggest", "--forget")

	// The rules outlast a crash, and still end with the user's own text.
	o.kill()
	o.appliance = start(t, dir)
	o.ctl(0, s.Rules[0].Name, "rules")
	o.ctl(0, `Generation 3 runs`, "rollback")
	o.ok("POST", "/v1/suggest/apply?for=1s", string(body), nil)
	eventually(t, "the rule to end", func() bool { return strings.Contains(o.log(), "origin=unconfirmed") && o.client().Ruleset() == guarded })
	o.stop()

	must(t, filepath.WalkDir(filepath.Join(dir, "state"), func(path string, _ os.DirEntry, err error) error {
		if content, _ := os.ReadFile(path); strings.Contains(string(content), "\x07example\x03com") {
			t.Errorf("%s holds a packet", path)
		}
		return err
	}))
}

package e2e

import (
	"encoding/hex"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"classifier/api"
	"classifier/api/apitest"
	"classifier/dataplane"
	"classifier/wire"
)

// operator runs ctl against one appliance.
type operator struct {
	*appliance
	dir string
}

// ctl runs a command that must end with the status, and print what matches the pattern.
func (o operator) ctl(status int, pattern string, args ...string) string {
	o.t.Helper()
	stdout, stderr, got := classifier(o.t, o.dir, append([]string{"ctl", "--config", "config.yaml", "--url", o.url}, args...)...)
	if got != status || !regexp.MustCompile(pattern).MatchString(stdout+stderr) {
		o.t.Fatalf("ctl %q: exit status %d, want %d and %q:\n%s%s", args, got, status, pattern, stdout, stderr)
	}
	return stdout
}

// operate starts an appliance whose inside port gets the frames, once or for ever.
func operate(t *testing.T, rules, deviceArgs string, frames ...[]byte) operator {
	dir := folder(t, "rules.yaml", rules, "config.yaml", small+served+`ports:
  - {name: lan, zone: inside, peer: wan, device: "net_pcap0,rx_pcap=in.pcap`+deviceArgs+`"}
  - {name: wan, zone: outside, peer: lan, device: "net_pcap1,tx_pcap=/dev/null"}
`)
	writeFrames(t, filepath.Join(dir, "in.pcap"), frames)
	o := operator{start(t, dir), dir}
	eventually(t, "the frames", func() bool { return o.status().Ports[0].Rx.Packets >= uint64(len(frames)) })
	return o
}

func outboundFrame(srcPort uint16, payload []byte) []byte {
	src, dst := netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), srcPort), netip.MustParseAddrPort("198.51.100.7:1402")
	return wire.Datagram{Src: src, Dst: dst, Payload: payload}.AppendFrame(nil)
}

func TestCtlChangesRules(t *testing.T) {
	o := operate(t, firewall, "", outboundFrame(1, nil))
	edited := strings.Replace(firewall, "rules:\n", "rules:\n  - {name: block, match: {dst_port: 1402}, action: drop}\n", 1)
	apitest.Write(t, filepath.Join(o.dir, "new.yaml"), edited)
	apitest.Write(t, filepath.Join(o.dir, "bad.yaml"), "version: 1\ndefault: maybe\n")
	shows := func(want string, args ...string) {
		t.Helper()
		if got := o.ctl(0, "", append([]string{"show"}, args...)...); got != want {
			t.Fatalf("it shows %s", got)
		}
	}

	o.ctl(1, `^bad.yaml:2:10: `, "apply", "bad.yaml")
	o.ctl(1, `^\{"error":.*"problems":\[\{"line":2,"column":10`, "diff", "bad.yaml", "--json")
	digest := regexp.MustCompile(`--if-match (\w+)`).FindStringSubmatch(o.ctl(0, `added rule "block"(?s).*--if-match`, "diff", "new.yaml"))[1]
	shows(firewall)
	o.ctl(0, `Generation 2 runs.\n.*undoes itself in`, "apply", "new.yaml", "--if-match", digest, "--confirm", "1h", "--comment", "too loud")
	o.ctl(0, `undoes itself in`, "status")
	o.ctl(0, `Generation 2 is confirmed`, "confirm")
	o.ctl(1, `changed since you read it`, "apply", "rules.yaml", "--if-match", digest)
	o.ctl(0, `1 +block +drop +0 .*dst_port: 1402.*\n.*\n3 +outbound +pass +1 `, "rules")
	o.ctl(0, `2 .* api +127.0.0.1 +3 +too loud\n +1 .* file`, "history")
	shows(firewall, "1")
	o.ctl(0, `removed rule "block"`, "rollback")
	o.ctl(0, `Generation 4 runs`, "rollback", "2")
	shows(edited)
	o.ctl(0, `^\{"version":1,"default":"drop"`, "show", "--json")
	o.ctl(0, `"generation":5`, "reload", "--json")
	o.ctl(1, `not in a fleet`, "fleet")
	o.ctl(1, `not this appliance's`, "status", "--token-file", filepath.Join(folder(t, "token", "wrong"), "token"))
	o.stop()
	o.ctl(1, `nothing listens at`, "status")
}

func TestCtlShowsFlowsAndExplains(t *testing.T) {
	open := wire.AppendSPUD(nil, 0x11, wire.SPUDOpen, 0)
	o := operate(t, firewall, "", outboundFrame(1, open), outboundFrame(2, make([]byte, 500)), outboundFrame(3, nil))
	o.ctl(0, `Healthy(?s).*3 of 10,000 flows.*lan +inside +wan .*udp +2 +0\nspud +1 +0`, "status")
	o.ctl(0, `spud +192.0.2.1:1 +198.51.100.7:1402 +unconfirmed +outbound .*tube 0000000000000011 opening`, "flows")
	o.ctl(0, `There are more`, "flows", "--limit", "2")
	o.ctl(0, `ID .*\n\S+ +udp +unknown +192.0.2.1:2 `, "flows", "top")
	o.ctl(0, `192.0.2.1 +3 +3 `, "flows", "top", "--group", "src")
	o.ctl(2, `must be one of`, "flows", "--class", "qiuc")
	o.ctl(0, `^\{"time":.*"rx_packets":\{"lan":`, "top", "--count", "1", "--json")

	ack := []string{"explain", "--from", "outside", "--src", "198.51.100.7:1402", "--dst", "192.0.2.1:1",
		"--payload", hex.EncodeToString(wire.AppendSPUD(nil, 0x11, wire.SPUDAck, 0))}
	before := o.ctl(0, "", "flows", "--class", "spud", "--json")
	o.ctl(0, `Verdict +pass\nRule +replies(?s).*Class +spud.*established`, ack...)
	var was, is dataplane.Flow
	must(t, json.Unmarshal([]byte(before), &was))
	must(t, json.Unmarshal([]byte(o.ctl(0, "", "flows", "--class", "spud", "--json")), &is))
	if is.TubeState != was.TubeState || is.Reverse != was.Reverse {
		t.Errorf("explain changed the flow to %+v", is)
	}

	o.ctl(2, `or --all`, "flows", "delete")
	o.ctl(0, `Deleted 1 flow\.`, "flows", "delete", was.ID)
	o.ctl(0, `Verdict +drop(?s).*no rule matches`, ack...)
	o.ctl(0, `would delete 2 flows`, "flows", "delete", "--all", "--dry-run")
	o.ctl(0, `Deleted 2 flows`, "flows", "delete", "--src-port", "2-3")
	o.ctl(0, `No live flow`, "flows")

	completions, _, _ := classifier(t, o.dir, "__complete", "ctl", "--url", o.url+"/#token="+o.token, "capture", "--rule", "out")
	if !strings.HasPrefix(completions, "outbound\n:") {
		t.Errorf("--rule completes to %q", completions)
	}
}

func TestHostileTextStaysText(t *testing.T) {
	payload := wire.AppendCBOR(wire.AppendSPUD(nil, 0x11, wire.SPUDData, wire.SPUDApplication), wire.CBORMap, 1)
	for _, text := range []string{"description", apitest.Hostile} {
		payload = append(wire.AppendCBOR(payload, wire.CBORText, uint64(len(text))), text...)
	}
	frame := outboundFrame(1, payload)
	rules := func(name string) string {
		return "version: 1\ndefault: drop\nrules: [{name: " + name + ", match: {class: spud}, action: pass, log: true}]\n"
	}
	o := operate(t, rules("plain"), ",infinite_rx=1", frame, outboundFrame(2, nil))
	check := func(commands ...string) {
		t.Helper()
		for _, command := range commands {
			apitest.Harmless(t, command, o.ctl(0, "", strings.Fields(command)...))
			apitest.Harmless(t, command+" --json", o.ctl(0, "", strings.Fields(command+" --json")...))
		}
	}
	// At first only the packet has the text, and then the rule's name too.
	check("flows", "flows top", "explain --port lan --frame "+hex.EncodeToString(frame))
	apitest.Write(t, filepath.Join(o.dir, "new.yaml"), rules(apitest.HostileYAML))
	check("diff new.yaml")
	apitest.Harmless(t, "apply", o.ctl(0, "", "apply", "new.yaml", "--comment", apitest.Hostile))
	check("rules", "history", "top --count 1", "show")
	apitest.Harmless(t, "/metrics", o.client().Want(200, "GET /metrics", "").Text)

	o.ctl(0, "Packets captured: 5", "capture", "--rule", apitest.Hostile, "--count", "5", "-w", "out.pcapng")
	if got := readFrames(t, filepath.Join(o.dir, "out.pcapng")); len(got) != 5 || string(got[0]) != string(frame) {
		t.Errorf("captured %x", got)
	}
	file, err := os.ReadFile(filepath.Join(o.dir, "out.pcapng"))
	must(t, err)
	apitest.Harmless(t, "a comment", string(regexp.MustCompile(`pass class=spud rule=[^\x00]*`).Find(file)))
	if dropped := o.ctl(0, "", "capture", "--verdict", "drop", "--count", "2"); strings.Count(dropped, "drop class=udp rule=default") != 2 {
		t.Errorf("standard output has %q", dropped)
	}
	if got := apitest.JSON[api.RuleList](o.client(), "GET /v1/rules", "").Rules[0].Name; got != apitest.Hostile {
		t.Errorf("a script reads the name as %q", got)
	}
	apitest.Harmless(t, "the log", o.stop())
}

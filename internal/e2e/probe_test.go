package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"classifier/internal/testnet"
)

// endHost is a running probe, echo or tunnel.
type endHost struct {
	t    *testing.T
	cmd  *exec.Cmd
	path string // of all that it prints
}

func startEndHost(t *testing.T, cmd *exec.Cmd) *endHost {
	t.Helper()
	h := &endHost{t: t, cmd: cmd, path: filepath.Join(t.TempDir(), "out")}
	out, err := os.Create(h.path)
	must(t, err)
	defer func() { _ = out.Close() }()
	cmd.Stdout, cmd.Stderr = out, out
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		if _ = cmd.Wait(); t.Failed() {
			t.Logf("%s:\n%s", cmd, h.output())
		}
	})
	return h
}

func (h *endHost) output() string {
	out, _ := os.ReadFile(h.path)
	return string(out)
}

func (h *endHost) says(texts ...string) {
	h.t.Helper()
	for _, text := range texts {
		eventually(h.t, fmt.Sprintf("%q", text), func() bool { return strings.Contains(h.output(), text) })
	}
}

func (h *endHost) exits(want int) {
	h.t.Helper()
	if _ = h.cmd.Wait(); h.cmd.ProcessState.ExitCode() != want {
		h.t.Fatalf("%s, want exit status %d", h.cmd.ProcessState, want)
	}
}

func (h *endHost) interrupt(want int) {
	h.t.Helper()
	must(h.t, h.cmd.Process.Signal(syscall.SIGINT))
	h.exits(want)
}

// probedPath is two hosts whose only wire is the appliance.
type probedPath struct {
	*appliance
	inside, outside *testnet.Namespace
}

func newProbedPath(t *testing.T, rules string) probedPath {
	p, box := probedPath{inside: testnet.New(t), outside: testnet.New(t)}, testnet.New(t)
	inside, lan := testnet.Veth(p.inside, box)
	outside, wan := testnet.Veth(p.outside, box)
	inside.Address("192.0.2.1/24", "2001:db8::1/64")
	outside.Address("192.0.2.2/24", "2001:db8::2/64")
	dir := folder(t, "rules.yaml", rules, "config.yaml", small+fmt.Sprintf(`lcores: [0]
ports:
  - {name: lan, zone: inside, peer: wan, device: %s}
  - {name: wan, zone: outside, peer: lan, device: %s}
api: {listen: "127.0.0.1:0"}
state_dir: state
`, lan.Name, wan.Name))
	p.appliance = startCommand(t, dir, box.Command(binary, "run", "--config", "config.yaml"))
	return p
}

func startEchoIn(t *testing.T, host *testnet.Namespace, protocol string, port int) *endHost {
	echo := startEndHost(t, host.Command(binary, "echo", "--protocol", protocol, "--listen", fmt.Sprintf("0.0.0.0:%d,[::]:%d", port, port)))
	echo.says("answering " + protocol + " on [::]")
	return echo
}

// probePorts counts the probes. Each has a port of its own, since one that the kernel
// chose might be an earlier probe's, whose flow would let it through the firewall.
var probePorts atomic.Uint32

// startProbeIn sends three requests unless the arguments say otherwise.
func startProbeIn(t *testing.T, host *testnet.Namespace, args string) *endHost {
	line := fmt.Sprintf("probe -c 3 -i 20ms -W 1m --bind :%d %s", 20_000+probePorts.Add(1)%10_000, args)
	return startEndHost(t, host.Command(binary, strings.Fields(line)...))
}

// probeRules passes each port's protocol only if the appliance knows it for that.
const probeRules = `version: 1
default: drop
spud: {mtu: 1400, description: edge}
rules:
  - {name: refused, match: {dst_port: 9}, action: reject, warning: Not here., url: "https://example.net/why"}
  - {name: no-mds, match: {option_kind: 4}, action: drop}
  - {name: replies, match: {state: established}, action: pass}
  - {name: spud, match: {from: inside, dst_port: 1402, class: spud}, action: pass}
  - {name: plus, match: {from: inside, dst_port: 1403, class: plus}, action: pass}
  - {name: magic, match: {from: inside, dst_port: 1404, magic_type: 57344}, action: pass}
  - {name: options, match: {from: inside, dst_port: 1405, option_status: [ok, none]}, action: pass}
`

func TestProbeThroughTheAppliance(t *testing.T) {
	t.Parallel()
	p := newProbedPath(t, probeRules)
	echoes := map[string]*endHost{}
	ports := map[string]int{"spud": 1402, "plus": 1403, "magic": 1404, "options": 1405}
	for protocol, port := range ports {
		echoes[protocol] = startEchoIn(t, p.outside, protocol, port)
	}
	for _, host := range []string{"192.0.2.2", "[2001:db8::2]"} {
		for protocol, port := range ports {
			probe := startProbeIn(t, p.inside, fmt.Sprintf("%s:%d --protocol %s --json", host, port, protocol))
			probe.exits(0)
			lines := strings.Split(strings.TrimSpace(probe.output()), "\n")
			var summary struct {
				Received int
				Options  map[string]int
			}
			must(t, json.Unmarshal([]byte(lines[len(lines)-1]), &summary))
			if summary.Received != 3 || protocol == "options" && summary.Options["kept"] != 3 {
				t.Errorf("%s to %s: %+v", protocol, host, summary)
			}
		}
		for protocol, want := range map[string]string{
			"spud": "path declaration: warning: Not here.; see https://example.net/why", "plus": "reset association",
			"magic": "administratively prohibited", "options": "administratively prohibited",
		} {
			probe := startProbeIn(t, p.inside, host+":9 --protocol "+protocol)
			probe.says(want)
			probe.interrupt(1)
		}
	}

	const declared = "path declaration: an idle tube is forgotten after 2m0s; the MTU is 1400 bytes; element: edge; cookie "
	probe := startProbeIn(t, p.inside, "192.0.2.2:1402 -c 0 --resume --reflect --declare class=video --address-path --close-error done")
	probe.says("resumed it", declared, "this probe, reflected", "seq=5 ")
	probe.interrupt(0)
	echoes["spud"].says(declared, "application declaration: class = video", "error: done")
	if out := echoes["spud"].output(); strings.Count(out, "application declaration") != 1 {
		t.Error("the declaration that bore the appliance's cookie was not consumed")
	}

	startEchoIn(t, p.inside, "spud", 1402)
	// These go on until the line shows, since a loaded machine can make any one answer late.
	for _, c := range []struct {
		from       *testnet.Namespace
		args, want string
		status     int
	}{
		{p.inside, "192.0.2.2:1405 --protocol options --dialect draft-03", "options=kept", 0},
		{p.inside, "192.0.2.2:1405 --protocol options --option 4:05dc", "options=dropped", 1},
		{p.inside, "192.0.2.2:1404 --protocol magic --magic-type 6080", "no answer: seq=3 ", 1},
		{p.outside, "192.0.2.1:1402", "no answer: seq=3 ", 1},
	} {
		probe := startProbeIn(t, c.from, c.args+" -c 0 -i 100ms -W 500ms")
		probe.says(c.want)
		probe.interrupt(c.status)
	}
	p.stop()
}

// A busy machine can pause the appliance while a host asks for its neighbour's address.
func TestProbeOutlastsAPausedAppliance(t *testing.T) {
	t.Parallel()
	p := newProbedPath(t, firewall)
	startEchoIn(t, p.outside, "magic", 1404)
	must(t, p.cmd.Process.Signal(syscall.SIGSTOP))
	probes := []*endHost{startProbeIn(t, p.inside, "192.0.2.2:1404 --protocol magic"), startProbeIn(t, p.inside, "[2001:db8::2]:1404 --protocol magic")}
	for _, probe := range probes {
		probe.says("probing ")
	}
	time.Sleep(3500 * time.Millisecond)
	must(t, p.cmd.Process.Signal(syscall.SIGCONT))
	for _, probe := range probes {
		probe.exits(0)
	}
	p.stop()
}

func TestProbeTakesHintsAndReflections(t *testing.T) {
	t.Parallel()
	p := newProbedPath(t, firewall+"timeouts: {confirmed: 2s}\nplus: {reset_hints: true}\nspud: {reflect: true}\n")
	spud, plus := startEchoIn(t, p.outside, "spud", 1402), startEchoIn(t, p.outside, "plus", 1403)

	idle := startProbeIn(t, p.inside, "192.0.2.2:1403 --protocol plus -i 1h")
	busy := startProbeIn(t, p.inside, "192.0.2.2:1402 -c 0")
	for _, end := range []*endHost{busy, spud} {
		end.says("path declaration: an idle tube is forgotten after 2s")
	}
	busy.says("reflected a declaration")
	idle.says("seq=1 ", "reset association")
	plus.says("reset association")
	idle.interrupt(0)
	busy.interrupt(0)
	p.stop()
}

// asNobody runs the binary without privileges.
func asNobody(host *testnet.Namespace, args string) *exec.Cmd {
	return host.Command("setpriv", append([]string{"--reuid=65534", "--regid=65534", "--clear-groups", binary}, strings.Fields(args)...)...)
}

func TestEndHostsWithoutRoot(t *testing.T) {
	t.Parallel()
	host := testnet.New(t)
	startEndHost(t, asNobody(host, "echo")).says("answering spud on 127.0.0.1:1402")
	startEndHost(t, asNobody(host, "probe localhost:1402 -c 1 -W 1m")).exits(0)
	for _, args := range []string{"echo --listen 1403 --protocol options", "probe 127.0.0.1:1403 --protocol options"} {
		refused := startEndHost(t, asNobody(host, args))
		refused.exits(1)
		refused.says("lacks CAP_NET_RAW")
	}
}

func TestEndHostUsage(t *testing.T) {
	t.Parallel()
	const tunnel = "umtp --listen 127.0.0.1:9000 --peer 127.0.0.2:9000 --interface lo "
	for args, want := range map[string]string{
		"probe 127.0.0.1":                                    "is not HOST:PORT",
		"probe 127.0.0.1:1402 --protocol quic":               "give spud, plus, magic or options",
		"probe 127.0.0.1:1402 --tflags 1":                    "add --protocol plus",
		"probe 127.0.0.1:1402 --declare cookie=zz":           "in hex",
		"probe 127.0.0.1:1402 --protocol options --option x": "write a kind",
		"echo --listen nowhere":                              "write an address and a port",
		"echo --protocol magic --magic-type 70000":           "0 to 65535",
		"umtp":                               "needs --listen, --peer and --interface",
		tunnel + "--join 10.0.0.1:5004":      "multicast address",
		tunnel + "--join-rtp 239.1.2.3:5005": "even port",
		tunnel + "--allow-group everything":  "write a group or a prefix",
	} {
		if _, stderr, status := classifier(t, "", strings.Fields(args)...); status != 2 || !strings.Contains(stderr, want) {
			t.Errorf("%s: exit status %d, %q; want %q", args, status, stderr, want)
		}
	}
}

package e2e

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"classifier/capture"
	"classifier/wire"
)

// loopPort is one inside port that is its own peer.
func loopPort(device string) string {
	return fmt.Sprintf("ports: [{name: lan, zone: inside, peer: lan, device: %q}]\n", device)
}

const throughPcap = "net_pcap0,rx_pcap=in.pcap,tx_pcap=out.pcap"

// onLcores lists n lcores, which share the CPUs that the test may use.
func onLcores(t *testing.T, n int) string {
	t.Helper()
	var allowed unix.CPUSet
	must(t, unix.SchedGetaffinity(0, &allowed))
	var cpus []string
	for cpu := 0; len(cpus) < n; cpu = (cpu + 1) % 1024 {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, strconv.Itoa(cpu))
		}
	}
	return "lcores: [" + strings.Join(cpus, ", ") + "]\n"
}

func datagramFrame(src, dst string, payload []byte) []byte {
	return wire.Datagram{Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst), Payload: payload}.AppendFrame(nil)
}

func everyKind(except ...string) (mix []capture.Share) {
	mix, _ = capture.ParseMix(strings.Join(slices.DeleteFunc(capture.Kinds(), func(k string) bool { return slices.Contains(except, k) }), ","))
	return mix
}

func TestFramesLeaveByteForByte(t *testing.T) {
	frames := generate(t, capture.Spec{Seed: 1, Mix: everyKind("malformed"), Flows: 300, Packets: 3000, IPv6: 0.5, Replies: true, Sizes: []int{60, 1514, 9014}})
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+loopPort(throughPcap))
	writeFrames(t, dir+"/in.pcap", frames)
	if replay(t, dir); !slices.EqualFunc(readFrames(t, dir+"/out.pcap"), frames, bytes.Equal) {
		t.Error("the output differs from the input")
	}
}

func TestTheLeastPoolAndTheLargestFramesLoseNothing(t *testing.T) {
	jumbo := datagramFrame("192.0.2.1:1", "198.51.100.1:1", make([]byte, 9000))
	for settings, frames := range map[string][][]byte{
		"mbufs: 800\n" + onLcores(t, 2): append(tubeFrames(0, 50_000, false), slices.Repeat([][]byte{jumbo}, 2000)...),
		"":                              slices.Repeat([][]byte{datagramFrame("192.0.2.1:1", "198.51.100.1:1", make([]byte, 30_000))}, 300),
	} {
		dir := folder(t, "rules.yaml", passAll, "config.yaml", small+settings+loopPort(throughPcap))
		writeFrames(t, dir+"/in.pcap", frames)
		if log := replay(t, dir); len(slices.Concat(readFrames(t, dir+"/out.pcap")...)) != len(slices.Concat(frames...)) {
			t.Error(log)
		}
	}
}

func TestFaultsInCaptureFilesAreTold(t *testing.T) {
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+loopPort(throughPcap))
	writeFrames(t, dir+"/in.pcap", tubeFrames(0, 10_000, false))
	must(t, os.Truncate(dir+"/in.pcap", 24+3*(16+55)+20))
	if log := replay(t, dir); logged(log, "transmitted") != 3 || !regexp.MustCompile(`WARN .*in.pcap`).MatchString(log) {
		t.Errorf("a file cut off mid-frame:\n%s", log)
	}

	writeFrames(t, dir+"/in.pcap", tubeFrames(0, 10_000, false))
	must(t, os.Mkdir(dir+"/full", 0o755))
	if err := unix.Mount("tmpfs", dir+"/full", "tmpfs", 0, "size=64k"); err != nil {
		t.Skip("the rest needs root, to mount a small disk:", err)
	}
	defer func() { _ = unix.Unmount(dir+"/full", 0) }()
	must(t, os.WriteFile(dir+"/config.yaml", []byte(small+loopPort("net_pcap0,rx_pcap=in.pcap,tx_pcap=full/out.pcap")), 0o644))
	if _, log, status := classifier(t, dir, "run", "-c", "config.yaml", "--exit-on-eof"); status != 1 || !strings.Contains(log, "out.pcap lacks") {
		t.Errorf("a full disk: exit status %d:\n%s", status, log)
	}
}

// These frames take five mbufs each, and the trailer is in the last.
func TestChainedMbufsAreReadWhole(t *testing.T) {
	var frames [][]byte
	for group := range byte(2) {
		trailer := wire.UMTP{Command: wire.UMTPData, Group: [4]byte{239, 0, 0, group}}
		frames = append(frames, datagramFrame("192.0.2.1:1", "198.51.100.1:9000", trailer.Append(make([]byte, 8900))))
	}
	dir := folder(t, "config.yaml", small+loopPort(throughPcap), "rules.yaml", `version: 1
default: drop
bindings: [{port: 9000, class: umtp}]
rules: [{match: {umtp_group: 239.0.0.1}, action: pass, dscp: 46, mirror: lan}]`)
	writeFrames(t, dir+"/in.pcap", frames)
	replay(t, dir)
	wire.SetDSCP(frames[1][14:], 46)
	if got := readFrames(t, dir+"/out.pcap"); !slices.EqualFunc(got, [][]byte{frames[1], frames[1]}, bytes.Equal) {
		t.Errorf("%d frames left, and not the second, marked, with its copy", len(got))
	}
}

func TestAFailedStartSaysOneLine(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { _ = taken.Close() }()
	null := small + loopPort("net_null0")
	for config, want := range map[string]string{
		small + "prots: []\n" + loopPort("net_null0"):                                             `config.yaml:4:1: .*"prots"`,
		"ruleset: gone.yaml\n" + loopPort("net_null0"):                                            `gone.yaml`,
		small + loopPort("net_pcap0,rx_pcap=gone.pcap"):                                           `port "lan": .*gone.pcap`,
		small + loopPort("net_pcap0,rx_pcap=rules.yaml"):                                          `port "lan": .*rules.yaml.*capture`,
		small + loopPort("net_pcap0,tx_pcap=gone/out.pcap"):                                       `cannot write .*gone/out.pcap`,
		small + loopPort("net_nonesuch0"):                                                         `no driver for the device "net_nonesuch0"`,
		small + loopPort("net_null0,colour=red"):                                                  `cannot open the device net_null0`,
		small + loopPort("nonesuch0"):                                                             `no interface "nonesuch0"`,
		small + loopPort("0000:fe:1f.7"):                                                          `no PCI device 0000:fe:1f.7`,
		null + "lcores: [1000]":                                                                   `CPU 1000 is not there`,
		null + "mbufs: 300":                                                                       `mbufs`,
		null + "eal_args: [--nonesuch]":                                                           `nonesuch.*check eal_args`,
		null + "state_dir: s\napi: {listen: " + taken.Addr().String() + "}":                       `in use`,
		"ruleset: rules.yaml\nhugepages: on\nmbufs: 8000000\nmtu: 9000\n" + loopPort("net_null0"): `hugepages.sh \d+`,
	} {
		stdout, stderr, status := classifier(t, folder(t, "config.yaml", config, "rules.yaml", passAll), "run", "--config", "config.yaml")
		if status != 1 || stdout != "" || strings.Count(stderr, "\n") != 1 || !regexp.MustCompile(want).MatchString(stderr) {
			t.Errorf("%s\nexit status %d, and not one line like %s:\n%s%s", config, status, want, stdout, stderr)
		}
	}
	for args, want := range map[string]int{"run": 2, "run --config": 2, "run --config gone.yaml": 1, "run --config config.yaml --exit-on-eof": 1} {
		if _, stderr, status := classifier(t, folder(t, "config.yaml", null, "rules.yaml", passAll), strings.Fields(args)...); status != want {
			t.Errorf("%s: exit status %d: %s", args, status, stderr)
		}
	}
}

// A memif with nothing at its other end never has room.
func TestSignalsStopItWithTransmitFull(t *testing.T) {
	for lcores, signal := range map[int]syscall.Signal{1: syscall.SIGINT, 3: syscall.SIGTERM} {
		dir := folder(t, "rules.yaml", passAll, "config.yaml", small+served+onLcores(t, lcores)+`ports:
  - {name: lan, peer: wan, device: "net_pcap0,rx_pcap=in.pcap,infinite_rx=1"}
  - {name: wan, peer: lan, device: "net_memif0,role=server,socket=memif,socket-abstract=no"}`)
		frames := generate(t, capture.Spec{Mix: everyKind(), Flows: 500})
		orphan := wire.Fragments(datagramFrame("192.0.2.9:1", "198.51.100.1:1", make([]byte, 99)), 1, 64)[1]
		writeFrames(t, dir+"/in.pcap", append(frames, orphan))
		a := start(t, dir)
		eventually(t, "traffic", func() bool { return a.status().Counters.Drops["tx-full"] > 100_000 })
		if log := a.stopWith(signal); logged(log, "transmitted") != 0 || logged(log, "dropped.fragment-orphan") == 0 {
			t.Error(log)
		}
	}
}

func TestOnHugepages(t *testing.T) {
	const pool = "/sys/kernel/mm/hugepages/hugepages-2048kB/"
	pages := func(name string) int {
		content, _ := os.ReadFile(pool + name)
		n, _ := strconv.Atoi(strings.TrimSpace(string(content)))
		return n
	}
	add := func(n int) error {
		return os.WriteFile(pool+"nr_hugepages", []byte(strconv.Itoa(max(0, pages("nr_hugepages")+n))), 0)
	}
	if err := add(32); err != nil {
		t.Skip("it needs root, to reserve hugepages:", err)
	}
	defer func() { _ = add(-32) }()
	a := start(t, folder(t, "rules.yaml", passAll, "config.yaml", "ruleset: rules.yaml\nhugepages: on\nmax_flows: 50000\n"+served+loopPort("net_null0")))
	if taken := memoryKB(t, a, "HugetlbPages"); !a.status().Lcores[0].Hugepages || taken < 12<<10 || taken > 48<<10 {
		t.Errorf("it takes %d kB of hugepages: %+v", taken, a.status().Lcores)
	}
	a.stop()
}

func memoryKB(t *testing.T, a *appliance, field string) int {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", a.cmd.Process.Pid))
	must(t, err)
	kB, err := strconv.Atoi(regexp.MustCompile(field + `:\s+(\d+)`).FindStringSubmatch(string(status))[1])
	must(t, err)
	return kB
}

func TestRoutesAndMetrics(t *testing.T) {
	dir := folder(t, "rules.yaml", firewall, "config.yaml", small+served+loopPort(throughPcap))
	writeFrames(t, dir+"/in.pcap", generate(t, capture.Spec{Mix: []capture.Share{{Kind: "spud", Weight: 1}}, Flows: 100}))
	a := start(t, dir)
	eventually(t, "the capture", func() bool { return a.status().Ports[0].Tx.Packets == 100 })
	if status, _ := a.call("PUT", "/v1/ruleset", "version: 1\ndefault: maybe"); status != http.StatusBadRequest {
		t.Errorf("a bad ruleset gets %d", status)
	}
	a.ok("PUT", "/v1/ruleset", passAll, nil)
	if _, flows := a.call("GET", "/v1/flows", ""); strings.Count(flows, `"tube"`) != 100 {
		t.Errorf("the swap loses flows: %s", flows)
	}
	a.token = ""
	_, metrics := a.call("GET", "/metrics", "")
	for _, want := range []string{
		`classifier_port_rx_packets_total{port="lan"} 100`, `classifier_port_tx_packets_total{port="lan"} 100`,
		`classifier_packets_total{class="spud",verdict="pass"} 100`, "classifier_flows 100",
	} {
		if !strings.Contains(metrics, want+"\n") {
			t.Errorf("no %s", want)
		}
	}
	a.stop()
}

// An lcore that reads a pipe blocks when the pipe runs dry.
func TestHealthFollowsProgress(t *testing.T) {
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+served+loopPort("net_pcap0,rx_pcap=pipe"))
	writeFrames(t, dir+"/frames.pcap", generate(t, capture.Spec{Flows: 64}))
	file, err := os.ReadFile(dir + "/frames.pcap")
	must(t, err)
	must(t, unix.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	pipe, err := os.OpenFile(filepath.Join(dir, "pipe"), os.O_RDWR, 0)
	must(t, err)
	const header = 24
	_, _ = pipe.Write(file[:header])
	feeding, fed := context.WithCancel(t.Context())
	go func() {
		for feeding.Err() == nil {
			_, _ = pipe.Write(file[header:])
			time.Sleep(time.Millisecond)
		}
	}()
	a := start(t, dir)
	answers := func(want int) func() bool {
		return func() bool { status, _ := a.call("GET", "/healthz", ""); return status == want }
	}
	eventually(t, "health", answers(http.StatusOK))
	fed()
	eventually(t, "the stall to show", answers(http.StatusServiceUnavailable))
	if !a.status().Lcores[0].Stalled {
		t.Error("the status hides the stall")
	}
	must(t, pipe.Close())
	eventually(t, "health again", answers(http.StatusOK))
	a.stop()
}

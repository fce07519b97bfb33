package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/wire"
)

// byAddress is the firewall for a trace that has both directions on one port.
const byAddress = `version: 1
default: drop
bindings: [{port: 9000, class: umtp}]
spud: {inactivity_timer: false}
rules:
  - {name: replies, match: {state: established}, action: pass}
  - {name: outbound, match: {src: [192.0.2.0/24, "2001:db8:1::/48"]}, action: pass}
`

func TestVerdictsAreTheSameOnAnyLcores(t *testing.T) {
	frames := generate(t, capture.Spec{Seed: 4, Mix: everyKind(), Flows: 3000, Packets: 40_000, IPv6: 0.3, Replies: true, Shuffle: true})
	// Disorder puts some replies before their requests, and some pieces before the first.
	r := rand.New(rand.NewPCG(4, 4))
	for i := range len(frames) - 4000 {
		if j := i + []int{1, r.IntN(4000)}[r.IntN(2)]; r.IntN(10) == 0 {
			frames[i], frames[j] = frames[j], frames[i]
		}
	}
	var want map[string][]string
	var wantDrops string
	for _, lcores := range []int{1, 2, 4} {
		dir := folder(t, "rules.yaml", byAddress+"timeouts: {fragment: 1h}", "config.yaml", small+onLcores(t, lcores)+loopPort(throughPcap))
		writeFrames(t, dir+"/in.pcap", frames)
		log := replay(t, dir)
		// Frames of one 5-tuple keep their order. So do later pieces, which have no ports.
		got := map[string][]string{}
		for _, frame := range readFrames(t, dir+"/out.pcap") {
			var p wire.Packet
			p.Parse(frame, len(frame), wire.LinkEthernet)
			src, dst := p.Addrs(frame)
			key := fmt.Sprint(src, dst, p.SrcPort, p.DstPort, p.ID)
			got[key] = append(got[key], string(frame))
		}
		drops := log[strings.LastIndex(log, "received="):]
		if lcores == 1 {
			want, wantDrops = got, drops
		}
		if !reflect.DeepEqual(got, want) || drops != wantDrops || logged(log, "dropped.rule") < 50 || logged(log, "transmitted") < 30_000 {
			t.Errorf("on %d lcores: %swant %s", lcores, drops, wantDrops)
		}
	}
}

// net_null takes an RSS key and table, and reads them back.
func TestRSSIsSetAndReported(t *testing.T) {
	a := start(t, folder(t, "rules.yaml", passAll, "config.yaml", small+served+onLcores(t, 2)+`mtu: 9000
ports: [{name: nic, device: "net_null0,no-rx=1"}, {name: ring, device: net_ring0}]`))
	got := ""
	for _, p := range a.status().Ports {
		got += fmt.Sprint(p.RxQueues, p.TxQueues, " ", p.Steering, " ")
	}
	if a.stop(); got != "2 2 rss 1 1 software " {
		t.Errorf("got %s", got)
	}
}

func threadStatus(t *testing.T, a *appliance) (threads []string) {
	paths, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", a.cmd.Process.Pid))
	must(t, err)
	for _, path := range paths {
		if content, err := os.ReadFile(path); err == nil {
			threads = append(threads, string(content))
		}
	}
	return threads
}

func TestLcoresHaveTheirCPUs(t *testing.T) {
	cpus := strings.FieldsFunc(onLcores(t, 2), func(r rune) bool { return r < '0' || r > '9' })
	if cpus[0] == cpus[1] {
		t.Skip("it needs two CPUs")
	}
	a := start(t, folder(t, "rules.yaml", passAll, "config.yaml", small+served+onLcores(t, 1)+loopPort("net_ring0")))
	if a.status().Lcores[0].Load != 0 {
		t.Error("an idle lcore has load")
	}
	lcores := 0
	for _, status := range threadStatus(t, a) {
		_, allowed, _ := strings.Cut(status, "Cpus_allowed_list:\t")
		allowed, _, _ = strings.Cut(allowed, "\n")
		first := strings.FieldsFunc(allowed, func(r rune) bool { return r == ',' || r == '-' })[0]
		switch polls := strings.HasPrefix(status, "Name:\tlcore0\n"); {
		case polls && allowed == cpus[0]:
			lcores++
		case polls, first == cpus[0]:
			t.Errorf("%.20q may run on %s", status, allowed)
		}
	}
	if a.stop(); lcores != 1 {
		t.Errorf("%d threads poll", lcores)
	}
}

func tubeFrame(n int, reply bool) []byte {
	client, server := fmt.Sprintf("192.0.2.%d:%d", n%250+1, 10000+n/250), "198.51.100.1:1402"
	if reply {
		return datagramFrame(server, client, wire.AppendSPUD(nil, uint64(n), wire.SPUDAck, wire.SPUDNone))
	}
	return datagramFrame(client, server, wire.AppendSPUD(nil, uint64(n), wire.SPUDOpen, wire.SPUDNone))
}

func tubeFrames(from, to int, reply bool) (frames [][]byte) {
	for n := from; n < to; n++ {
		frames = append(frames, tubeFrame(n, reply))
	}
	return frames
}

func TestFloodOfTenTimesTheTable(t *testing.T) {
	const maxFlows, confirmed = 10_000, 5000
	dir := folder(t, "rules.yaml", byAddress, "config.yaml", small+served+onLcores(t, 2)+loopPort("net_pcap0,rx_pcap=in.pcap,infinite_rx=1"))
	// Each replay ends with the confirmed flows' replies, and with a stranger's.
	writeFrames(t, dir+"/in.pcap", slices.Concat(tubeFrames(0, confirmed, false), tubeFrames(0, confirmed, true),
		tubeFrames(confirmed, confirmed+10*maxFlows, false), tubeFrames(0, confirmed, true), [][]byte{tubeFrame(confirmed, true)}))
	const replayed = 3*confirmed + 10*maxFlows + 1
	a := start(t, dir)
	var resident []int
	for _, floods := range []uint64{2, 20} {
		eventually(t, "the flood", func() bool { return a.status().Counters.FlowsCreated > floods*10*maxFlows })
		resident = append(resident, memoryKB(t, a, "VmRSS"))
	}
	var page struct{ Flows []dataplane.Flow }
	a.ok("GET", "/v1/flows?state=confirmed&limit=10000", "", &page)
	flows := a.status().Counters.Flows
	log := a.stop()
	if len(page.Flows) != confirmed || flows != maxFlows || logged(log, "dropped") != logged(log, "received")/replayed || resident[1] > resident[0]+32<<10 {
		t.Errorf("%d of %d flows are confirmed; resident kB: %v\n%s", len(page.Flows), flows, resident, log)
	}
}

// Under either ruleset every packet passes, and under any mix of them some drop.
func TestAThousandSwapsAtFullRate(t *testing.T) {
	const flows = 2000
	rulesets := [2]string{
		"version: 1\ndefault: drop\nrules: [{name: a, match: {class: spud, dst_port: 1402}, action: pass}]\n",
		"version: 1\ndefault: pass\nrules: [{name: b, match: {src_port: 9}, action: drop}]\n",
	}
	dir := folder(t, "rules.yaml", rulesets[0], "config.yaml", small+served+loopPort("net_pcap0,rx_pcap=in.pcap,infinite_rx=1"))
	writeFrames(t, dir+"/in.pcap", tubeFrames(0, flows, false))
	a := start(t, dir)
	var resident []int
	for i := 1; i <= 1000; i++ {
		a.ok("PUT", "/v1/ruleset", fmt.Sprintf("%s# %d\n", rulesets[i%2], i), nil)
		if i%250 == 0 {
			resident = append(resident, memoryKB(t, a, "VmRSS"))
		}
	}
	before := a.status().Counters
	if before.Drops["rule"] != 0 || before.Flows != flows || before.FlowsCreated != flows || resident[3] > resident[0]+24<<10 {
		t.Errorf("%d dropped, %d of %d flows left; resident kB: %v", before.Drops["rule"], before.Flows, before.FlowsCreated, resident)
	}

	// Once the reply is in, nothing more passes.
	a.ok("PUT", "/v1/ruleset", "version: 1\ndefault: drop\n", nil)
	passed := a.status().Counters.Classes[wire.ClassSPUD].Passed
	eventually(t, "drops", func() bool { return a.status().Counters.Drops["rule"] > flows })
	if log := a.stop(); logged(log, "transmitted") != passed {
		t.Errorf("%d had passed at the reply:\n%s", passed, log)
	}
}

func TestFlowsSurviveARestartOntoOtherLcores(t *testing.T) {
	const flows = 100_000
	dir := folder(t, "rules.yaml", byAddress)
	run := func(lcores int, frames [][]byte) string {
		config := "ruleset: rules.yaml\nhugepages: off\nmax_flows: 150000\nstate_dir: state\n" + onLcores(t, lcores) + loopPort(throughPcap)
		must(t, os.WriteFile(dir+"/config.yaml", []byte(config), 0o644))
		writeFrames(t, dir+"/in.pcap", frames)
		return replay(t, dir)
	}
	run(2, slices.Concat(tubeFrames(0, flows, false), tubeFrames(0, flows, true)))
	if log := run(3, tubeFrames(0, flows+10, true)); logged(log, "transmitted") != flows || logged(log, "dropped") != 10 {
		t.Error(log)
	}

	saved, err := os.ReadFile(dir + "/state/flows")
	must(t, err)
	saved[len(saved)/2]++
	must(t, os.WriteFile(dir+"/state/flows", saved, 0o600))
	log := run(1, tubeFrames(0, flows, true))
	if kept := logged(log, "transmitted"); kept < flows*45/100 || kept > flows*55/100 || !strings.Contains(log, "damaged from byte") {
		t.Errorf("damage in the middle should lose the second half:\n%s", log)
	}

	saved[20]++
	must(t, os.WriteFile(dir+"/state/flows", saved, 0o600))
	log = run(1, tubeFrames(0, 10, true))
	if aside, _ := os.ReadFile(dir + "/state/flows.unreadable"); !bytes.Equal(aside, saved) || !strings.Contains(log, "damaged") || logged(log, "dropped") != 10 {
		t.Error(log)
	}
}

func TestFlowPagesCoverEveryLcore(t *testing.T) {
	const flows = 9000
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+served+onLcores(t, 3)+loopPort("net_pcap0,rx_pcap=in.pcap"))
	writeFrames(t, dir+"/in.pcap", tubeFrames(0, flows, false))
	a := start(t, dir)
	eventually(t, "the capture", func() bool { return a.status().Counters.Flows == flows })
	tubes, listed := map[string]bool{}, 0
	for after := ""; ; {
		var page struct {
			Flows []dataplane.Flow
			Next  string
		}
		a.ok("GET", "/v1/flows?limit=2500&after="+after, "", &page)
		for _, f := range page.Flows {
			tubes[f.Tube], listed = true, listed+1
		}
		if after = page.Next; after == "" {
			break
		}
	}
	if a.stop(); len(tubes) != flows || listed != flows {
		t.Errorf("%d flows are listed, %d of them different", listed, len(tubes))
	}
}

package e2e

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"classifier/internal/hello/hellotest"
	"classifier/wire"
)

const byServerName = `version: 1
default: drop
timeouts: {fragment: 1h}
rules: [{name: allowed, match: {server_name: a.test}, action: pass}]
`

// The capture ends with Initials that are still held, and with half of a hello.
func TestHeldInitialsGetTheirVerdictsBeforeAStop(t *testing.T) {
	t.Parallel()
	const clients = 600
	var frames [][]byte
	for i := range clients + 1 {
		client := hellotest.Client{ServerName: []string{"a.test", "b.test"}[i%2], PostQuantum: true}
		for _, initial := range client.Initials() {
			frames = append(frames, datagramFrame(fmt.Sprint("192.0.2.1:", 10000+i), "198.51.100.1:443", initial))
		}
	}
	for _, lcores := range []int{1, 2} {
		dir := folder(t, "rules.yaml", byServerName, "config.yaml", small+onLcores(t, lcores)+loopPort(throughPcap))
		writeFrames(t, dir+"/in.pcap", frames[:len(frames)-1])
		log := replay(t, dir)
		if logged(log, "transmitted") != clients || logged(log, "dropped.rule") != clients || logged(log, "dropped.hello-incomplete") != 1 {
			t.Errorf("on %d lcores:\n%s", lcores, log)
		}
	}
}

// The lcore that reads a file may hand every Initial to another, which must then make it wait.
func TestACaptureWaitsForTheHellosOfAnotherLcore(t *testing.T) {
	t.Parallel()
	const clients = 1500
	initials := hellotest.Client{ServerName: "a.test", PostQuantum: true}.Initials()
	for _, serverPort := range []int{443, 442} { // one for each lcore
		var frames [][]byte
		for i := range clients {
			// The address and the port cancel out in the RSS hash.
			client := fmt.Sprintf("10.0.%d.%d:%d", 128+i/256, i%256, 128<<8+i)
			for _, initial := range initials {
				frames = append(frames, datagramFrame(client, fmt.Sprint("198.51.100.1:", serverPort), initial))
			}
		}
		dir := folder(t, "rules.yaml", byServerName, "config.yaml", small+onLcores(t, 2)+loopPort(throughPcap))
		writeFrames(t, dir+"/in.pcap", frames)
		log := replay(t, dir)
		if logged(log, "transmitted") != uint64(len(frames)) {
			t.Errorf("to port %d:\n%s", serverPort, log)
		}
	}
}

// Pieces go by a second lcore to their owner, which may be waiting for a hello.
func TestACaptureOfPiecesAndHellosLosesNothing(t *testing.T) {
	t.Parallel()
	const rules = "version: 1\ndefault: pass\ntimeouts: {fragment: 1h}\nrules: [{match: {server_name: b.test}, action: drop}]\n"
	initial := hellotest.Initials("a.test")[0]
	var frames [][]byte
	for i := range 10_000 {
		whole := datagramFrame(fmt.Sprintf("10.1.%d.%d:%d", i/250%4, 1+i%250, 20000+i*7%1000), "198.51.100.1:5000", make([]byte, 64))
		if frames = append(frames, wire.Fragments(whole, uint32(i), 40)...); i%8 == 0 {
			frames = append(frames, datagramFrame(fmt.Sprint("192.0.2.1:", 10000+i/8), "198.51.100.1:443", initial))
		}
	}
	dir := folder(t, "rules.yaml", rules, "config.yaml", small+onLcores(t, 2)+loopPort("net_pcap0,rx_pcap=in.pcap,rx_pcap=in2.pcap,tx_pcap=out.pcap,tx_pcap=out2.pcap"))
	writeFrames(t, dir+"/in.pcap", frames)
	writeFrames(t, dir+"/in2.pcap", [][]byte{datagramFrame("10.9.9.9:1", "198.51.100.1:5000", nil)})
	if log := replay(t, dir); logged(log, "transmitted") != uint64(len(frames)+1) {
		t.Errorf("of %d frames:\n%s", len(frames)+1, log)
	}
}

func TestTheAPIAnswersUnderAFloodOfInitials(t *testing.T) {
	t.Parallel()
	var frames [][]byte
	for i := range 2000 {
		frames = append(frames, datagramFrame(fmt.Sprint("192.0.2.1:", 10000+i), "198.51.100.1:443", hellotest.Initials(fmt.Sprint(i, ".test"))[0]))
	}
	dir := folder(t, "rules.yaml", byServerName, "config.yaml", small+served+loopPort("net_pcap0,rx_pcap=in.pcap,infinite_rx=1"))
	writeFrames(t, dir+"/in.pcap", frames)
	a := start(t, dir)
	eventually(t, "the budget to run out", func() bool {
		c := a.status().Counters
		return c.Drops["hello-budget"] > 0 && c.Hellos["read"] > 1000
	})
	frame := datagramFrame("192.0.2.2:1", "198.51.100.1:443", hellotest.Initials("a.test")[0])
	if _, reply := a.call("POST", "/v1/explain", fmt.Sprintf(`{"port": "lan", "frame": %q}`, hex.EncodeToString(frame))); !strings.Contains(reply, `is the first that matches`) || !strings.Contains(reply, `"allowed"`) {
		t.Error(reply)
	}
	a.stop()
}

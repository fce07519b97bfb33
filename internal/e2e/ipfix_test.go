package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"classifier/capture"
	"classifier/internal/control/ipfix/nfcapdtest"
)

const exportedFlows = 3000

// exportFolder holds two-way traffic of every class, and returns what a collector should make of it.
func exportFolder(t *testing.T) (dir string, sent nfcapdtest.Totals) {
	t.Helper()
	dir = folder(t, "rules.yaml", passAll+"timeouts: {unconfirmed: 10m, confirmed: 10m}\n")
	frames := generate(t, capture.Spec{
		Flows: exportedFlows, Packets: 5 * exportedFlows, Sizes: []int{60, 590, 1514}, IPv6: 0.3, Replies: true,
	})
	writeFrames(t, filepath.Join(dir, "in.pcap"), frames)
	sent = nfcapdtest.Totals{Records: 2 * exportedFlows, Packets: uint64(len(frames))}
	for _, frame := range frames {
		switch ip := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy).NetworkLayer().(type) {
		case *layers.IPv4:
			sent.Bytes += uint64(ip.Length)
		case *layers.IPv6:
			sent.Bytes += 40 + uint64(ip.Length)
		}
	}
	return dir, sent
}

// exportTo starts a collector, and writes a configuration that uses it.
func exportTo(t *testing.T, dir, settings string) *nfcapdtest.Collector {
	t.Helper()
	c := nfcapdtest.Start(t)
	settings += small + fmt.Sprintf("ipfix: {collector: %q}\n", c.Address) +
		`ports: [{name: lan, zone: inside, peer: lan, device: "net_pcap0,rx_pcap=in.pcap,tx_pcap=out.pcap"}]`
	must(t, os.WriteFile(filepath.Join(dir, "config.yaml"), []byte(settings), 0o644))
	return c
}

func TestIPFIXTotalsEqualTheTraffic(t *testing.T) {
	dir, sent := exportFolder(t)
	c := exportTo(t, dir, "lcores: [0, 0]\n")
	replay(t, dir)
	if got := c.Stop(); got != sent {
		t.Errorf("nfdump has %+v, want %+v", got, sent)
	}
	if n := strings.Count(strings.Join(c.Dump("-o", "raw"), "\n"), "end reason = 0x04"); n != int(sent.Records) {
		t.Errorf("%d records have a forced end, want %d", n, sent.Records)
	}
}

func TestIPFIXExportsSavedFlowsOnceTheyEnd(t *testing.T) {
	dir, sent := exportFolder(t)
	c := exportTo(t, dir, served)
	replay(t, dir)
	if got := c.Stop(); got != (nfcapdtest.Totals{}) {
		t.Errorf("flows that were saved were exported too: %+v", got)
	}

	// The same traffic again, after which the flows time out.
	must(t, os.WriteFile(filepath.Join(dir, "rules.yaml"), []byte(passAll+"timeouts: {unconfirmed: 2s, confirmed: 2s}\n"), 0o644))
	c = exportTo(t, dir, served)
	a := start(t, dir)
	eventually(t, "the flows to end", func() bool {
		s := a.status()
		return s.Ports[0].Rx.Packets == sent.Packets && s.Counters.Flows == 0
	})
	a.stop()
	if got := c.Stop(); got.Packets != 2*sent.Packets || got.Bytes != 2*sent.Bytes {
		t.Errorf("nfdump has %+v, want the packets and bytes of %+v twice", got, sent)
	}
}

func TestIPFIXNumbersThePorts(t *testing.T) {
	c := nfcapdtest.Start(t)
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+fmt.Sprintf(`ipfix: {collector: %q, message_size: 512, template_interval: 1m}
ports:
  - {name: wan, zone: outside, peer: lan, device: "net_pcap0,tx_pcap=/dev/null"}
  - {name: lan, zone: inside, peer: wan, device: "net_pcap1,rx_pcap=in.pcap"}
`, c.Address))
	writeFrames(t, filepath.Join(dir, "in.pcap"), [][]byte{outboundFrame(1, nil)})
	replay(t, dir)
	c.Stop()
	if got := c.Dump("-o", "fmt:%sa %in %out"); len(got) != 1 || got[0] != "192.0.2.1 2 1" {
		t.Errorf("nfdump has %q", got)
	}
}

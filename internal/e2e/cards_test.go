package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"classifier/internal/testtool"
)

// emulatedCard builds the library beside the binary, once.
var emulatedCard = sync.OnceValues(func() (string, error) {
	library := filepath.Join(filepath.Dir(binary), "emulated_card.so")
	build := `cc -shared -fPIC -O1 $(pkg-config --cflags libdpdk) testdata/emulated_card.c -o "$0" $(pkg-config --libs libdpdk)`
	if out, err := exec.Command("sh", "-c", build, library).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return library, nil
})

// startOnCard runs the appliance with its net_null device dressed as a driver's card.
func startOnCard(t *testing.T, driver, dir string) *appliance {
	t.Helper()
	library, err := emulatedCard()
	must(t, err)
	cmd := exec.Command(binary, "run", "--config", "config.yaml")
	cmd.Env = append(os.Environ(), "LD_PRELOAD="+library, "EMULATED_CARD="+driver)
	return startCommand(t, dir, cmd)
}

func (a *appliance) healthy() bool {
	status, _ := a.call("GET", "/healthz", "")
	return status == http.StatusOK
}

func TestNoReceiveCallAsksForMoreThan32(t *testing.T) {
	a := startOnCard(t, "net_i40e", folder(t, "rules.yaml", passAll, "config.yaml", small+served+loopPort("net_null0")))
	eventually(t, "traffic", func() bool { return a.status().Ports[0].Rx.Packets > 10_000 })
	if log := a.stop(); logged(log, "most_asked") != 32 {
		t.Error(log)
	}
}

func TestEmulatedCardsAreSetUp(t *testing.T) {
	for _, c := range []struct{ driver, settings, want, warning string }{
		{"net_i40e", "mtu: 9000\n", "3 3 rss 9000 9016", ""},
		{"net_bnxt", "", "3 3 rss 1500 1516", ""},
		{"net_iavf", "", "2 2 software 1500 1516", "only 2 of the 3 receive queues"},
		{"net_gve", "", "1 3 software 1460 1460", "it cannot hash UDP flows"},
	} {
		a := startOnCard(t, c.driver, folder(t, "rules.yaml", passAll, "config.yaml", small+served+onLcores(t, 3)+c.settings+loopPort("net_null0,no-rx=1")))
		p, log := a.status().Ports[0], a.stop()
		got := fmt.Sprint(p.RxQueues, p.TxQueues, " ", p.Steering, " ", p.MTU, logged(log, "device_mtu"))
		if got != c.want || logged(log, "chains") != 0 || !strings.Contains(log, c.warning) || strings.Contains(log, "RSS is not") != (c.warning != "") {
			t.Errorf("%s: got %s, want %s and the warning %q:\n%s", c.driver, got, c.want, c.warning, log)
		}
	}
}

func TestACardComesBackFromAResetAndFromRemoval(t *testing.T) {
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+served+onLcores(t, 2)+loopPort("net_null0"))
	a := startOnCard(t, "net_iavf", dir)
	for i, event := range [][2]string{{"reset", "card: resetting"}, {"removed", "cannot reopen a port yet"}} {
		must(t, os.WriteFile(filepath.Join(dir, event[0]), nil, 0o644))
		eventually(t, "the repair to begin", func() bool { return strings.Contains(a.log(), event[1]) })
		failed := a.status().Ports[0]
		if a.healthy() || failed.LinkUp || failed.Fault != "the device was "+event[0] {
			t.Errorf("after the event %q, the port is %+v", event[0], failed)
		}
		a.ok("PUT", "/v1/ruleset", fmt.Sprint(passAll, "# ", event[0]), nil)

		must(t, os.Remove(filepath.Join(dir, event[0])))
		eventually(t, "traffic again", func() bool { return a.healthy() && a.status().Ports[0].Tx.Packets > failed.Tx.Packets+10_000 })
		if p := a.status().Ports[0]; p.Reopened != uint64(i+1) || p.Steering != "rss" || !p.LinkUp {
			t.Errorf("after the event %q, the port is back as %+v", event[0], p)
		}
	}
	a.stop()
}

func TestACardIsNotGivenAFrameOverItsMTU(t *testing.T) {
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+served+`ports:
  - {name: lan, peer: wan, device: "net_pcap0,rx_pcap=in.pcap"}
  - {name: wan, peer: lan, device: "net_null0,no-rx=1"}`)
	writeFrames(t, dir+"/in.pcap", [][]byte{datagramFrame("192.0.2.1:1", "192.0.2.2:2", make([]byte, 4000))})
	a := startOnCard(t, "net_i40e", dir)
	eventually(t, "the log line", func() bool { return strings.Contains(a.log(), "raise mtu to 4028") })
	if s := a.status(); s.Ports[1].TxTooLarge != 1 || s.Counters.Drops["tx-refused"] != 1 {
		t.Errorf("got %+v", s)
	}
	a.stop()
}

// testpmd is the other end of a virtio link. Once it is told to start, it sends what
// two captures hold on a queue each, and leaves their checksums to the link's offload.
type testpmd struct{ commands io.Writer }

func startTestpmd(t *testing.T, dir, device string) testpmd {
	t.Helper()
	cpus := strings.Trim(strings.TrimPrefix(onLcores(t, 1), "lcores:"), " []\n")
	cmd := exec.Command(testtool.Need(t, "dpdk-testpmd"), "--lcores", "0@"+cpus+",1@"+cpus, "--no-huge", "-m", "128", "--no-shconf", "--no-pci", "--no-telemetry",
		"--vdev", "net_pcap0,rx_pcap=0.pcap,rx_pcap=1.pcap,tx_pcap=/dev/null,tx_pcap=/dev/null", "--vdev", device, "--",
		"--interactive", "--rxq=2", "--txq=2", "--total-num-mbufs=4096", "--no-flush-rx", "--no-mlockall", "--disable-device-start", "--forward-mode=csum")
	var out bytes.Buffer
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &out
	commands, err := cmd.StdinPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		if _ = cmd.Wait(); t.Failed() {
			t.Log(out.String())
		}
	})
	p := testpmd{commands}
	p.tell(t, "csum set udp hw 1\ncsum mac-swap off 1\nport start all")
	return p
}

func (p testpmd) tell(t *testing.T, command string) {
	t.Helper()
	_, err := fmt.Fprintln(p.commands, command)
	must(t, err)
}

// Virtio enables its queues in pairs, and a guest that takes checksum offload gets
// unfinished checksums. The appliance must lose no queue and forward no such frame,
// whether it is the guest or the host.
func TestVirtioUserAgainstVhost(t *testing.T) {
	const guest, host = "net_virtio_user0,path=vhost.sock,queues=2", "net_vhost0,iface=vhost.sock,queues=2"
	for name, device := range map[string]string{"guest": guest, "host": host} {
		t.Run(name, func(t *testing.T) {
			dir := folder(t, "rules.yaml", passAll, "config.yaml", small+served+onLcores(t, 2)+fmt.Sprintf(`ports:
  - {name: lan, peer: wan, device: %q}
  - {name: wan, peer: lan, device: "net_pcap0,tx_pcap=out.pcap"}`, device))
			var sent [][]byte
			for flow := range 200 {
				sent = append(sent, datagramFrame(fmt.Sprint("192.0.2.1:", 1000+flow), "192.0.2.2:9", []byte("a datagram, long enough to need no padding")))
			}
			writeFrames(t, dir+"/0.pcap", sent[:100])
			writeFrames(t, dir+"/1.pcap", sent[100:])

			var a *appliance
			var other testpmd
			if device == guest {
				other = startTestpmd(t, dir, host)
				eventually(t, "the vhost socket", func() bool { _, err := os.Stat(dir + "/vhost.sock"); return err == nil })
				a = start(t, dir)
			} else {
				a = start(t, dir)
				other = startTestpmd(t, dir, guest)
			}
			eventually(t, "the link", func() bool { return a.status().Ports[0].LinkUp })
			other.tell(t, "start")
			eventually(t, "every flow", func() bool { return a.status().Ports[1].Tx.Packets == uint64(len(sent)) })
			a.kill()
			got := readFrames(t, dir+"/out.pcap")
			slices.SortFunc(got, bytes.Compare)
			if slices.SortFunc(sent, bytes.Compare); !slices.EqualFunc(got, sent, bytes.Equal) {
				t.Errorf("got %d frames, the first %x, want %x", len(got), got[:min(1, len(got))], sent[0])
			}
		})
	}
}

package e2e

import (
	"context"
	endian "encoding/binary"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"classifier/api/apitest"
	"classifier/internal/testnet"
)

// numberedStream sends numbered datagrams, and fails if one is lost. Few are in
// flight at a time, so that a loaded machine overflows no queue.
type numberedStream struct {
	arrived atomic.Uint64
	stop    atomic.Bool
	ended   chan error
}

func startNumberedStream(from, to *net.UDPConn, address netip.AddrPort) *numberedStream {
	const window, most = 16, 10_000_000
	s := &numberedStream{ended: make(chan error, 1)}
	round := func(first uint64) error {
		for n := first; n < first+window; n++ {
			if _, err := from.WriteToUDPAddrPort(endian.BigEndian.AppendUint64(nil, n), address); err != nil {
				return err
			}
		}
		_ = to.SetReadDeadline(time.Now().Add(patience / 3))
		for n, got := first, make([]byte, 8); n < first+window; n++ {
			if _, err := to.Read(got); err != nil || endian.BigEndian.Uint64(got) != n {
				return fmt.Errorf("datagram %d was lost (%v)", n, err)
			}
		}
		return nil
	}
	go func() {
		var err error
		for ; err == nil && !s.stop.Load() && s.arrived.Load() < most; time.Sleep(time.Millisecond) {
			if err = round(s.arrived.Load()); err == nil {
				s.arrived.Add(window)
			}
		}
		s.ended <- err
	}()
	return s
}

// flows waits for a thousand more datagrams.
func (s *numberedStream) flows(t *testing.T) {
	t.Helper()
	want := s.arrived.Load() + 1000
	eventually(t, "traffic", func() bool { return s.arrived.Load() >= want || len(s.ended) > 0 })
	if len(s.ended) > 0 {
		t.Fatalf("the stream ended: %v", <-s.ended)
	}
}

// The three appliances are in a row, so every datagram crosses them all.
func TestFleetTakesChangesAndOutlivesEtcd(t *testing.T) {
	sender, rack, receiver := testnet.New(t), testnet.New(t), testnet.New(t)
	first, in1 := testnet.Veth(sender, rack)
	out1, in2 := testnet.Veth(rack, rack)
	out2, in3 := testnet.Veth(rack, rack)
	out3, last := testnet.Veth(rack, receiver)
	first.Address("192.0.2.1/24")
	last.Address("192.0.2.2/24")
	etcd := apitest.StartEtcdWith(t, rack.Command, "", "")
	inRack := &http.Client{Timeout: patience, Transport: &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (conn net.Conn, err error) {
			rack.Do(func() error {
				conn, err = new(net.Dialer).DialContext(ctx, network, address)
				return nil
			})
			return conn, err
		},
	}}
	rules := func(n int) string { return firewall + fmt.Sprintf("  - {name: change-%d, action: drop}\n", n) }

	var boxes []*appliance
	var nodes []apitest.Client
	for i, links := range [][2]testnet.Link{{in1, out1}, {in2, out2}, {in3, out3}} {
		dir := folder(t, "rules.yaml", rules(0), "config.yaml", small+served+fmt.Sprintf(`etcd: {endpoints: [%q], node: edge-%d}
ports:
  - {name: lan, zone: inside, peer: wan, device: %s}
  - {name: wan, zone: outside, peer: lan, device: %s}
`, etcd.URL, i+1, links[0].Name, links[1].Name))
		a := startCommand(t, dir, rack.Command(binary, "run", "--config", "config.yaml"))
		boxes, nodes = append(boxes, a), append(nodes, apitest.Client{T: t, URL: a.url, Token: a.token, HTTP: inRack})
	}
	all := func(what, path, words string) {
		t.Helper()
		for _, node := range nodes {
			eventually(t, what, func() bool { return strings.Contains(node.Want(200, "GET "+path, "").Text, words) })
		}
	}
	change := func(n int) time.Duration {
		t.Helper()
		began := time.Now()
		nodes[n%len(nodes)].Want(200, "PUT /v1/ruleset", rules(n))
		all("the change to reach every node", "/v1/ruleset", rules(n))
		return time.Since(began)
	}
	all("the nodes to join", "/metrics", "classifier_fleet_connected 1")
	stream := startNumberedStream(sender.ListenUDP("192.0.2.1:5000"), receiver.ListenUDP("192.0.2.2:5000"), netip.MustParseAddrPort("192.0.2.2:5000"))
	stream.flows(t)

	// The median, because a loaded machine may hold up any one of them.
	took := []time.Duration{change(1), change(2), change(3), change(4), change(5)}
	if slices.Sort(took); took[len(took)/2] > time.Second {
		t.Errorf("the changes took %v", took)
	}

	etcd.Kill()
	all("the nodes to miss etcd", "/metrics", "classifier_fleet_connected 0")
	stream.flows(t)
	etcd.Start()
	all("the nodes to join again", "/metrics", "classifier_fleet_connected 1")
	change(6)
	stream.flows(t)
	stream.stop.Store(true)
	must(t, <-stream.ended)
	t.Logf("changes reached three nodes in %v; all %d datagrams arrived", took, stream.arrived.Load())

	eventually(t, "ctl to show every node as current", func() bool {
		out, err := rack.Command(binary, "ctl", "fleet", "--url", boxes[0].url+"/#token="+boxes[0].token).Output()
		must(t, err)
		return strings.Count(string(out), "current     7") == len(nodes)
	})
	for _, a := range boxes {
		a.stop()
	}
}

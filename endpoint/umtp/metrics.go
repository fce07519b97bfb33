package umtp

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"classifier/wire"
)

type dropReason uint8

const (
	dropMalformed dropReason = iota
	dropStranger
	dropWrongCookie
	dropGroupRefused
	dropGroupLimit
	dropJoinFailed
	dropTooLarge
	dropTTLExpired
	dropPeerDown
	dropLoop
	dropReceiveOverflow
	dropSendFailed
)

var dropReasonNames = [...]string{
	"malformed", "stranger", "wrong_cookie", "group_refused", "group_limit", "join_failed",
	"too_large", "ttl_expired", "peer_down", "loop", "receive_overflow", "send_failed",
}

type counters struct {
	dropped                          [len(dropReasonNames)]atomic.Uint64
	multicastReceived, multicastSent atomic.Uint64
	groups                           atomic.Int64
}

func (c *counters) drop(reason dropReason) { c.dropped[reason].Add(1) }

type peerCounters struct {
	received, sent           [len(wire.UMTPCommandNames)]atomic.Uint64
	receivedBytes, sentBytes atomic.Uint64
	tearDowns                atomic.Uint64
	groups                   atomic.Int64
	shownState               atomic.Uint32
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("classifier_umtp_"+name, help, labels, nil)
}

// No label holds a group or a stranger's address, so no packet can add a series.
var (
	packetsDesc   = describe("packets_total", "UMTP packets accepted from a peer (rx) or sent to it (tx).", "peer", "direction", "command")
	bytesDesc     = describe("data_bytes_total", "Tunnelled payload, without trailers.", "peer", "direction")
	multicastDesc = describe("multicast_packets_total", "Datagrams taken from (rx) or sent to (tx) the local network.", "direction")
	droppedDesc   = describe("dropped_total", "Datagrams and commands that were not acted on.", "reason")
	tearDownsDesc = describe("tear_downs_total", "Times that a tunnel was torn down, by either end.", "peer")
	stateDesc     = describe("peer_state", "1 for the state that a peer is in.", "peer", "state")
	joinedDesc    = describe("peer_groups", "Groups that a peer has joined here.", "peer")
	groupsDesc    = describe("groups", "Groups that this endpoint has joined on its interface.")
)

// Describe makes a Tunnel a prometheus.Collector.
func (t *Tunnel) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(t, out) }

// Collect may be called while the tunnel runs.
func (t *Tunnel) Collect(out chan<- prometheus.Metric) {
	count := func(desc *prometheus.Desc, n *atomic.Uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n.Load()), labels...)
	}
	gauge := func(desc *prometheus.Desc, n int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(n), labels...)
	}
	m := t.machine
	count(multicastDesc, &m.multicastReceived, "rx")
	count(multicastDesc, &m.multicastSent, "tx")
	gauge(groupsDesc, m.groups.Load())
	for reason, name := range dropReasonNames {
		count(droppedDesc, &m.dropped[reason], name)
	}
	for _, p := range m.peers {
		address := p.address.String()
		for c := wire.UMTPData; c <= wire.UMTPLeaveRTPGroup; c++ {
			count(packetsDesc, &p.received[c], address, "rx", c.String())
			count(packetsDesc, &p.sent[c], address, "tx", c.String())
		}
		count(bytesDesc, &p.receivedBytes, address, "rx")
		count(bytesDesc, &p.sentBytes, address, "tx")
		count(tearDownsDesc, &p.tearDowns, address)
		gauge(joinedDesc, p.groups.Load(), address)
		var states [len(peerStateNames)]int64
		states[p.shownState.Load()] = 1
		for state, name := range peerStateNames {
			gauge(stateDesc, states[state], address, name)
		}
	}
}

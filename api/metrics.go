package api

import (
	"runtime/metrics"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"classifier/dataplane"
	"classifier/internal/text"
)

const (
	// listedRules is how many of a ruleset's rules get series of their own.
	listedRules = 500
	maxScrapes  = 4
)

// metrics leaves out client_golang's Go collector and compression: both make
// garbage at every scrape, and collections disturb the lcores.
func (s *Server) metrics() handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(&collector{s: s, descs: describe()}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	scrape := promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
	return newGate(maxScrapes).around(func(c *call) error {
		scrape.ServeHTTP(c.w, c.r)
		return nil
	})
}

// families has each metric's name, less "classifier_", its labels and its help.
// A name that ends in _total is a counter.
var families = [][3]string{
	{"healthy", "", "Whether every lcore is making progress, and no port's device has failed."},
	{"packets_total", "class verdict", "Packets that got a verdict."},
	{"app_packets_total", "app verdict", "UDP datagrams that got a verdict, by app."},
	{"quic_hellos_total", "result", "QUIC clients' hellos that were read, were unreadable, or were skipped because too many were waiting."},
	{"drops_total", "reason", "Packets that were received and not sent on."},
	{"rule_packets_total", "rule action", "Packets that a rule decided."},
	{"rule_bytes_total", "rule action", "Bytes of the packets that a rule decided."},
	{"rule_policed_total", "rule", "Packets that a rule's limit dropped. A rule has this series once there are some."},
	{"unlisted_rule_packets_total", "", "Packets decided by rules too far down the ruleset to have their own series."},
	{"unlisted_rule_bytes_total", "", "Bytes decided by rules too far down the ruleset to have their own series."},
	{"bad_checksums_total", "layer", "Packets with a wrong checksum, where the ruleset verifies them."},
	{"generated_packets_total", "kind", "Packets that the appliance made."},
	{"suppressed_packets_total", "kind", "Packets not made, for the rate limit or for want of a buffer."},
	{"lost_log_lines_total", "", "Log lines that an lcore could not hand on."},
	{"lost_flow_records_total", "", "Flow records that were not exported."},

	{"flows", "", "Live flows."},
	{"flows_limit", "", "The most flows that the tables hold."},
	{"flows_created_total", "", "Flows created."},
	{"flows_ended_total", "reason", "Flows ended."},
	{"untracked_packets_total", "", "Packets passed without a flow because the table was full."},

	{"port_info", "port zone driver steering", "A port's settings, as labels."},
	{"port_rx_packets_total", "port", "Packets received."},
	{"port_rx_bytes_total", "port", "Bytes received."},
	{"port_tx_packets_total", "port", "Packets sent."},
	{"port_tx_bytes_total", "port", "Bytes sent."},
	{"port_rx_missed_total", "port", "Packets that the device lost because a receive queue was full."},
	{"port_rx_errors_total", "port", "Packets that the device received damaged."},
	{"port_rx_no_mbuf_total", "port", "Times that the device found no free mbuf."},
	{"port_tx_errors_total", "port", "Packets that the device failed to send."},
	{"port_tx_too_large_total", "port", "Packets that passed, but were too large for the port to send."},
	{"port_driver_drops_total", "port counter", "The driver's own counters of lost packets, once above zero. One packet may be in several."},
	{"port_failed", "port", "Whether the device has been reset, removed or set down, and is not yet back."},
	{"port_reopened_total", "port", "Times that the device came back from a failure."},
	{"port_held_down", "port", "Whether link_follows_peer has taken the link down."},
	{"port_link_up", "port", "Whether the link is up."},
	{"port_link_changes_total", "port", "Times that the link went up or down."},
	{"port_speed_bytes", "port", "The link's speed, in bytes a second."},

	{"lcore_busy_seconds_total", "lcore", "Time spent on polls that found packets."},
	{"lcore_packets_total", "lcore", "Packets that got their verdict on this lcore."},
	{"lcore_handed_over_packets_total", "lcore", "Packets received on this lcore and handed to another for their verdict."},
	{"lcore_longest_gap_seconds", "lcore", "The longest time between two polls under traffic, naps included."},
	{"lcore_flows", "lcore", "Live flows in this lcore's table."},
	{"lcore_flows_limit", "lcore", "The most flows that this lcore's table holds, with what it may borrow from the others."},
	{"lcore_stalled", "lcore", "Whether this lcore has stopped making progress."},
	{"pool_mbufs", "numa_node", "Packet buffers in the pool."},
	{"pool_mbufs_in_use", "numa_node", "Packet buffers in queues or being worked on."},

	{"ruleset_generation", "", "The generation that runs."},
	{"ruleset_rules", "", "Rules in the ruleset that runs."},
	{"ruleset_changed_timestamp_seconds", "", "When the ruleset that runs was accepted."},
	{"ruleset_unconfirmed", "", "Whether the ruleset that runs awaits confirmation."},
	{"ruleset_changes_total", "result", "Changes of ruleset that were accepted, refused, or undone for want of a confirmation."},
	{"ruleset_file_valid", "", "Whether the ruleset file was valid when it was last read."},
	{"api_denied_requests_total", "", "Requests refused for their token."},

	{"set_elements", "set origin", "Addresses and prefixes in a set, by whether they came from the ruleset, the API or a ban."},
	{"set_memory_bytes", "set", "Memory that a set takes."},
	{"set_in_use", "set", "Whether the ruleset names the set."},
	{"set_healthy", "set", "Whether the set is stored, and in step with the fleet."},
	{"set_changed_timestamp_seconds", "set", "When the set was last loaded or changed, bans aside."},
	{"set_changes_total", "result", "Changes of sets through the API that were accepted or refused."},

	{"fleet_connected", "", "Whether etcd answers."},
	{"fleet_generation", "", "The latest generation of the fleet's that this node has seen."},
	{"fleet_refused", "", "Whether this node refused that generation."},

	{"gc_cycles_total", "", "Garbage collections of the control side."},
	{"heap_bytes", "", "Memory in objects of the control side. Flow tables and mbufs are outside it."},
}

func describe() map[string]*prometheus.Desc {
	descs := map[string]*prometheus.Desc{}
	for _, f := range families {
		descs[f[0]] = prometheus.NewDesc("classifier_"+f[0], f[2], strings.Fields(f[1]), nil)
	}
	return descs
}

type collector struct {
	s     *Server
	descs map[string]*prometheus.Desc
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		out <- desc
	}
}

// emit writes one sample.
type emit func(name string, value float64, labels ...string)

func (c *collector) Collect(out chan<- prometheus.Metric) {
	put := emit(func(name string, value float64, labels ...string) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		for i := range labels {
			labels[i] = labelValue(labels[i])
		}
		out <- prometheus.MustNewConstMetric(c.descs[name], kind, value, labels...)
	})
	status := c.s.appliance.Status()
	put("healthy", truth(c.s.appliance.Healthy() == nil))
	put("flows_limit", float64(status.MaxFlows))
	put.counters(&status.Counters)
	put.rules(status.Counters.Rules)
	put.hardware(&status)
	put.control(c.s)
	put.sets(c.s)
}

// labelValue escapes what is not printable, and keeps different names different.
func labelValue(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || r == '\\' }) {
		return s
	}
	return text.Safe(strings.ReplaceAll(s, `\`, `\\`))
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func (put emit) each(name string, counts map[string]uint64) {
	for key, n := range counts {
		put(name, float64(n), key)
	}
}

func (put emit) counters(c *dataplane.Counters) {
	for _, class := range c.Classes {
		put("packets_total", float64(class.Passed), class.Class, "pass")
		put("packets_total", float64(class.Dropped), class.Class, "drop")
	}
	for _, app := range c.Apps {
		put("app_packets_total", float64(app.Passed), app.App, "pass")
		put("app_packets_total", float64(app.Dropped), app.App, "drop")
	}
	put.each("quic_hellos_total", c.Hellos)
	put.each("drops_total", c.Drops)
	put.each("bad_checksums_total", c.BadChecksums)
	put.each("generated_packets_total", c.Generated)
	put.each("suppressed_packets_total", c.Suppressed)
	put.each("flows_ended_total", c.FlowsEnded)
	put("flows", float64(c.Flows))
	put("flows_created_total", float64(c.FlowsCreated))
	put("untracked_packets_total", float64(c.Untracked))
	put("lost_log_lines_total", float64(c.LogsLost))
	put("lost_flow_records_total", float64(c.FlowRecordsLost))
}

func (put emit) rules(rules []dataplane.RuleCount) {
	var unlisted dataplane.Traffic
	builtIn := false
	for i, r := range rules {
		if builtIn = builtIn || r.Name == "default"; i < listedRules || builtIn {
			put("rule_packets_total", float64(r.Packets), r.Name, r.Action)
			put("rule_bytes_total", float64(r.Bytes), r.Name, r.Action)
			if r.Policed > 0 {
				put("rule_policed_total", float64(r.Policed), r.Name)
			}
		} else {
			unlisted.Packets += r.Packets
			unlisted.Bytes += r.Bytes
		}
	}
	put("unlisted_rule_packets_total", float64(unlisted.Packets))
	put("unlisted_rule_bytes_total", float64(unlisted.Bytes))
}

func (put emit) hardware(s *dataplane.Status) {
	for _, p := range s.Ports {
		put("port_info", 1, p.Name, p.Zone, p.Driver, p.Steering)
		put("port_rx_packets_total", float64(p.Rx.Packets), p.Name)
		put("port_rx_bytes_total", float64(p.Rx.Bytes), p.Name)
		put("port_tx_packets_total", float64(p.Tx.Packets), p.Name)
		put("port_tx_bytes_total", float64(p.Tx.Bytes), p.Name)
		put("port_rx_missed_total", float64(p.RxMissed), p.Name)
		put("port_rx_errors_total", float64(p.RxErrors), p.Name)
		put("port_rx_no_mbuf_total", float64(p.RxNoMbuf), p.Name)
		put("port_tx_errors_total", float64(p.TxErrors), p.Name)
		put("port_tx_too_large_total", float64(p.TxTooLarge), p.Name)
		for counter, count := range p.Drops() {
			put("port_driver_drops_total", float64(count), p.Name, counter)
		}
		put("port_failed", truth(p.Fault != ""), p.Name)
		put("port_reopened_total", float64(p.Reopened), p.Name)
		put("port_held_down", truth(p.HeldDown), p.Name)
		put("port_link_up", truth(p.LinkUp), p.Name)
		put("port_link_changes_total", float64(p.LinkChanges), p.Name)
		put("port_speed_bytes", float64(p.SpeedMbps)*1e6/8, p.Name)
	}
	for _, l := range s.Lcores {
		id := strconv.Itoa(l.Lcore)
		put("lcore_busy_seconds_total", l.BusySeconds, id)
		put("lcore_packets_total", float64(l.Packets), id)
		put("lcore_handed_over_packets_total", float64(l.HandedOver), id)
		put("lcore_longest_gap_seconds", l.LongestGapSeconds, id)
		put("lcore_flows", float64(l.Flows), id)
		put("lcore_flows_limit", float64(l.MaxFlows), id)
		put("lcore_stalled", truth(l.Stalled), id)
	}
	for _, p := range s.Pools {
		put("pool_mbufs", float64(p.Size), strconv.Itoa(p.Node))
		put("pool_mbufs_in_use", float64(p.InUse), strconv.Itoa(p.Node))
	}
}

func (put emit) control(s *Server) {
	running, tally := s.rulesets.Running(), s.rulesets.Tally()
	now := running.Current()
	put("ruleset_generation", float64(now.Generation))
	put("ruleset_rules", float64(now.Rules))
	put("ruleset_changed_timestamp_seconds", float64(now.Time.Unix()))
	put("ruleset_unconfirmed", truth(running.Pending != nil))
	put("ruleset_changes_total", float64(tally.Accepted), "accepted")
	put("ruleset_changes_total", float64(tally.Refused), "refused")
	put("ruleset_changes_total", float64(tally.Undone), "undone")
	put("ruleset_file_valid", truth(!tally.FileRefused))
	put("api_denied_requests_total", float64(s.denied.Load()))
	if s.fleet != nil {
		m := s.fleet.Membership()
		put("fleet_connected", truth(m.Connected))
		put("fleet_generation", float64(m.Generation))
		put("fleet_refused", truth(m.Refused != ""))
	}
	// Unlike runtime.ReadMemStats, this does not stop the world.
	samples := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}, {Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(samples)
	put("gc_cycles_total", float64(samples[0].Value.Uint64()))
	put("heap_bytes", float64(samples[1].Value.Uint64()))
}

// Package apitest has what tests of the control side share: an appliance with
// no lcores, a server on it, and a client. Only tests may import it.
package apitest

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"classifier/dataplane"
	"classifier/internal/report"
	"classifier/ruleset"
)

// Appliance is an api.Appliance that a test steers through Set.
type Appliance struct {
	// Packets feeds a capture.
	Packets chan dataplane.Captured

	mu    sync.Mutex
	state State
}

// State is all that an Appliance holds.
type State struct {
	Rules   *ruleset.Set
	Applied int
	// Ports are the ones that a ruleset may forward to.
	Ports                 []string
	ApplyError, Unhealthy error
	Flows                 []dataplane.Flow // one with no ID has been deleted
	Explanation           dataplane.Explanation
	Fault                 string // of every port

	// These are the latest arguments of Explain and Capture.
	Port   string
	Frame  []byte
	Filter dataplane.Filter
}

// NewAppliance returns one that runs the rules, with the ports lan and wan.
func NewAppliance(rules *ruleset.Set) *Appliance {
	return &Appliance{Packets: make(chan dataplane.Captured, 64), state: State{Rules: rules, Ports: []string{"lan", "wan"}}}
}

// Set changes the state.
func (a *Appliance) Set(change func(*State)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change(&a.state)
}

// Get returns the state.
func (a *Appliance) Get() State {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.state
}

// Flows returns n flows. The i-th has the ID i, i+1 packets of 100 bytes, the
// source 10.0.0.0+i/2 and the source port 1000+i%1000. Odd ones are SPUD,
// and even ones are QUIC to hostI.example.com.
func Flows(n int) []dataplane.Flow {
	flows, now := make([]dataplane.Flow, n), time.Now()
	for i := range flows {
		host := i / 2
		flows[i] = dataplane.Flow{
			ID: strconv.Itoa(i), Class: "quic", App: "quic", Rule: "outbound", State: "confirmed",
			Src: netip.AddrFrom4([4]byte{10, byte(host >> 16), byte(host >> 8), byte(host)}), SrcPort: uint16(1000 + i%1000),
			Dst: netip.AddrFrom4([4]byte{198, 51, 100, 7}), DstPort: 443,
			Forward: dataplane.Traffic{Packets: uint64(i), Bytes: uint64(i) * 100}, Reverse: dataplane.Traffic{Packets: 1, Bytes: 100},
			Started: now.Add(-time.Minute), Last: now, Expires: now.Add(time.Minute),
		}
		if f := &flows[i]; i%2 == 1 {
			f.Class, f.DstPort, f.Tube, f.TubeState = "spud", 1402, fmt.Sprintf("%016x", i), "running"
			f.App = "spud"
		} else {
			f.ServerName, f.ALPN = fmt.Sprintf("host%d.example.com", i), []string{"h3"}
		}
	}
	return flows
}

// Check refuses a ruleset that forwards to a port that is not there.
func (a *Appliance) Check(rules *ruleset.Set) error {
	for i := range rules.Rules {
		if r := &rules.Rules[i]; r.To != "" && !slices.Contains(a.Get().Ports, r.To) {
			return fmt.Errorf("rule %q: no port %q", r.Name, r.To)
		}
	}
	return nil
}

// Apply takes the rules, unless ApplyError is set.
func (a *Appliance) Apply(rules *ruleset.Set) (err error) {
	a.Set(func(s *State) {
		if err = s.ApplyError; err == nil {
			s.Rules = rules
			s.Applied++
		}
	})
	return err
}

// Healthy returns Unhealthy.
func (a *Appliance) Healthy() error { return a.Get().Unhealthy }

var started = time.Now()

// Status gives the i-th rule i+1 packets. Other counters rise with the clock.
func (a *Appliance) Status() dataplane.Status {
	s, uptime := a.Get(), time.Since(started).Seconds()
	n := uint64(uptime * 1000)
	status := dataplane.Status{
		UptimeSeconds: uptime, MaxFlows: 1 << 20,
		Lcores: []dataplane.LcoreStatus{{CPU: 1, Load: 0.25, Packets: 10 * n, Flows: uint64(len(s.Flows)), MaxFlows: 1 << 20}},
		Pools:  []dataplane.PoolStatus{{Size: 8191, InUse: 1024}},
		Counters: dataplane.Counters{
			Classes: []dataplane.ClassCount{{Class: "udp", Dropped: n}, {Class: "spud", Passed: 3 * n}, {Class: "quic", Passed: 6 * n}},
			Apps:    []dataplane.AppCount{{App: "ntp", Dropped: n}, {App: "spud", Passed: 3 * n}, {App: "quic", Passed: 6 * n}, {App: "rtp"}},
			Hellos:  map[string]uint64{"read": n / 10, "unreadable": 0, "skipped": 0},
			Drops:   map[string]uint64{"rule": n, "tx-full": 0, "tx-refused": 1, "table-full": 0}, BadChecksums: map[string]uint64{"ip": 0},
			Generated: map[string]uint64{"reject": 0}, Suppressed: map[string]uint64{"reject": 0},
			Flows: uint64(len(s.Flows)), FlowsEnded: map[string]uint64{"idle": 0},
		},
	}
	for i, name := range s.Ports {
		traffic := dataplane.Traffic{Packets: 5 * n, Bytes: 500 * n}
		status.Ports = append(status.Ports, dataplane.PortStatus{
			Name: name, Zone: ruleset.ZoneNames[(i+1)%2], Peer: s.Ports[len(s.Ports)-1-i], Driver: "net_null", LinkUp: true,
			SpeedMbps: 10_000, RxQueues: 1, TxQueues: 1, Steering: "software", Fault: s.Fault, Rx: traffic, Tx: traffic,
			DriverDrops: &report.DriverDrops{"rx_missed_errors": n},
		})
	}
	for i := range s.Rules.Rules {
		r, packets := &s.Rules.Rules[i], uint64(i+1)
		status.Counters.Rules = append(status.Counters.Rules,
			dataplane.RuleCount{Name: r.Name, Action: r.Action.String(), Traffic: dataplane.Traffic{Packets: packets, Bytes: 100 * packets}, Policed: packets / 2})
	}
	status.Counters.Rules = append(status.Counters.Rules, dataplane.RuleCount{Name: "malformed", Action: "drop"})
	return status
}

// Flows visits the flows in order.
func (a *Appliance) Flows(ctx context.Context, after string, visit func(*dataplane.Flow) bool) error {
	last := -1
	if after != "" {
		var err error
		if last, err = strconv.Atoi(after); err != nil || last < 0 {
			return dataplane.ErrFlowID
		}
	}
	flows := a.Get().Flows
	var reused dataplane.Flow // as in the real one, so that a visitor that keeps it is caught
	for i := min(last, len(flows)) + 1; i < len(flows); i++ {
		if reused = flows[i]; reused.ID != "" && !visit(&reused) {
			break
		}
	}
	return ctx.Err()
}

// DeleteFlows blanks the flows.
func (a *Appliance) DeleteFlows(_ context.Context, ids []string) (deleted int, err error) {
	a.Set(func(s *State) {
		s.Flows = slices.Clone(s.Flows)
		for _, id := range ids {
			if i, bad := strconv.Atoi(id); bad != nil || i < 0 {
				err = dataplane.ErrFlowID
			} else if i < len(s.Flows) && s.Flows[i].ID != "" {
				s.Flows[i] = dataplane.Flow{}
				deleted++
			}
		}
	})
	return deleted, err
}

// Explain notes its arguments and returns Explanation.
func (a *Appliance) Explain(_ context.Context, port string, frame []byte) (dataplane.Explanation, error) {
	a.Set(func(s *State) { s.Port, s.Frame = port, frame })
	return a.Get().Explanation, nil
}

// Capture notes the filter and visits what comes on Packets. It misses 3.
func (a *Appliance) Capture(ctx context.Context, filter dataplane.Filter, visit func(*dataplane.Captured) bool) (uint64, error) {
	a.Set(func(s *State) { s.Filter = filter })
	for {
		select {
		case <-ctx.Done():
			return 3, nil
		case p := <-a.Packets:
			if !visit(&p) {
				return 3, nil
			}
		}
	}
}

package dataplane

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"classifier/ruleset"
	"classifier/wire"
)

const (
	lan = iota
	wan
	farm
	monitor
)

var testPorts = []Port{
	{Name: "lan", Zone: ruleset.Inside, Peer: wan}, {Name: "wan", Peer: lan},
	{Name: "farm", Zone: ruleset.Inside, Peer: wan}, {Name: "monitor", Zone: ruleset.Inside, Peer: NoPort},
}

const (
	passAll  = "version: 1\ndefault: pass\n"
	firewall = `version: 1
default: drop
rules:
  - {name: replies, match: {state: established}, action: pass}
  - {name: outbound, match: {from: inside}, action: pass}
`
)

// arrival is a frame on a port.
type arrival struct {
	port uint8
	data []byte
}

// rig stands in for the lcores: it hands frames between engines, and submits
// held ones again.
type rig struct {
	t       testing.TB
	ports   []Port
	engines []*Engine
	policy  *Policy
	now     time.Duration
	// slowReader leaves QUIC Initials unread, as a flood would.
	slowReader bool

	frames    []Frame // all so far, by Tag, with their verdicts
	generated []Generated
	ended     []endedFlow
}

type endedFlow struct {
	Flow
	why FlowEnd
}

var rigEpoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func newRig(t testing.TB, rules string, lcores int, change ...func(*Options)) *rig {
	r := &rig{t: t, ports: slices.Clone(testPorts), engines: make([]*Engine, lcores)}
	r.policy = r.compile(rules)
	opts := Options{Policy: r.policy, MaxFlows: 4096, Shared: NewShared(0, 0)}
	opts.Shared.Secret = [32]byte{1}
	opts.Ended = func(s *StoredFlow, why FlowEnd) bool {
		r.ended = append(r.ended, endedFlow{r.policy.Flow(s), why})
		return true
	}
	for _, f := range change {
		f(&opts)
	}
	for i := range r.engines {
		opts.Lcore = i
		e, err := New(opts)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(e.Close)
		r.engines[i] = e
	}
	return r
}

func describing(o *Options) { o.Describe = true }

func (r *rig) compile(text string) *Policy {
	r.t.Helper()
	rules, err := ruleset.Parse("rules", []byte(text))
	if err != nil {
		r.t.Fatalf("%v\n%s", err, text)
	}
	policy, err := NewPolicy(rules, r.ports, len(r.engines))
	if err != nil {
		r.t.Fatal(err)
	}
	return policy
}

func (r *rig) swap(text string) {
	r.t.Helper()
	next := r.compile(text)
	for _, e := range r.engines {
		e.Prepare(next)
	}
	next.Inherit(r.policy)
	for _, e := range r.engines {
		e.Use(next)
	}
	next.Absorb(r.policy)
	r.policy = next
}

// send gives the first lcore some frames, and returns them with their verdicts.
func (r *rig) send(arrivals ...arrival) []Frame { return r.sendTo(0, arrivals...) }

func (r *rig) sendTo(lcore int, arrivals ...arrival) []Frame {
	first := len(r.frames)
	for _, a := range arrivals {
		data := slices.Clip(bytes.Clone(a.data))
		r.frames = append(r.frames, Frame{Data: data, Tag: uintptr(len(r.frames)), Length: uint32(len(data)), Link: wire.LinkEthernet, Port: a.port})
	}
	r.run(lcore, slices.Clone(r.frames[first:]))
	return r.frames[first:]
}

func (r *rig) run(lcore int, frames []Frame) {
	e, handed := r.engines[lcore], make([][]Frame, len(r.engines))
	for first := true; first || len(frames) > 0 || e.AwaitsHellos() && !r.slowReader; first = false {
		if !r.slowReader {
			e.ReadHellos(MaxBurst, rigEpoch.Add(r.now).UnixNano())
		}
		burst := frames[:min(len(frames), MaxBurst)]
		e.Process(burst, rigEpoch.Add(r.now).UnixNano())
		for _, f := range burst {
			if r.frames[f.Tag].Verdict = f.Verdict; f.Fate == HandedOver {
				handed[f.To] = append(handed[f.To], f)
			}
		}
		for _, g := range e.Generated() {
			r.generated = append(r.generated, Generated{bytes.Clone(g.Data), g.Port})
		}
		e.ApplyBans()
		var released []Frame
		for _, w := range e.Released() {
			released = append(released, r.frames[w.Tag])
			released[len(released)-1].Marks = w.Marks
		}
		frames = append(released, frames[len(burst):]...)
	}
	for to, frames := range handed {
		if len(frames) > 0 {
			r.run(to, frames)
		}
	}
}

// wait lets time pass, and the timers finish.
func (r *rig) wait(d time.Duration) {
	r.now += d
	for i, e := range r.engines {
		for r.run(i, nil); e.Sweeping(); {
			r.run(i, nil)
		}
	}
}

// outcome is "pass" or the reason for the drop.
func outcome(f Frame) string {
	if f.Fate == Dropped {
		return f.Reason.String()
	}
	return [...]string{Passed: "pass", HandedOver: "handed over", Held: "held"}[f.Fate]
}

// expect sends a frame, and checks its outcome.
func (r *rig) expect(want string, a arrival) Frame {
	r.t.Helper()
	f := r.send(a)[0]
	if outcome(f) != want {
		r.t.Fatalf("frame %d: got %s by %s, want %s", len(r.frames), outcome(f), r.policy.RuleName(f.Rule), want)
	}
	return f
}

func (r *rig) counters() Counters {
	var snapshots []*Snapshot
	for _, e := range r.engines {
		snapshots = append(snapshots, r.policy.NewSnapshot())
		e.Snapshot(snapshots[len(snapshots)-1])
	}
	return r.policy.Counters(snapshots)
}

func (r *rig) flows() (flows []Flow) {
	for _, e := range r.engines {
		e.Flows(func(s *StoredFlow) { flows = append(flows, r.policy.Flow(s)) })
	}
	return flows
}

// talk is two endpoints, of which the client is inside.
type talk struct {
	client, server netip.AddrPort
	vlans          []uint16
}

var (
	talk4 = talk{client: netip.MustParseAddrPort("192.0.2.1:50000"), server: netip.MustParseAddrPort("198.51.100.7:1402")}
	talk6 = talk{netip.MustParseAddrPort("[2001:db8:2::1]:50000"), netip.MustParseAddrPort("[2001:db8:1::7]:1402"), []uint16{7, 8}}
)

// from returns the same talk from the n-th of many client ports and addresses.
func (k talk) from(n int) talk {
	b := k.client.Addr().AsSlice()
	b[len(b)-1] += byte(n >> 14)
	addr, _ := netip.AddrFromSlice(b)
	k.client = netip.AddrPortFrom(addr, uint16(20000+n&(1<<14-1)))
	return k
}

func (k talk) out(payload []byte) arrival {
	return arrival{lan, wire.Datagram{Src: k.client, Dst: k.server, Payload: payload, VLANs: k.vlans}.AppendFrame(nil)}
}

func (k talk) in(payload []byte) arrival {
	return arrival{wan, wire.Datagram{Src: k.server, Dst: k.client, Payload: payload, VLANs: k.vlans}.AppendFrame(nil)}
}

var greeting = []byte("hello, world")

func spud(tube uint64, command wire.SPUDCommand) []byte {
	return wire.AppendSPUD(nil, tube, command, wire.SPUDNone)
}

func initiator(token uint32) []byte { return wire.AppendPLUSInitiator(nil, token, 0) }

func responder(token uint32) []byte { return wire.AppendPLUSResponder(nil, wire.Indicator(token), 0) }

package dataplane

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"classifier/wire"
)

// Two of these have the Indicator d80000, and tube IDs start with them too.
var testTokens = []uint32{1, 2, 0x61c228, 0xb67622}

var testFields = map[string][]string{
	"from": {"inside", "outside"}, "state": {"new", "established"}, "vlan": {"0", "7"},
	"src": {"192.0.2.1", "2001:db8::1"}, "dst": {"198.51.100.7", "2001:db8::1"}, "src_port": {"1000", "2000"}, "dst_port": {"1000", "2000"},
	"class":         {"udp", "spud", "plus", "magic", "umtp", "quic", "game"},
	"option_status": {"none", "ok", "malformed"}, "option_kind": {"2", "254"},
}

// A rule has at most one of these, since no packet has two.
var testDetails = map[string][]string{
	"magic_type": {"0", "6080"}, "spud_command": wire.SPUDCommandNames[:], "spud_declaration": wire.SPUDDeclarationNames[:],
	"plus_role": wire.PLUSRoleNames[:], "umtp_command": {"data", "probe"}, "umtp_group": {"239.0.0.1", "239.0.0.2"},
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func randomRules(r *rand.Rand) modelRules {
	// Half seconds, on a clock of whole ones, keep clear of the last millisecond.
	timeout := func(most int) time.Duration { return time.Duration(r.IntN(most))*time.Second + time.Second/2 }
	m := modelRules{bindings: map[uint16]string{}, unconfirmed: timeout(10), confirmed: timeout(30), closing: timeout(4)}
	for _, port := range []uint16{1000, 2000} {
		if class := pick(r, "", "", "", "spud", "plus", "umtp"); class != "" {
			m.bindings[port] = class
		}
	}
	for i := range r.IntN(6) {
		rule := modelRule{fmt.Sprint("r", i), map[string][]string{}, pick(r, "pass", "pass", "drop")}
		for range 1 + r.IntN(2) {
			field := pick(r, slices.Sorted(maps.Keys(testFields))...)
			rule.match[field] = []string{pick(r, testFields[field]...)}
		}
		if field := pick(r, slices.Sorted(maps.Keys(testDetails))...); r.IntN(3) == 0 {
			rule.match = map[string][]string{field: {pick(r, testDetails[field]...)}}
		}
		m.rules = append(m.rules, rule)
	}
	m.rules = append(m.rules, modelRule{name: "default", action: pick(r, "pass", "pass", "drop")})
	return m
}

func randomPayload(r *rand.Rand, tokens []uint32) []byte {
	token, flags := pick(r, tokens...), pick[wire.PLUSFlags](r, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, wire.PLUSReserved, wire.PLUSReset)
	tail := pick(r, nil, nil, []byte{0xa0}, []byte("not CBOR"))
	switch r.IntN(10) {
	case 0, 1, 2:
		command := pick(r, wire.SPUDData, wire.SPUDData, wire.SPUDData, wire.SPUDOpen, wire.SPUDAck, wire.SPUDCommand(r.IntN(4)))
		declaration := pick(r, wire.SPUDNone, wire.SPUDNone, wire.SPUDNone, wire.SPUDDeclaration(r.IntN(4)))
		return append(wire.AppendSPUD(nil, uint64(token)<<40, command, declaration), tail...)
	case 3:
		return append(wire.AppendPLUSInitiator(nil, token, flags), tail...)
	case 4, 5:
		return append(wire.AppendPLUSResponder(nil, wire.Indicator(token), flags), tail...)
	case 6:
		return wire.NewMagic(pick[uint16](r, 0, 6080)).Append(nil)
	case 7:
		trailer := wire.UMTP{Command: pick(r, wire.UMTPData, wire.UMTPProbe), Group: [4]byte{239, 0, 0, pick[byte](r, 1, 2)}}
		return trailer.Append(pick(r, nil, responder(token), spud(1, wire.SPUDData)))
	case 8:
		long := append([]byte("\xe0\x00\x00\x00\x01\x00\x00\x1e"), make([]byte, 30)...)
		return pick(r, long, bytes.Repeat([]byte{0x43}, 40))
	}
	return pick(r, nil, []byte("abc"), greeting, []byte(modelSignature), initiator(token)[:6])
}

func randomDatagram(r *rand.Rand, tokens []uint32) (d wire.Datagram, port uint8) {
	hosts := pick(r, [2]string{"192.0.2.1", "198.51.100.7"}, [2]string{"2001:db8::1", "2001:db8::2"})
	d.Src = netip.AddrPortFrom(netip.MustParseAddr(hosts[0]), pick[uint16](r, 1000, 2000, 3001))
	d.Dst = netip.AddrPortFrom(netip.MustParseAddr(hosts[1]), pick[uint16](r, 1000, 2000))
	if port = pick[uint8](r, lan, wan); port == wan != (r.IntN(20) == 0) {
		d.Src, d.Dst = d.Dst, d.Src
	}
	d.Payload = randomPayload(r, tokens)
	if r.IntN(8) == 0 {
		d.VLANs = pick(r, []uint16{0}, []uint16{7}, []uint16{8, 7})
	}
	if r.IntN(8) == 0 {
		d.Surplus = pick(r, []byte{2, 2}, []byte{254, 4, 0, 0}, []byte{9, 0})
	}
	return d, port
}

// Lanes, caches, swaps, burst sizes and the number of lcores must all be invisible.
func TestEngineAgainstModel(t *testing.T) {
	for seed := range uint64(30) {
		r := rand.New(rand.NewPCG(seed, 0))
		m := &model{rules: randomRules(r), flows: map[modelKey]*modelFlow{}}
		text := m.rules.String()
		rigs := []*rig{newRig(t, text, 1, describing), newRig(t, text, 1), newRig(t, text, 2+int(seed%3))}
		tokens := testTokens[:2+seed%2*2]
		for range 150 {
			if r.IntN(12) == 0 {
				m.rules = randomRules(r)
				for _, rig := range rigs {
					rig.swap(m.rules.String())
				}
			}
			m.now += pick(r, 0, 0, 0, 0, time.Second, time.Second, 4*time.Second)
			var burst []arrival
			var want []string
			for range 1 + r.IntN(MaxBurst) {
				d, port := randomDatagram(r, tokens)
				for range pick(r, 1, 1, 3) {
					burst = append(burst, arrival{port, append(d.AppendFrame(nil), make([]byte, r.IntN(2)*18)...)})
					want = append(want, m.judge(&d, testPorts[port].Zone.String()))
				}
			}
			for n, rig := range rigs {
				rig.now = m.now
				for i, f := range rig.sendTo(r.IntN(len(rig.engines)), burst...) {
					if got := rig.policy.classNames[f.Class] + " " + rig.policy.RuleName(f.Rule) + " " + outcome(f); got != want[i] {
						t.Fatalf("seed %d, rig %d, frame %x: got %q, want %q\n%s", seed, n, f.Data, got, want[i], m.rules)
					}
				}
				if rig.wait(0); !slices.Equal(listFlows(rig.flows()), m.list()) {
					t.Fatalf("seed %d, rig %d: flows are\n%q, want\n%q", seed, n, listFlows(rig.flows()), m.list())
				}
			}
		}
		for _, rig := range rigs {
			if rig.wait(time.Minute); !reflect.DeepEqual(rig.counters(), rigs[0].counters()) || rig.counters().Flows != 0 {
				t.Fatalf("seed %d: counters are\n%+v, want\n%+v", seed, rig.counters(), rigs[0].counters())
			}
		}
	}
}

// everything turns on all that a ruleset can.
const everything = `version: 1
default: drop
checksums: count
bindings: [{port: 1000, class: umtp}]
signatures: [{name: game, offset: 9, value: "ffff"}]
spud: {rates: true, ecn: true, icmp: true, mtu: 1400, ipaddr: 203.0.113.1, warning: careful}
plus: {reset_hints: true}
timeouts: {unconfirmed: 1s, confirmed: 2s}
rules:
  - {match: {option_kind: 254}, action: drop, mirror: farm, log: true}
  - {match: {vlan: 7}, action: reject}
  - {match: {class: plus}, action: balance, next_hops: [{port: farm, mac: "02:00:00:00:00:09"}], police: {packets_per_second: 50, per: flow}}
  - {match: {class: spud, src_port: 2000}, action: pass, dscp: 46, police: {bytes_per_second: 5000}}
  - {match: {class: magic}, action: forward, to: farm}
  - {match: {state: established}, action: pass}
  - {match: {class: [udp, spud, quic]}, action: pass}
`

// seedFrames is a little of everything, fragments and ICMP errors too.
func seedFrames(n int) (arrivals []arrival) {
	r := rand.New(rand.NewPCG(7, 7))
	for range n {
		d, port := randomDatagram(r, testTokens)
		frame := d.AppendFrame(nil)
		switch r.IntN(10) {
		case 0:
			d.Payload = append(d.Payload, make([]byte, 40)...)
			pieces := wire.Fragments(d.AppendFrame(nil), r.Uint32N(50), 24)
			for _, i := range r.Perm(len(pieces)) {
				arrivals = append(arrivals, arrival{port, pieces[i]})
			}
		case 1:
			arrivals = append(arrivals, icmpAbout(arrival{port, frame}))
		default:
			arrivals = append(arrivals, arrival{port, frame})
		}
	}
	return arrivals
}

// lasting lets a rig outlive the test that made it.
type lasting struct{ testing.TB }

func (lasting) Cleanup(func()) {}

func FuzzEngine(f *testing.F) {
	for group := range slices.Chunk(seedFrames(200), 8) {
		var input []byte
		for _, a := range group {
			input = append(append(input, a.port, byte(len(a.data))), a.data...)
		}
		f.Add(input)
	}
	var pairs [][2]*rig
	f.Fuzz(func(t *testing.T, input []byte) {
		// At an hour for each input, the clock would soon pass 2262, where Unix nanoseconds end.
		if pairs == nil || pairs[0][0].now > 100_000*time.Hour {
			pairs = nil
			for _, rules := range []string{everything, firewall} {
				pairs = append(pairs, [2]*rig{newRig(lasting{t}, rules, 1, describing), newRig(lasting{t}, rules, 1)})
			}
		}
		var burst []arrival
		for len(input) >= 2 && len(burst) < MaxBurst {
			size := min(int(input[1]), len(input)-2)
			burst, input = append(burst, arrival{input[0] % 4, input[2 : 2+size]}), input[2+size:]
		}
		for _, pair := range pairs {
			for _, r := range pair {
				r.wait(time.Hour) // so that no input depends on the last
				r.t, r.frames, r.generated, r.ended = t, nil, nil, nil
				r.send(burst...)
			}
			if !reflect.DeepEqual(pair[0].frames, pair[1].frames) || !reflect.DeepEqual(pair[0].generated, pair[1].generated) {
				t.Fatalf("the lanes differ from judge:\n%+v\n%+v", pair[0].frames, pair[1].frames)
			}
			for _, a := range burst {
				trial := Trial{Frame: Frame{Data: a.data, Length: uint32(len(a.data)), Link: wire.LinkEthernet, Port: a.port}}
				if pair[0].engines[0].Try(&trial); trial.Explain().WhyVerdict == "" {
					t.Fatalf("no explanation of %x", a.data)
				}
			}
		}
	})
}

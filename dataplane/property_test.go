package dataplane

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"classifier/internal/hello/hellotest"
	"classifier/wire"
)

// Two of these have the Indicator d80000, and tube IDs start with them too.
var testTokens = []uint32{1, 2, 0x61c228, 0xb67622}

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

// todaysPayload is a packet of QUIC, of a call, or of DNS.
func todaysPayload(r *rand.Rand, count uint32) []byte {
	example := wire.Example{ID: 7, Count: count, Size: 40, Reply: r.IntN(2) == 0}
	switch r.IntN(12) {
	case 0:
		return pick(r, wire.ClassSTUN, wire.ClassDTLS, wire.ClassDNS, wire.ClassWireGuard).AppendExample(nil, example)
	case 1:
		example.Count = 0
		return wire.ClassQUIC.AppendExample(nil, example)
	case 2, 3, 4:
		return example.AppendFiller(be.AppendUint64(be.AppendUint16([]byte{0x80, pick[byte](r, 111, 111, 0, 200)}, uint16(count)), 7), 28)
	}
	return example.AppendFiller([]byte{pick[byte](r, 0x41, 0x7f, 0x41, 0x21)}, pick(r, 39, 39, 39, 19, 20))
}

// describeVerdict returns what model.decide should.
func (r *rig) describeVerdict(f Frame) string {
	text := fmt.Sprint(r.policy.classNames[f.Class], " ", r.policy.appName(&f.Verdict), " ", r.policy.RuleName(f.Rule), " mirror=", f.Mirror == farm, " ", outcome(f))
	if f.Fate != Passed {
		return text
	}
	var p wire.Packet
	p.Parse(f.Data, len(f.Data), f.Link)
	hop, dscp := "", be.Uint16(f.Data[p.IP:])>>2&0x3f
	if p.Version == 6 {
		dscp = be.Uint16(f.Data[p.IP:]) >> 6 & 0x3f
	}
	if f.Data[1] == 0xff {
		hop = net.HardwareAddr(f.Data[:6]).String()
	}
	return fmt.Sprint(text, " to=", f.To, " hop=", hop, " dscp=", dscp)
}

// The fast path, caches, swaps, burst sizes and the number of lcores must all be invisible.
func TestEngineAgainstModel(t *testing.T) {
	seeds := uint64(*modelSeeds)
	if raceDetector {
		seeds = 4
	}
	onEachPath(t, func(t *testing.T) {
		for seed := range seeds {
			compareWithModel(t, seed)
		}
	})
}

var modelSeeds = flag.Int("seeds", 24, "how many runs TestEngineAgainstModel makes")

func compareWithModel(t *testing.T, seed uint64) {
	r := rand.New(rand.NewPCG(seed, 0))
	// Of two associations with one Indicator, either may answer while strict_flows changes.
	tokens, changesStrict, today := testTokens[:2+seed%2*2], seed%4 == 0, seed%3 == 0
	m := newModel(randomRules(r, seed%8 > 4))
	text := m.rules.String()
	rigs := []*rig{newRig(t, text, 1, describing), newRig(t, text, 1), newRig(t, text, 2+int(seed%3))}
	for count := range uint32(120) {
		if r.IntN(12) == 0 {
			m.swap(randomRules(r, m.rules.strict != (changesStrict && r.IntN(2) == 0)))
			for _, rig := range rigs {
				rig.swap(m.rules.String())
			}
		}
		m.now += pick(r, 0, 0, 0, 0, time.Second, time.Second, 4*time.Second)
		var burst []arrival
		var want []string
		for range 1 + r.IntN(MaxBurst) {
			d, port := randomDatagram(r, tokens)
			if today && r.IntN(8) > 0 {
				d.Payload = todaysPayload(r, count)
				ports := map[uint16]uint16{1000: 443, 2000: 2000, 3001: 50000}
				d.Src, d.Dst = netip.AddrPortFrom(d.Src.Addr(), ports[d.Src.Port()]), netip.AddrPortFrom(d.Dst.Addr(), ports[d.Dst.Port()])
			}
			for range pick(r, 1, 1, 3) {
				burst = append(burst, arrival{port, append(d.AppendFrame(nil), make([]byte, r.IntN(2)*18)...)})
				want = append(want, m.decide(&d, port))
			}
		}
		for n, rig := range rigs {
			rig.now, rig.frames = m.now, nil
			size := len(burst)
			if len(rig.engines) > 1 && m.rules.dependsOnOrder() {
				size = 1
			}
			for part := range slices.Chunk(burst, size) {
				rig.sendTo(r.IntN(len(rig.engines)), part...)
			}
			for i, f := range rig.frames {
				if got := rig.describeVerdict(f); got != want[i] {
					t.Fatalf("seed %d, rig %d, frame %x: got %q, want %q\n%s", seed, n, f.Data, got, want[i], m.rules)
				}
			}
			rig.wait(0)
			if got, want := listFlows(rig.flows()), m.list(); !slices.Equal(got, want) {
				t.Fatalf("seed %d, rig %d: flows are\n%s, want\n%s\n%s", seed, n, without(got, want), without(want, got), m.rules)
			}
		}
	}
	for _, rig := range rigs {
		if rig.wait(time.Minute); !reflect.DeepEqual(rig.counters(), rigs[0].counters()) || rig.counters().Flows != 0 {
			t.Fatalf("seed %d: counters are\n%+v, want\n%+v", seed, rig.counters(), rigs[0].counters())
		}
	}
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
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

// everythingElse has the keys for stricter state, other protocols, apps, names and floods.
const everythingElse = `version: 1
default: drop
non_udp: essential
strict_flows: true
bindings: [{port: 3001, class: dns}]
timeouts: {unconfirmed: 1s, confirmed: 2s}
sets: {banned: {}, friends: {addresses: ["2001:db8::2"]}}
rules:
  - {name: banned, match: {src_set: banned, protocol: any}, unless: {src_set: friends}, action: drop}
  - {match: {protocol: [tcp, icmpv6], ttl: 0-63}, action: reject}
  - {match: {length: 3, payload: {contains: "6263"}}, unless: {dscp: 46}, action: drop}
  - {match: {dns_name: "*.example", dns_type: any}, action: drop}
  - {match: {vlan: 7}, action: pass, police: {packets_per_second: 1, burst: 1s, per: dst, prefix: {ipv4: 24}}}
  - {match: {vlan: 8}, action: pass, police: {packets_per_second: 1, burst: 1s, per: src, ban: {set: banned, for: 1s}}}
  - {match: {state: confirmed}, action: pass}
  - {name: barred, match: {server_name: bad.example}, unless: {alpn: h2}, action: drop}
  - {match: {app: [dns, ntp], message: response}, action: drop}
  - {match: {from: inside, dst_port: 1000}, action: pass, replies: any-port, timeout: 500ms}
  - {match: {from: inside, src_port: 2000}, action: pass, replies: any-host}
  - {match: {from: inside, state: unconfirmed}, action: pass, timeout: 3s}
`

// todaysFrames is seedFrames, with calls, DNS, TCP and QUIC hellos among them.
func todaysFrames(n int) (arrivals []arrival) {
	r := rand.New(rand.NewPCG(8, 8))
	for i, a := range seedFrames(n) {
		d, port := randomDatagram(r, testTokens)
		k := talk{client: d.Src, server: d.Dst}
		switch arrivals = append(arrivals, a); r.IntN(8) {
		case 0:
			client := hellotest.Client{ServerName: pick(r, "good.example", "bad.example"), PostQuantum: true, ID: be.AppendUint64(nil, uint64(i))}
			flight := append(client.Initials(), earlyData, handshakeData, quicData)
			for _, j := range r.Perm(len(flight)) {
				arrivals = append(arrivals, k.out(flight[j]))
			}
		case 1:
			tcp := talk4.out(greeting)
			tcp.data[22], tcp.data[23] = byte(i), 6
			arrivals = append(arrivals, tcp)
		case 2, 3, 4:
			d.Payload = todaysPayload(r, uint32(i))
			arrivals = append(arrivals, arrival{port, d.AppendFrame(nil)})
		}
	}
	return arrivals
}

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
	for group := range slices.Chunk(todaysFrames(200), 12) {
		var input []byte
		for _, a := range group {
			input = append(be.AppendUint16(input, uint16(a.port)<<14|uint16(len(a.data))), a.data...)
		}
		f.Add(input)
	}
	var pairs [][2]*rig
	f.Fuzz(func(t *testing.T, input []byte) {
		// At an hour for each input, the clock would soon pass 2262, where Unix nanoseconds end.
		if pairs == nil || pairs[0][0].now > 100_000*time.Hour {
			pairs = nil
			for _, rules := range []string{everything, everythingElse, firewall} {
				pairs = append(pairs, [2]*rig{newRig(lasting{t}, rules, 1, describing), newRig(lasting{t}, rules, 1)})
			}
		}
		var burst []arrival
		for len(input) >= 2 && len(burst) < MaxBurst {
			size := min(int(be.Uint16(input)%2048), len(input)-2)
			burst, input = append(burst, arrival{input[0] >> 6, input[2 : 2+size]}), input[2+size:]
		}
		for _, pair := range pairs {
			for _, r := range pair {
				r.wait(time.Hour) // so that no input depends on the last
				r.t, r.frames, r.generated, r.ended = t, nil, nil, nil
				r.send(burst...)
				r.send(burst...) // to meet cached verdicts
				if r.wait(time.Minute); slices.ContainsFunc(r.frames, func(f Frame) bool { return f.Fate == Held }) {
					t.Fatalf("a frame is held for ever: %s", r.outcomes())
				}
			}
			for i, slow := range pair[0].frames {
				if fast := pair[1].frames[i]; !reflect.DeepEqual(slow, fast) {
					t.Fatalf("frame %d, %.80x: the slow path gives %+v, and the fast one %+v\n%s\n%s", i, slow.Data, slow.Verdict, fast.Verdict, pair[0].outcomes(), pair[1].outcomes())
				}
			}
			if !reflect.DeepEqual(pair[0].generated, pair[1].generated) {
				t.Fatalf("the slow path makes\n%x\nand the fast one\n%x", pair[0].generated, pair[1].generated)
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

// The model knows no hellos, fragments or bans, so here the slow path stands in for it.
func TestFastPathAgreesOnHellosFragmentsAndBans(t *testing.T) {
	arrivals, r := todaysFrames(3000), rand.New(rand.NewPCG(9, 9))
	// All three go by names. Under another ruleset, only a describing engine reads the second hello of a flow.
	rulesets := []string{everythingElse, allowedNames, barredNames}
	slow, fast := newRig(t, everythingElse, 1, describing), newRig(t, everythingElse, 1)
	for len(arrivals) > 0 {
		size := min(1+r.IntN(MaxBurst), len(arrivals))
		pause, next := pick(r, 0, 0, 0, 10*time.Millisecond, 700*time.Millisecond), r.IntN(10*len(rulesets))
		for _, rig := range []*rig{slow, fast} {
			if rig.wait(pause); next < len(rulesets) {
				rig.swap(rulesets[next])
			}
			rig.send(arrivals[:size]...)
		}
		arrivals = arrivals[size:]
	}
	slow.wait(time.Minute)
	fast.wait(time.Minute)
	for i, f := range slow.frames {
		if f.Verdict != fast.frames[i].Verdict || f.Fate == Held {
			t.Fatalf("frame %d, %.80x: the slow path gives %+v, and the fast one %+v", i, f.Data, f.Verdict, fast.frames[i].Verdict)
		}
	}
}

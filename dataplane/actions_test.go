package dataplane

import (
	"bytes"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"classifier/wire"
)

// icmpAbout returns the error that a router beyond the appliance would send.
func icmpAbout(a arrival) arrival {
	var p wire.Packet
	p.Parse(a.data, len(a.data), wire.LinkEthernet)
	src, dst := p.Addrs(a.data)
	return arrival{a.port ^ 1, wire.AppendProhibited(slices.Concat(a.data[6:12], a.data[:6], a.data[12:p.IP]), dst.Next(), src, a.data[p.IP:])}
}

// take returns and forgets the generated frames, of which there must be n.
func (r *rig) take(n int) []Generated {
	r.t.Helper()
	got := r.generated
	if r.generated = nil; len(got) != n {
		r.t.Fatalf("%d frames are generated, want %d", len(got), n)
	}
	return got
}

// payloadLike checks that a generated frame goes the way of a real one, with
// its MAC addresses, tags, addresses and ports, and returns its payload.
func payloadLike(t *testing.T, g Generated, like func([]byte) arrival) []byte {
	t.Helper()
	var p wire.Packet
	p.Parse(g.Data, len(g.Data), wire.LinkEthernet)
	if want := like(p.Payload(g.Data)); !bytes.Equal(g.Data[:p.End], want.data) || g.Port != testPorts[want.port].Peer || len(g.Data) < minFrame {
		t.Fatalf("got %x on port %d, want %x", g.Data, g.Port, want.data)
	}
	return p.Payload(g.Data)
}

// declared checks a declaration on tube 7 against its keys, and returns its cookie.
func declared(t *testing.T, payload []byte, kind wire.SPUDDeclaration, want map[string]any) []byte {
	t.Helper()
	var keys map[string]any
	if !bytes.HasPrefix(payload, wire.AppendSPUD(nil, 7, wire.SPUDData, kind)) || cbor.Unmarshal(payload[wire.SPUDSize:], &keys) != nil {
		t.Fatalf("%x is no %s declaration", payload, kind)
	}
	cookie, _ := keys["cookie"].([]byte)
	if delete(keys, "cookie"); len(cookie) != cookieSize || fmt.Sprint(keys) != fmt.Sprint(want) {
		t.Fatalf("got %v with the cookie %x, want %v", keys, cookie, want)
	}
	return cookie
}

func (r *rig) openTube(k talk) { r.send(k.out(spud(7, wire.SPUDOpen)), k.in(spud(7, wire.SPUDAck))) }

func (r *rig) chat(k talk) {
	for range 3 {
		r.send(k.out(spud(7, wire.SPUDData)), k.in(spud(7, wire.SPUDData)))
	}
}

func TestTimerIsDeclaredOnceToEachEnd(t *testing.T) {
	var cookies [][]byte
	r := newRig(t, firewall, 2)
	for _, k := range []talk{talk4, talk6} {
		r.swap(firewall)
		r.send(k.out(spud(7, wire.SPUDOpen)), k.out(spud(7, wire.SPUDAck)))
		r.take(0)
		for _, seconds := range []int{120, 45} {
			r.openTube(k)
			r.chat(k)
			want := map[string]any{"inactivity-timer": seconds * 1e6}
			got := r.take(2)
			slices.SortFunc(got, func(a, b Generated) int { return int(a.Port) - int(b.Port) })
			cookies = append(cookies, declared(t, payloadLike(t, got[0], k.in), wire.SPUDPath, want))
			declared(t, payloadLike(t, got[1], k.out), wire.SPUDPath, want)
			r.swap(firewall + fmt.Sprintf("non_udp: drop\ntimeouts: {confirmed: %ds}", seconds))
			r.chat(k)
			r.take(0)
			r.swap(firewall + "timeouts: {confirmed: 45s}")
		}
	}
	if !bytes.Equal(cookies[0], cookies[1]) || bytes.Equal(cookies[0], cookies[2]) {
		t.Errorf("the cookies are %x", cookies)
	}

	toUs := func(key string, cookie []byte) arrival {
		m, _ := cbor.Marshal(map[string]any{key: cookie, "hello": 1})
		return talk4.out(append(wire.AppendSPUD(nil, 7, wire.SPUDData, wire.SPUDApplication), m...))
	}
	r.expect("consumed", toUs("cookie", cookies[0]))
	r.expect("consumed", toUs("token", cookies[0]))
	r.expect("pass", toUs("cookie", cookies[2]))
	if !slices.ContainsFunc(r.flows(), func(f Flow) bool { return fmt.Sprint(f.Declarations["hello"]) == "1" }) {
		t.Errorf("the flow list lacks the declaration: %+v", r.flows())
	}
}

func TestConfiguredDeclarations(t *testing.T) {
	r := newRig(t, passAll+`
spud: {rates: true, reflect: true, ipaddr: 203.0.113.1, mtu: 1400, latency: 3ms, ttl: 9, description: box, version: v1, url: "https://example.net/", warning: {de: Achtung}}
rules: [{match: {from: inside}, action: pass, police: {packets_per_second: 100, bytes_per_second: 9000}}]`, 1)
	r.openTube(talk6)
	r.chat(talk6)
	want := map[string]any{
		"inactivity-timer": 120_000_000, "ipaddr": []byte{203, 0, 113, 1}, "mtu": 1400, "latency": 3000, "ttl": 9,
		"description": "box", "version": "v1", "url": "https://example.net/", "warning": map[string]string{"de": "Achtung"},
	}
	got := r.take(2)
	declared(t, payloadLike(t, got[0], talk6.in), wire.SPUDReflection, want)
	want["max-packet-rate"], want["max-byte-rate"] = 100, 9000
	declared(t, payloadLike(t, got[1], talk6.in), wire.SPUDPath, want)
}

func TestDeclarationsBehindPPPoEAndMPLS(t *testing.T) {
	wrap := func(header string, length bool, like func([]byte) arrival) func([]byte) arrival {
		return func(payload []byte) arrival {
			a := like(payload)
			a.data = slices.Concat(a.data[:12], []byte(header), a.data[14:])
			if length {
				be.PutUint16(a.data[18:], uint16(len(a.data)-20))
			}
			return a
		}
	}
	const pppoe, mpls = "\x88\x64\x11\x00\x00\x09\x00\x00\x00\x21", "\x88\x47\x00\x00\x21\x40"
	r, timer := newRig(t, firewall, 1), map[string]any{"inactivity-timer": 120_000_000}
	r.send(talk4.out(spud(7, wire.SPUDOpen)), wrap(pppoe, true, talk4.in)(spud(7, wire.SPUDAck)), talk4.out(spud(7, wire.SPUDClose)))
	declared(t, payloadLike(t, r.take(2)[0], wrap(pppoe, true, talk4.out)), wire.SPUDPath, timer)
	r.send(talk4.out(spud(7, wire.SPUDOpen)), wrap(mpls, false, talk4.in)(spud(7, wire.SPUDAck)))
	declared(t, payloadLike(t, r.take(2)[0], wrap(mpls, false, talk4.in)), wire.SPUDReflection, timer)
}

func TestCongestionAndICMP(t *testing.T) {
	for _, k := range []talk{talk4, talk6} {
		k.vlans = nil
		r := newRig(t, passAll+`spud: {inactivity_timer: false, ecn: true, icmp: true}
rules: [{match: {from: outside}, action: pass, police: {packets_per_second: 1, burst: 3s}}]`, 4)
		data := k.out(padded(spud(7, wire.SPUDData), 1400))
		marked := arrival{lan, bytes.Clone(data.data)}
		marked.data[15] |= map[bool]byte{true: 3, false: 0x30}[k.client.Addr().Is4()]
		r.send(k.out(spud(7, wire.SPUDOpen)), marked, icmpAbout(data))
		r.take(0) // not confirmed
		r.openTube(k)
		r.chat(k)
		r.take(0)

		r.send(marked, marked)
		declared(t, payloadLike(t, r.take(1)[0], k.in), wire.SPUDPath, map[string]any{"ecn": true})
		r.expect("policed", k.in(spud(7, wire.SPUDData)))
		declared(t, payloadLike(t, r.take(1)[0], k.out), wire.SPUDPath, map[string]any{"ecn": true})

		r.expect("pass", icmpAbout(k.out(spud(8, wire.SPUDData))))
		r.take(0)
		short := icmpAbout(k.out(spud(7, wire.SPUDData)))
		var p wire.Packet
		p.Parse(short.data, len(short.data), wire.LinkEthernet)
		message := p.ICMPError(short.data)
		r.expect("pass", short)
		declared(t, payloadLike(t, r.take(1)[0], k.in), wire.SPUDPath,
			map[string]any{"icmp": []byte(message), "icmp-type": message.Type(), "icmp-code": message.Code()})
		if r.send(icmpAbout(data)); len(r.take(1)[0].Data) > 14+maxGeneratedIP {
			t.Error("a long error makes too long a declaration")
		}
	}
}

func TestResetHints(t *testing.T) {
	r := newRig(t, firewall+"plus: {reset_hints: true}", 1)
	r.send(talk6.out(initiator(1)), talk6.in(responder(1)), talk6.out(initiator(2)), talk6.out(initiator(3)),
		talk6.in(wire.AppendPLUSResponder(nil, wire.Indicator(3), wire.PLUSReset)))
	r.wait(120 * time.Second)
	r.take(0) // neither the unconfirmed nor the closed
	r.wait(time.Second)
	got := r.take(2)
	if !bytes.Equal(payloadLike(t, got[0], talk6.out), wire.AppendPLUSInitiator(nil, 1, wire.PLUSReset)) ||
		!bytes.Equal(payloadLike(t, got[1], talk6.in), wire.AppendPLUSResponder(nil, wire.Indicator(1), wire.PLUSReset)) {
		t.Errorf("the hints are %x", got)
	}
}

func TestReject(t *testing.T) {
	for _, k := range []talk{talk4, talk6} {
		r := newRig(t, passAll+`rules: [{action: reject, url: "https://example.net/", warning: barred}]`, 1)
		r.expect("rejected", k.out(spud(7, wire.SPUDOpen)))
		declared(t, payloadLike(t, r.take(1)[0], k.in), wire.SPUDPath,
			map[string]any{"url": "https://example.net/", "warning": map[string]string{"*": "barred"}})
		r.expect("rejected", k.out(initiator(1)))
		if got := payloadLike(t, r.take(1)[0], k.in); !bytes.Equal(got, wire.AppendPLUSResponder(nil, wire.Indicator(1), wire.PLUSReset)) {
			t.Errorf("the reset is %x", got)
		}
		r.expect("rejected", k.out(greeting))
		var p, quoted wire.Packet
		g := r.take(1)[0]
		p.Parse(g.Data, len(g.Data), wire.LinkEthernet)
		if m := p.ICMPError(g.Data); g.Port != lan || m == nil || !bytes.Equal(quoted.Payload(m.Quoted(&quoted)), greeting) {
			t.Errorf("the error is %x", g.Data)
		}

		group := k
		group.server = netip.MustParseAddrPort(map[bool]string{true: "239.0.0.1:9", false: "[ff02::1]:9"}[k.client.Addr().Is4()])
		r.send(k.in(greeting), group.out(greeting), arrival{monitor, k.out(greeting).data},
			k.out(wire.AppendPLUSInitiator(nil, 1, wire.PLUSReset)), k.out(wire.AppendSPUD(nil, 7, wire.SPUDData, wire.SPUDPath)))
		r.take(0)
	}
}

func TestGeneratedPacketsShareOneLimit(t *testing.T) {
	r := newRig(t, firewall+"generated: {packets_per_second: 100}", 4)
	for i := range 50 {
		r.openTube(talk4.from(i))
	}
	if c := r.counters(); len(r.generated) != 11 || c.Generated["declaration"] != 11 || c.Suppressed["declaration"] != 89 {
		t.Fatalf("%v generated, %v suppressed", c.Generated, c.Suppressed)
	}
	for range 20 { // what is owed comes in the end, once
		r.wait(100 * time.Millisecond)
		for i := range 50 {
			r.chat(talk4.from(i))
		}
	}
	r.take(100)
}

func TestMonitorPortSendsNothing(t *testing.T) {
	r := newRig(t, everything, 1)
	for _, a := range seedFrames(1000) {
		if f := r.send(arrival{monitor, a.data})[0]; f.Fate == Passed && f.To != NoPort || f.Fate <= Dropped && f.Mirror != NoPort {
			t.Fatalf("%+v", f.Verdict)
		}
	}
	r.wait(time.Minute)
	r.take(0)
	if _, err := NewPolicy(r.policy.rules, []Port{{Name: "farm", Peer: NoPort}}, 1); err == nil || !strings.Contains(err.Error(), "only monitors") {
		t.Errorf("sending to a monitor port: %v", err)
	}
}

func TestPolicersAreWithinTwoPercent(t *testing.T) {
	const flows, seconds, offered = 4, 10, 20_000
	for _, c := range []struct {
		police string
		want   float64 // packets a second
	}{
		{"packets_per_second: 50", 50}, {"packets_per_second: 15000", 15000}, {"bytes_per_second: 400000", 10000},
		{"packets_per_second: 700, per: flow", flows * 700}, {"bytes_per_second: 4000, per: flow", flows * 100},
		{"packets_per_second: 900, bytes_per_second: 12000", 300}, {"packets_per_second: 21000", offered},
	} {
		rules := passAll + "rules: [{action: pass, police: {" + c.police + "}}]"
		r := newRig(t, rules, 4)
		for i := range seconds * offered / flows {
			r.now, r.frames = r.now+flows*time.Second/offered, r.frames[:0]
			if r.send(talk4.from(0).out(greeting), talk4.from(1).out(greeting), talk4.from(2).out(greeting), talk4.from(3).out(greeting)); i%5000 == 0 {
				r.swap(rules) // which gives no new allowance
			}
		}
		if got := float64(r.counters().Classes[wire.ClassUDP].Passed) / seconds; math.Abs(got/c.want-1) > 0.02 {
			t.Errorf("%s: %.1f a second, want %.1f", c.police, got, c.want)
		}
	}
}

func TestForwardMirrorAndMark(t *testing.T) {
	r := newRig(t, passAll+"rules: [{match: {magic_type: 6080}, action: forward, to: farm, mirror: lan, dscp: 46}]", 1)
	whole := talk4.out(padded(wire.NewMagic(6080).Append(nil), 60))
	for _, f := range r.send(append(split(whole, 1, 32), whole, whole, whole)...) {
		var p wire.Packet
		if p.Parse(f.Data, len(f.Data), f.Link); f.To != farm || f.Mirror != lan || f.Data[15] != 46<<2 || p.BadIPChecksum(f.Data) {
			t.Errorf("%+v", f)
		}
	}
	other := talk4.out(wire.NewMagic(1).Append(nil))
	if f := r.expect("pass", other); f.To != wan || f.Mirror != NoPort || !bytes.Equal(f.Data, other.data) {
		t.Errorf("%+v", f)
	}
}

func balancing(backends ...int) string {
	rules := passAll + "rules: [{match: {from: outside}, action: balance, next_hops: ["
	for _, n := range backends {
		rules += fmt.Sprintf(`{port: farm, mac: "02:00:00:00:00:%02x"},`, n)
	}
	return rules + "]}]"
}

func TestBalance(t *testing.T) {
	backends := func(r *rig, k talk, first int) (chosen []byte) {
		for i := first; i < first+300; i++ {
			for _, f := range r.send(k.in(initiator(uint32(i))), k.in(spud(uint64(i), wire.SPUDData))) {
				if chosen = append(chosen, f.Data[5]); f.To != farm {
					t.Fatalf("%+v", f)
				}
			}
		}
		return chosen
	}
	r := newRig(t, balancing(1, 2, 3), 1)
	first := backends(r, talk4, 0)
	if !bytes.Equal(first, backends(newRig(t, balancing(3, 2, 1), 3), talk6, 0)) {
		t.Error("another address on another appliance gets another backend")
	}
	r.swap(balancing(1, 2, 4))
	if later := backends(r, talk4, 1000); !bytes.Equal(first, backends(r, talk4, 0)) || !bytes.Contains(first, []byte{3}) ||
		bytes.Contains(later, []byte{3}) || !bytes.Contains(later, []byte{4}) {
		t.Error("live flows move, or new ones do not")
	}

	// Appliances of different releases must agree on these.
	var got []byte
	for i := range 6 {
		got = append(got, r.send(talk4.from(i).in(greeting))[0].Data[5], r.send(talk6.from(i).in(greeting))[0].Data[5])
	}
	if want := []byte{1, 4, 1, 2, 2, 4, 2, 1, 1, 2, 1, 1}; !bytes.Equal(got, want) {
		t.Errorf("5-tuples go to %#v", got)
	}
}

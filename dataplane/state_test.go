package dataplane

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"classifier/dataplane/internal/declare"
	"classifier/ruleset"
	"classifier/wire"
)

func (a arrival) on(port uint8) arrival { return arrival{port, a.data} }

func (k talk) tagged(vlans ...uint16) talk { k.vlans = vlans; return k }

func TestStrictFlowsKeepToTheirVLANsPortsAndZones(t *testing.T) {
	const lan2, wan2 = 4, 5
	defer func(ports []Port) { testPorts = ports }(testPorts)
	testPorts = append(slices.Clone(testPorts), Port{Name: "lan2", Zone: ruleset.Inside, Peer: wan2}, Port{Name: "wan2", Peer: lan2})
	for _, k := range []talk{talk4.tagged(10), talk6.tagged(10), talk6.tagged(10, 20)} {
		onEachEngine(t, firewall+"strict_flows: true", func(r *rig) {
			for range 3 { // the later rounds meet cached verdicts
				r.expect("pass", k.out(greeting))
				r.expect("pass", k.in(greeting))
				r.expect("rule", k.tagged(11).in(greeting))
				r.expect("rule", k.tagged(10, 21).in(greeting))
				r.expect("rule", k.tagged().in(greeting))
				r.expect("rule", k.in(greeting).on(wan2))
				r.expect("rule", k.out(greeting).on(wan))
			}
			if f := r.flows(); len(f) != 1 || f[0].Forward.Packets != 3 || f[0].Reverse.Packets != 3 || f[0].VLAN != 10 || f[0].InPort != "lan" {
				t.Errorf("%+v", f)
			}
		})
	}
}

func TestForgedAnswerFromTheAskersZoneConfirmsNothing(t *testing.T) {
	onEachEngine(t, passAll+"strict_flows: true", func(r *rig) {
		r.send(talk4.in(greeting), talk4.out(greeting).on(wan))
		if f := r.flows(); len(f) != 1 || f[0].State != "unconfirmed" {
			t.Errorf("%+v", f)
		}
	})
}

func TestFlowsOutliveAChangeOfStrictFlows(t *testing.T) {
	k := talk4.tagged(10)
	onEachEngine(t, firewall, func(r *rig) {
		r.send(k.out(greeting), k.out(initiator(1)), k.out(spud(2, wire.SPUDOpen)))
		for _, strict := range []string{"true", "false", "true"} {
			r.swap(firewall + "strict_flows: " + strict)
			for range 3 {
				r.expect("pass", k.in(greeting))
				r.expect("pass", k.in(responder(1)))
				r.expect("pass", k.in(spud(2, wire.SPUDData)))
			}
		}
		r.expect("rule", k.tagged(11).in(greeting))
	})
}

func TestAnswersFromElsewhere(t *testing.T) {
	const rules = `version: 1
default: drop
rules:
  - {name: replies, match: {state: confirmed}, action: pass}
  - {name: again, match: {state: established}, action: pass}
  - {name: tftp, match: {from: inside, dst_port: 69}, action: pass, replies: any-port}
  - {name: mdns, match: {from: inside, dst_port: 5353}, action: pass, replies: any-host}
`
	to := func(server string) talk { return talk{client: talk4.client, server: netip.MustParseAddrPort(server)} }
	onEachEngine(t, rules, func(r *rig) {
		r.expect("pass", to("198.51.100.7:69").out(greeting))
		r.expect("rule", to("198.51.100.8:1000").in(greeting))
		r.expect("rule", to("198.51.100.7:1000").from(1).in(greeting))
		for port := range 20 { // so that they fall on every lcore
			k := to("198.51.100.7:69")
			k.server = netip.AddrPortFrom(k.server.Addr(), uint16(1000+port))
			if f := r.expect("pass", k.in(greeting)); r.policy.RuleName(f.Rule) != "replies" {
				t.Fatal("the answer is not confirmed")
			}
		}
		r.wait(31 * time.Second)
		r.expect("rule", to("198.51.100.7:2000").in(greeting))
		r.expect("pass", to("198.51.100.7:1000").in(greeting))

		// A repeated question takes the rule for established flows, and may still be answered.
		for range 4 {
			r.expect("pass", to("224.0.0.251:5353").out(greeting))
			r.wait(20 * time.Second)
		}
		r.expect("pass", to("203.0.113.1:5353").in(greeting))
	})
}

func TestEssentialTraffic(t *testing.T) {
	link := func(rest string) arrival {
		return arrival{wan, append(make([]byte, 12), rest+string(make([]byte, 46))...)}
	}
	icmp := func(k talk, protocol, kind uint8) arrival {
		a := k.tagged().in(greeting)
		if a.data[14]>>4 == 4 {
			a.data[23], a.data[34] = protocol, kind
		} else {
			a.data[20], a.data[54] = protocol, kind
		}
		return a
	}
	onEachEngine(t, firewall+"non_udp: essential", func(r *rig) {
		for _, a := range []arrival{
			link("\x08\x06"), link("\x81\x00\x00\x07\x08\x06"), link("\x88\x09"), link("\x88\xcc"), link("\x00\x26\x42\x42\x03"),
			icmp(talk4, 2, 0x11), icmp(talk6, 58, 135), icmp(talk6, 58, 143),
		} {
			r.expect("pass", a)
		}
		for _, a := range []arrival{link("\x88\xb5"), link("\x00\x26\xe0\xe0\x03"), icmp(talk4, 1, 8), icmp(talk6, 58, 128), icmp(talk4, 6, 0), icmp(talk4, 58, 135)} {
			r.expect("non-udp", a)
		}
		for i := range 8 { // so that they fall on every lcore
			for _, a := range []arrival{talk4.from(i).out(greeting), talk6.from(i).out(spud(1, wire.SPUDOpen)), talk4.from(i + 8).out(initiator(1))} {
				r.expect("non-udp", icmpAbout(a))
				r.expect("pass", a)
				r.expect("pass", icmpAbout(a))
			}
		}
	})
}

func TestRulesOnOtherProtocols(t *testing.T) {
	other := func(protocol uint8) arrival {
		a := talk4.out(greeting)
		a.data[23] = protocol
		return a
	}
	r := newRig(t, firewall+`  - {name: web, match: {protocol: tcp, dst_port: 1402}, action: forward, to: farm, dscp: 46}
  - {name: slow, match: {protocol: 47}, action: pass, police: {packets_per_second: 1, burst: 1ms, per: src}}
  - {name: refused, match: {protocol: [icmp, 132]}, action: reject}
non_udp: drop`, 2)
	if f := r.expect("pass", other(6)); f.To != farm || f.Data[15]>>2 != 46 {
		t.Errorf("%+v", f)
	}
	r.expect("pass", other(47))
	r.expect("policed", other(47))
	r.expect("non-udp", other(50))
	r.expect("rejected", other(132))
	r.expect("rejected", icmpAbout(talk4.in(greeting)))
	if len(r.generated) != 1 || len(r.flows()) != 0 {
		t.Errorf("%d refusals were sent, and %d flows made", len(r.generated), len(r.flows()))
	}
}

func TestLimitAndBanHoldAcrossLcores(t *testing.T) {
	const rules = passAll + `sets: {banned: {}}
rules:
  - {name: banned, match: {src_set: banned}, action: drop}
  - {name: limit, match: {from: inside}, action: pass, police: {packets_per_second: 10, burst: 1s, per: src, ban: {set: banned, for: 1m}}}
`
	for _, k := range []talk{talk4, talk6.tagged()} {
		onEachEngine(t, rules, func(r *rig) {
			for i := range 11 {
				r.expect("pass", k.from(i%4).out(greeting))
			}
			r.expect("policed", k.from(5).out(greeting))
			r.swap(rules)
			r.wait(59 * time.Second)
			r.expect("rule", k.from(0).out(greeting))
			r.wait(time.Second)
			r.expect("pass", k.from(0).out(greeting))
			if rules := r.counters().Rules; rules[0].Policed != 0 || rules[1].Policed != 1 || rules[1].Packets != 13 {
				t.Errorf("the counts are %+v", rules[:2])
			}
		})
	}
}

// The two names have the same 32-bit FNV-1a hash.
func TestRulesNeverShareFlows(t *testing.T) {
	const liquid, costarring = "  - {name: liquid, match: {vlan: 7}, action: pass}\n", "  - {name: costarring, action: pass}\n"
	if hashOf("liquid") != hashOf("costarring") {
		t.Fatal("the names do not collide")
	}
	r := newRig(t, passAll+"rules:\n"+liquid+costarring, 1)
	r.send(talk6.out(greeting), talk4.out(greeting))
	for _, next := range []string{liquid + costarring, costarring + liquid, costarring, liquid} {
		r.swap(passAll + "rules:\n" + next)
		if flows := r.flows(); flows[0].Rule != "liquid" || flows[1].Rule != "costarring" {
			t.Fatalf("under\n%s%+v", next, flows)
		}
	}
}

func TestBalanceFollowsAQUICConnectionID(t *testing.T) {
	r := newRig(t, passAll+`rules:
  - action: balance
    quic: {server_id_length: 1}
    next_hops: [{port: farm, mac: "02:00:00:00:00:01", server_id: "01"}, {port: farm, mac: "02:00:00:00:00:02", server_id: "02"}]
`, 2)
	for i := range 40 { // a client whose port keeps changing, with a connection to each server
		server := byte(1 + i%2)
		payload := slices.Concat([]byte{0x43, 0x07, server}, bytes.Repeat([]byte{byte(i)}, 30))
		if f := r.expect("pass", web.from(i/4).out(payload)); f.Data[5] != server {
			t.Fatalf("packet %d went to %x", i, f.Data[:6])
		}
	}
}

func TestTubeIsToldItsOwnTimeout(t *testing.T) {
	for setting, want := range map[string]int{"true": 2, "false": 0} {
		r := newRig(t, passAll+"spud: {mtu: 1400, inactivity_timer: "+setting+"}\nrules: [{action: pass, timeout: 5s}]", 1)
		r.send(talk4.out(spud(1, wire.SPUDOpen)), talk4.in(spud(1, wire.SPUDAck)), talk4.out(spud(1, wire.SPUDData)))
		told := 0
		for _, g := range r.generated {
			var p wire.Packet
			p.Parse(g.Data, len(g.Data), wire.LinkEthernet)
			payload := p.Payload(g.Data)
			if !wire.SPUD(payload).WellFormed(len(payload)) || bytes.Count(payload, []byte("inactivity-timer")) != want/2 {
				t.Errorf("declared %q", payload)
			}
			told += bytes.Count(payload, declare.AppendUint(nil, "inactivity-timer", 5_000_000))
		}
		if len(r.generated) != 2 || told != want {
			t.Errorf("%d of %d declarations have the rule's timeout, want %d", told, len(r.generated), want)
		}
	}
}

package examples_test

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"classifier/internal/app"
	"classifier/wire"
)

const (
	host, host2, host3 = "192.0.2.1:50000", "192.0.2.1:50001", "192.0.2.1:50002"
	far, far2, far3    = "198.51.100.77:50000", "198.51.100.77:50001", "198.51.100.77:50002"
	resolver, web      = "198.51.100.53:53", "198.51.100.80:443"
	friend, stranger   = "198.51.100.1:50000", "203.0.113.9:50000"
)

// claims has, for each example, the traffic that shows what its comments say.
var claims = map[string]func(*traffic){
	"firewall.yaml": func(tr *traffic) {
		firewall(tr)
		tftp(tr)
	},
	"udp-only.yaml": func(tr *traffic) {
		sent := udp(host, far, noise)
		errorAbout := func(frame []byte) []byte {
			return wire.AppendProhibited(slices.Clone(frame[:14]), netip.MustParseAddr("203.0.113.1"), netip.MustParseAddr("192.0.2.1"), frame[14:])
		}
		tr.expect("drop non_udp", errorAbout(sent))
		tr.expect("pass outbound", sent)
		tr.expect("pass non_udp", errorAbout(sent))
		tr.expect("pass non_udp", slices.Concat(sent[:12], []byte{0x08, 0x06}, make([]byte, 46))) // ARP
		tr.expect("drop non_udp", tcp(far, host))
		tr.expect("drop non_udp", tcp(host, far))
		tr.expect("pass from-managers", tcp(friend, host))
		tr.expect("pass to-managers", tcp(host, friend))
	},
	"office.yaml": func(tr *traffic) {
		tr.expect("drop other-to-53", udp(host, resolver, noise))
		tr.expect("drop other-from-53", udp(resolver, host, answer))
		tr.expect("pass dns-queries", udp(host, resolver, query))
		tr.expect("pass dns-answers", udp(resolver, host, answer))
		tr.expect("drop other-to-53", udp(host, resolver, noise))
		tr.expect("drop other-from-53", udp(resolver, host, noise))
		tr.expect("drop other-to-53", udp(host, "198.51.100.54:53", query))
		tr.expect("drop other-to-53", udp(host, "198.51.100.54:53", first(wire.ClassSTUN)))

		tr.expect("drop default", udp(host, web, first(wire.ClassWireGuard)))
		tr.expect("drop barred-sites", udp(host, web, hello("barred.example")))
		tr.expect("pass web", udp(host, web, hello("allowed.example")))
		tr.expect("pass replies", udp(web, host, short))
		tr.expect("drop barred-sites", udp(host, web, hello("www.barred.example")))
		tr.expect("pass web", udp(host2, web, short))
		tr.expect("drop default", udp(host3, web, greased))

		tr.expect("pass calls", udp(host, far, first(wire.ClassSTUN)))
		tr.expect("pass replies", udp(far, host, noise))
		tr.expect("pass replies", udp(host, far, noise))
		tr.expect("pass time", udp(host, "198.51.100.123:123", request(app.NTP)))
		tr.expect("drop default", udp(host2, "198.51.100.123:123", noise))
		tr.expect("pass vpn-gateway", udp(far, "192.0.2.10:51820", first(wire.ClassWireGuard)))
		tr.expect("drop default", udp(far, "192.0.2.10:51820", noise))
		tr.expect("drop from-blocked", tcp(stranger, host))
		tr.expect("drop to-blocked", udp(host, stranger, first(wire.ClassSTUN)))
	},
	"police.yaml": func(tr *traffic) {
		const server = "192.0.2.10:443"
		tr.flood(10_000, 2200, same(udp(far, server, hello("example.com"))))
		tr.wait(time.Second)
		tr.flood(10_000, 2200, func(i int) []byte { return udp(forged(i), server, noise) })
		tr.expect("pass outbound", udp(host, web, hello("example.com")))
		// Each packet has 1,250 bytes of IP, so 1,000 make a second's worth.
		tr.flood(3000, 1250, same(udp(web, host, append(slices.Clone(short), make([]byte, 1222-len(short))...))))
		tr.expect("pass fair-share", udp(host, web, short))
	},
	"game-server.yaml": func(tr *traffic) {
		const server = "192.0.2.10:27015"
		tr.expect("pass joining", udp(far, server, noise))
		tr.expect("pass outbound", udp(server, far, noise))
		tr.flood(2000, 600, same(udp(far, server, noise)))
		tr.flood(5000, 1100, func(i int) []byte { return udp(forged(i), server, request(app.A2S)) })
		tr.expect("drop reflections", udp("203.0.113.1:123", server, response(app.NTP)))
		tr.expect("pass outbound", udp(host, resolver, query))
		tr.expect("pass replies", udp(resolver, host, answer))
		tr.expect("drop default", udp(stranger, "192.0.2.10:27016", noise))

		// A forger floods in the name of a player, and then of a friend.
		for _, victim := range []string{far2, friend} {
			for range 500 {
				tr.add(udp(victim, server, noise))
			}
		}
		tr.wait(2 * time.Second)
		tr.expect("pass players", udp(far, server, noise))
		tr.expect("drop banned", udp(far3, server, noise))
		tr.expect("pass joining", udp(friend, server, noise))
		tr.expect("pass joining", udp(stranger, server, noise))
		tr.wait(time.Minute)
		tr.expect("pass joining", udp(far3, server, noise))
	},
	"dns-server.yaml": func(tr *traffic) {
		const server = "192.0.2.10:53"
		tr.expect("pass queries", udp(far, server, query))
		tr.expect("pass outbound", udp(server, far, answer))
		tr.expect("drop not-a-query", udp(far, server, noise))
		tr.expect("drop not-a-query", udp(far, server, answer))
		tr.expect("drop not-a-query", udp(far, server, dns("example.org", dnsmessage.TypeA, false)))
		tr.expect("pass queries", udp("[2001:db8:2::1]:50000", "[2001:db8:1::10]:53", dns("EXAMPLE.com", dnsmessage.TypeSOA, false)))
		tr.flood(1000, 40, func(i int) []byte { return udp(forged(i), server, dns("example.com", dnsmessage.TypeALL, false)) })
		tr.flood(2000, 400, func(i int) []byte { return udp(fmt.Sprintf("203.0.113.%d:50000", i%250), server, query) })
		tr.flood(2000, 2000, same(udp(friend, server, query)))
		tr.expect("pass queries", udp(far, server, query))
		tr.expect("pass outbound", udp(host, resolver, query))
		tr.expect("pass replies", udp(resolver, host, answer))
		tr.expect("pass non_udp", tcp(far, server))
	},
	"quic-server.yaml": func(tr *traffic) {
		const server = "192.0.2.10:443"
		tr.expect("drop default", udp(far, server, hello("example.org")))
		tr.expect("drop default", udp(far, server, hello("")))
		tr.expect("drop default", udp(far, server, noise))
		tr.expect("drop reflections", udp("203.0.113.1:53", server, answer))
		tr.expect("pass handshakes", udp(far, server, hello("www.example.com")))
		tr.expect("pass outbound", udp(server, far, short))
		tr.expect("pass connections", udp(far, server, short))
		tr.expect("drop default", udp(far, server, hello("example.net")))
		tr.expect("pass moved", udp(far2, server, short))
		tr.expect("pass moved", udp(far3, server, greased))
		tr.expect("pass outbound", udp(server, far3, short))
		tr.expect("pass connections", udp(far3, server, greased))
		tr.expect("drop default", udp(far3, server, hello("example.net")))
		tr.flood(10_000, 2200, func(i int) []byte { return udp(forged(i), server, short) })
		tr.flood(1000, 200, func(i int) []byte { return udp(fmt.Sprint("203.0.113.9:", 1024+i), server, hello("example.com")) })
	},
	"pass-all.yaml": func(tr *traffic) {
		frame := udp(far, host, noise)
		tr.expect("pass default", frame)
		tr.expect("pass fragments", wire.Fragments(frame, 1, 64)[1])
		broken := slices.Clone(frame)
		broken[39] = 7 // the UDP length
		tr.expect("drop malformed", broken)
	},
	"signatures.yaml": func(tr *traffic) {
		tr.expect("drop no-monlist", udp(far, "192.0.2.1:123", []byte("\x17\x00\x03\x2a\x00\x00\x00\x00")))
		tr.expect("drop no-monlist", udp("198.51.100.1:123", host, []byte("\xd7\x05\x03\x2a\x00\x06\x00\x48")))
		tr.flood(2000, 550, same(udp(far, "192.0.2.10:27015", request(app.A2S))))
		tr.expect("drop beacons-stay-in", udp(host, far, []byte("1234\xb0\x0c\x00\x01")))
		tr.expect("pass default", udp(far, host, []byte("1234\xb0\x0c\x00\x01")))
	},
	"udp-options.yaml": func(tr *traffic) {
		with := func(src, dst string, surplus []byte) []byte {
			return wire.Datagram{Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst), Payload: noise, Surplus: surplus}.AppendFrame(nil)
		}
		experiment := wire.AppendOptions(nil, wire.DialectDraft03, len(noise), wire.Option{Kind: 254, Data: []byte{1, 2}})
		tr.expect("drop experiments-stay-in", with(host, far, experiment))
		tr.expect("pass default", with(far, host, experiment))
		tr.expect("drop broken-options", with(far, host, experiment[:len(experiment)-1]))
	},
	"umtp.yaml": func(tr *traffic) {
		const near, partner = "192.0.2.1:9000", "198.51.100.9:9000"
		join := func(group string) []byte {
			return wire.UMTP{Command: wire.UMTPJoinGroup, Group: netip.MustParseAddr(group).As4(), Port: 5004, TTL: 1}.Append(nil)
		}
		tr.expect("pass to-partner", udp(near, partner, join("239.1.2.3")))
		tr.expect("pass from-partner", udp(partner, near, join("239.1.2.3")))
		tr.expect("drop local-groups", udp(partner, near, join("239.255.0.1")))
		tr.expect("drop default", udp(far, near, join("239.1.2.3")))
	},
	"reject.yaml": func(tr *traffic) {
		tr.expect("pass approved", udp(host, far, noise))
		tr.expect("pass replies", udp(far, host, noise))
		tr.expect("drop not-approved", udp(host, stranger, noise))
		tr.expect("drop default", udp(stranger, host, noise))
	},
	"forward.yaml": func(tr *traffic) {
		tr.expect("pass gue dmz", udp(far, "192.0.2.1:6080", wire.NewMagic(6080).Append(nil)))
		tr.expect("pass private-types lan", udp(far, "192.0.2.1:6080", wire.NewMagic(60000).Append(nil)))
		tr.expect("pass default", udp(far, "192.0.2.1:6080", noise))
	},
	"mirror.yaml": func(tr *traffic) {
		tr.expect("drop stray-tunnels", udp(far, "192.0.2.1:4789", first(wire.ClassVXLAN)))
		tr.expect("pass watch-dns", udp(host, resolver, query))
		tr.expect("pass watch-dns", udp(resolver, host, answer))
	},
	"dscp.yaml": func(tr *traffic) {
		// Each packet has 128 bytes of IP, so 125 make a second's worth.
		tr.flood(1000, 137, same(udp(host, "198.51.100.77:20000", noise, 20)))
		tr.expect("pass voice", udp(host2, "198.51.100.77:20000", noise, 20))
		tr.expect("pass default", udp(host2, "198.51.100.77:20000", noise, 21))
		tr.expect("pass call-setup", udp(host, far, first(wire.ClassSTUN)))
		tr.expect("pass clear-outside-marks", udp(far, host, noise))
	},
	"log.yaml": func(tr *traffic) {
		tr.expect("pass new-tunnels", udp(host, far, first(wire.ClassWireGuard)))
		tr.expect("pass outbound", udp(host, far, first(wire.ClassWireGuard)))
		tr.expect("pass replies", udp(far, host, noise))
		tr.expect("drop unsolicited", udp(far2, host, noise))
	},
	"balance.yaml": func(tr *traffic) {
		const service = "192.0.2.80:1402"
		tr.expect("drop default", udp(service, far, noise))
		tr.expect("pass service lan", udp(far, service, noise))
		tr.expect("pass replies", udp(service, far, noise))
		tr.expect("pass service lan", udp(far, service, noise))
	},
	"spud-declarations.yaml": func(tr *traffic) {
		tr.expect("drop default", udp(far, host, tube(wire.SPUDOpen)))
		tr.expect("pass open", udp(host, far, tube(wire.SPUDOpen)))
		tr.expect("pass tubes", udp(far, host, tube(wire.SPUDAck)))
	},
	"spud-reflection.yaml": func(tr *traffic) {
		tr.expect("pass default", udp(host, far, tube(wire.SPUDOpen)))
		tr.expect("pass default", udp(far, host, tube(wire.SPUDAck)))
	},
	"plus-reset-hints.yaml": func(tr *traffic) {
		reply := udp(far, host, wire.AppendPLUSResponder(nil, wire.Indicator(1), 0))
		tr.expect("pass initiate", udp(host, far, wire.AppendPLUSInitiator(nil, 1, 0)))
		tr.expect("pass associations", reply)
		tr.wait(62 * time.Second)
		tr.expect("drop default", reply)
	},
}

// generated has the number of packets that the appliance makes for an example's traffic, if it makes any.
var generated = map[string]uint64{"reject.yaml": 1, "spud-declarations.yaml": 2, "spud-reflection.yaml": 2, "plus-reset-hints.yaml": 2}

func tube(command wire.SPUDCommand) []byte { return wire.AppendSPUD(nil, 7, command, wire.SPUDNone) }

// firewall is the traffic for every ruleset that lets all flows out.
func firewall(tr *traffic) {
	tr.expect("drop default", udp(far, host, noise))
	tr.expect("pass outbound", udp(host, far, noise, 10))
	tr.expect("drop default", udp(far, host, noise, 20))
	tr.expect("pass replies", udp(far, host, noise, 10))
	tr.expect("pass outbound", udp(host2, far, wire.AppendPLUSInitiator(nil, 1, 0)))
	tr.expect("drop default", udp(far, host2, wire.AppendPLUSResponder(nil, wire.Indicator(2), 0)))
	tr.expect("pass replies", udp(far, host2, wire.AppendPLUSResponder(nil, wire.Indicator(1), 0)))
	tr.expect("pass non_udp", tcp(far, host))

	tr.expect("pass outbound", udp("0.0.0.0:68", "255.255.255.255:67", request(app.DHCP)))
	tr.expect("pass dhcp-answers", udp("198.51.100.1:67", "192.0.2.1:68", response(app.DHCP)))
	tr.expect("drop default", udp("198.51.100.1:67", "192.0.2.1:68", noise))
	tr.expect("pass outbound", udp("[fe80::1]:546", "[ff02::1:2]:547", request(app.DHCPv6)))
	tr.expect("pass dhcpv6-answers", udp("[fe80::2]:547", "[fe80::1]:546", response(app.DHCPv6)))

	tr.expect("pass dns", udp(host, resolver, query))
	tr.expect("pass replies", udp(resolver, host, answer))
	tr.wait(12 * time.Second)
	tr.expect("drop default", udp(resolver, host, answer))
}

func tftp(tr *traffic) {
	tr.expect("pass tftp", udp(host3, "198.51.100.69:69", request(app.TFTP)))
	tr.expect("drop default", udp(far, host3, noise))
	tr.expect("pass replies", udp("198.51.100.69:40000", host3, noise))
}

func TestExamplesDoWhatTheySay(t *testing.T) {
	files, _ := filepath.Glob("*.yaml")
	for _, file := range slices.DeleteFunc(files, func(f string) bool { return strings.HasPrefix(f, "config-") }) {
		t.Run(file, func(t *testing.T) {
			if claims[file] == nil {
				t.Fatal("add this example's traffic to claims")
			}
			summary, made := classify(t, read(t, file), claims[file]), uint64(0)
			for _, n := range summary.Generated {
				made += n
			}
			if made != generated[file] {
				t.Errorf("the appliance made %v, want %d packets", summary.Generated, generated[file])
			}
		})
	}
}

func TestInstalledRuleset(t *testing.T) {
	installed := read(t, "../packaging/etc/rules.yaml")
	classify(t, installed, firewall)
	classify(t, strings.ReplaceAll(installed, "# - {", "- {"), func(tr *traffic) {
		firewall(tr)
		tftp(tr)
		tr.expect("pass discovery", udp(host2, "239.255.255.250:1900", request(app.SSDP)))
		tr.expect("pass replies", udp("198.51.100.19:1900", host2, response(app.SSDP)))
		tr.expect("pass discovery", udp("192.0.2.1:5353", "224.0.0.251:5353", query))
		tr.expect("pass replies", udp("198.51.100.19:5353", "192.0.2.1:5353", answer))
		tr.expect("pass mdns-answers", udp("198.51.100.19:5353", "224.0.0.251:5353", answer))
	})
}

func TestDaemonSetRuleset(t *testing.T) {
	classify(t, regexp.MustCompile(`(?s)rules.yaml: \|\n(.*?)---`).FindStringSubmatch(read(t, "../docker/daemonset.yaml"))[1], firewall)
}

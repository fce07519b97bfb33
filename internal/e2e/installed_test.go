package e2e

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"classifier/api"
	"classifier/internal/testnet"
	"classifier/internal/testtool"
)

// These tests run real clients and servers behind the ruleset that the package installs.

func readText(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

func installedRules(t *testing.T) string { return readText(t, "../../packaging/etc/rules.yaml") }

// edited replaces what a pattern finds, as the user is told to by a comment.
func edited(t *testing.T, rules, pattern, with string) string {
	t.Helper()
	changed := regexp.MustCompile(pattern).ReplaceAllString(rules, with)
	if changed == rules {
		t.Fatalf("the ruleset has no %s", pattern)
	}
	return changed
}

func startProgram(t *testing.T, host *testnet.Namespace, name string, args ...string) *endHost {
	t.Helper()
	return startEndHost(t, host.Command(testtool.Need(t, name), args...))
}

func (h *endHost) kill() {
	_ = h.cmd.Process.Kill()
	_ = h.cmd.Wait()
}

// packetsOf returns how many packets a rule has taken.
func (a *appliance) packetsOf(rule string) uint64 {
	a.t.Helper()
	var list api.RuleList
	a.ok("GET", "/v1/rules", "", &list)
	for _, r := range list.Rules {
		if r.Name == rule {
			return r.Packets
		}
	}
	a.t.Fatalf("there is no rule %s", rule)
	return 0
}

func startDnsmasq(t *testing.T, h *hosts, ready string, args ...string) {
	t.Helper()
	startProgram(t, h.outside, "dnsmasq", append(args, "--no-daemon", "--conf-file=/dev/null", "--port=0", "--leasefile-ro")...).says(ready)
}

// script writes a client's hook. The system's own would change the machine's resolv.conf.
func script(t *testing.T, body string) string {
	path := filepath.Join(t.TempDir(), "hook")
	must(t, os.WriteFile(path, []byte("#!/bin/sh\n"+body+"\nexit 0\n"), 0o755))
	return path
}

func TestInstalledRulesKeepDHCPLeases(t *testing.T) {
	t.Parallel()
	h := connectHosts(t, installedRules(t))
	link := h.insideLink.Name
	h.inside.IP("-4", "address", "flush", "dev", link)
	// Option 58 tells the client to renew after four seconds.
	startDnsmasq(t, h, "DHCP, IP range", "--no-ping", "--dhcp-range=192.0.2.100,192.0.2.100,2m", "--dhcp-option=option:T1,4")

	// This client asks for its answers by broadcast, and the next one takes them by unicast.
	first := startProgram(t, h.inside, "busybox", "udhcpc", "-i", link, "-f", "-q", "-B", "-T", "1", "-t", "90", "-C", "-s", script(t, `echo "$1 $ip"`))
	first.exits(0)
	first.says("bound 192.0.2.100")

	dir := t.TempDir()
	hook := script(t, `echo "$reason $new_ip_address"; [ "$reason" = BOUND ] && ip address add "$new_ip_address/24" dev "$interface"`)
	client := startProgram(t, h.inside, "dhclient", "-4", "-d", "-cf", "/dev/null", "-lf", dir+"/leases", "--no-pid", "-sf", hook, link)
	client.says("BOUND 192.0.2.100")
	client.says("RENEW 192.0.2.100")
	if n := h.packetsOf("dhcp-answers"); n < 4 {
		t.Errorf("the rule passed %d packets, for two offers and two acknowledgements", n)
	}
	h.stop()
}

func TestInstalledRulesKeepDHCPv6Leases(t *testing.T) {
	t.Parallel()
	h := connectHosts(t, installedRules(t))
	for _, link := range []testnet.Link{h.insideLink, h.outsideLink} {
		eventually(t, "a link-local address", func() bool {
			return strings.Contains(link.Namespace.IP("-6", "address", "show", "dev", link.Name, "-tentative"), "fe80::")
		})
	}
	startDnsmasq(t, h, "DHCPv6, IP range", "--dhcp-range=2001:db8::100,2001:db8::100,2m")

	leases, hook := filepath.Join(t.TempDir(), "leases"), script(t, `echo "$reason $new_ip6_address"`)
	startClient := func() *endHost {
		return startProgram(t, h.inside, "dhclient", "-6", "-d", "-cf", "/dev/null", "-lf", leases, "--no-pid", "-sf", hook, h.insideLink.Name)
	}
	client := startClient()
	client.says("BOUND6 2001:db8::100", "Renewal event scheduled")
	eventually(t, "the lease file", func() bool { return strings.Contains(readText(t, leases), "2001:db8::100") })
	client.kill()

	// The shortest lease that dnsmasq gives is renewed after a minute, which is too long to wait.
	must(t, os.WriteFile(leases, []byte(edited(t, readText(t, leases), `renew \d+;`, "renew 1;")), 0o644))
	startClient().says("RENEW6 2001:db8::100")
	if n := h.packetsOf("dhcpv6-answers"); n < 3 {
		t.Errorf("the rule passed %d packets, for an advertisement and two replies", n)
	}
	h.stop()
}

func TestInstalledRulesCarryTFTPOnceUncommented(t *testing.T) {
	t.Parallel()
	h := connectHosts(t, installedRules(t))
	image := strings.Repeat("firmware", 5000)
	dir := folder(t, "image", image)
	startDnsmasq(t, h, "TFTP root", "--enable-tftp", "--tftp-root="+dir)
	fetch := func(server string) *endHost {
		return startProgram(t, h.inside, "busybox", "tftp", "-g", "-r", "image", "-l", dir+"/copy", server)
	}

	refused := fetch(families[0][1])
	eventually(t, "the server's first block to be dropped", func() bool { return h.packetsOf("default") > 0 })
	refused.kill()

	h.ok("PUT", "/v1/ruleset", edited(t, installedRules(t), `# (- \{name: tftp)`, "$1"), nil)
	for _, server := range []string{families[0][1], "[" + families[1][1] + "]"} {
		_ = os.Remove(dir + "/copy")
		fetch(server).exits(0)
		if got := readText(t, dir+"/copy"); got != image {
			t.Errorf("got %d bytes of %d from %s", len(got), len(image), server)
		}
	}
	h.stop()
}

// The outside host is a router here, and the link behind it has an MTU of 1,300.
func TestInstalledRulesLetHostsFindThePathMTU(t *testing.T) {
	t.Parallel()
	h := connectHosts(t, installedRules(t))
	far := testnet.New(t)
	narrow, farLink := testnet.Veth(h.outside, far)
	h.outside.IP("link", "set", narrow.Name, "mtu", "1300")
	h.outside.Sysctl("net/ipv4/ip_forward", "1")
	h.outside.Sysctl("net/ipv6/conf/all/forwarding", "1")
	narrow.Address("198.51.100.254/24", "2001:db8:2::fe/64")
	for _, family := range families {
		h.inside.IP("route", "add", "default", "via", family[1])
	}

	// Each setting gets servers of its own, because the client remembers a path's MTU.
	for setting, servers := range map[string][2]string{"pass": {"198.51.100.1", "2001:db8:2::1"}, "essential": {"198.51.100.2", "2001:db8:2::2"}} {
		if setting == "pass" {
			h.ok("PUT", "/v1/ruleset", installedRules(t), nil)
		} else {
			h.ok("PUT", "/v1/ruleset", edited(t, installedRules(t), "non_udp: pass", "non_udp: "+setting), nil)
			h.inside.IP("neighbour", "flush", "all") // so that ARP and neighbour discovery must pass too
		}
		farLink.Address(servers[0]+"/24", servers[1]+"/64")
		for i, address := range servers {
			port := uint16(7000 + len(setting))
			client := end{t, h.inside.ListenUDP(addressAndPort(families[i][0], port).String()), addressAndPort(address, port)}
			server := end{t, far.ListenUDP(client.peer.String()), addressAndPort(families[i][0], port)}
			payload := bytes.Repeat([]byte("x"), 1400)
			client.send(payload) // the router refuses this one
			eventually(t, "the MTU of the path to "+address, func() bool { return strings.Contains(h.inside.IP("route", "get", address), "mtu 1300") })
			carry(client, server, payload)
		}
	}
	h.stop()
}

func addressAndPort(address string, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(address), port)
}

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"classifier/internal/testnet"
)

const insideIP, outsideIP = "192.0.2.1", "192.0.2.2"

// network is one turn's namespaces.
type network struct {
	*testnet.Scope
	inside, lan, wan, outside testnet.Link
}

func newNetwork(s *testnet.Scope) *network {
	n := &network{Scope: s}
	box := testnet.New(n)
	n.inside, n.lan = testnet.DefaultVeth(testnet.New(n), box)
	n.outside, n.wan = testnet.DefaultVeth(testnet.New(n), box)
	n.inside.Address(insideIP + "/24")
	n.outside.Address(outsideIP + "/24")
	return n
}

func (n *network) startAppliance(binary, dir string, cpu int) {
	const rules = `version: 1
default: drop
rules:
  - {match: {state: established}, action: pass}
  - {match: {from: inside}, action: pass}
`
	config, log := filepath.Join(dir, "config.yaml"), filepath.Join(dir, "log")
	n.Check(os.WriteFile(filepath.Join(dir, "rules.yaml"), []byte(rules), 0o644))
	n.Check(os.WriteFile(config, fmt.Appendf(nil, `lcores: [%d]
ruleset: rules.yaml
max_flows: 10000
ports:
  - {name: lan, zone: inside, peer: wan, device: %s}
  - {name: wan, zone: outside, peer: lan, device: %s}
`, cpu, n.lan.Name, n.wan.Name), 0o644))
	out, err := os.Create(log)
	n.Check(err)
	defer func() { _ = out.Close() }()
	cmd := n.lan.Namespace.Command(binary, "run", "--config", config)
	cmd.Stderr = out
	n.Check(cmd.Start())
	n.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		if cmd.Wait() != nil {
			said, _ := os.ReadFile(log)
			fmt.Fprintf(os.Stderr, "\nthe appliance failed:\n%s", said)
		}
	})
}

// startBridge tracks connections through br_netfilter where the kernel has it loaded,
// and otherwise in nftables' bridge family, which not every kernel can.
func (n *network) startBridge() {
	box, family := n.lan.Namespace, "bridge"
	box.IP("link", "add", "br0", "up", "type", "bridge")
	box.IP("link", "set", n.lan.Name, "master", "br0")
	box.IP("link", "set", n.wan.Name, "master", "br0")
	if _, err := os.Stat("/proc/sys/net/bridge"); err == nil {
		box.Sysctl("net/bridge/bridge-nf-call-iptables", "1")
		family = "ip"
	}
	nft := box.Command("nft", "-f", "-")
	nft.Stdin = strings.NewReader(`table ` + family + ` firewall {
	chain forward {
		type filter hook forward priority 0; policy accept
		ip protocol udp ct state established accept
		ip saddr ` + insideIP + ` accept
		ip protocol udp drop
	}
}`)
	if out, err := nft.CombinedOutput(); err != nil {
		n.Fatalf("nft: %v\n%s", err, out)
	}
}

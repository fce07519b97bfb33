package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"classifier/internal/yamldoc"
	"classifier/ruleset"
)

const (
	onePort  = "ruleset: r.yaml\nports: [{name: a, device: eth1}]\n"
	everyKey = `lcores: [1, 1, 4-6]
hugepages: off
ports:
  - {name: lan, zone: Inside, peer: wan, device: 0000:3b:00.0}
  - {name: wan, peer: lan, device: "net_pcap0, rx_pcap=a.pcap,rx_pcap=/b.pcap,tx_pcap=../c.pcap,infinite_rx=1"}
  - {name: mem, peer: mem, device: "net_memif0,socket=m.sock"}
ruleset: r.yaml
max_flows: 5
max_flows_per_source: 2
when_full: pass
mbufs: 1023
mtu: 9000
idle: spin
state_dir: state
api: {listen: ":443", token_file: t, read_token_file: rt, tls: {cert_file: c, key_file: k}, allow_plaintext: true}
ipfix: {collector: "192.0.2.1:4739", domain: 7, template_interval: 1m, message_size: 512}
etcd: {endpoints: "https://192.0.2.2:2379", prefix: /p, node: n, ca_file: ca, cert_file: ec, key_file: ek,
  username: u, password_file: pw, timeout: 1s}
eal_args: [-n, 4]
`
)

func parse(source string) (*Config, error) { return Parse("c.yaml", []byte(source), "/d/e") }

func TestEveryKey(t *testing.T) {
	got, err := parse(everyKey)
	if err != nil {
		t.Fatal(err)
	}
	want := &Config{
		File: "c.yaml", Lcores: []int{1, 1, 4, 5, 6}, Hugepages: HugepagesOff, Ruleset: "/d/e/r.yaml",
		Ports: []Port{
			{Name: "lan", Zone: ruleset.Inside, Peer: "wan", Device: "0000:3b:00.0", Kind: PCI, Where: "c.yaml:4:50", zoned: true},
			{Name: "wan", Peer: "lan", Kind: Virtual, Where: "c.yaml:5:36",
				Device: "net_pcap0,rx_pcap=/d/e/a.pcap,rx_pcap=/b.pcap,tx_pcap=/d/c.pcap,infinite_rx=1",
				Inputs: []string{"/d/e/a.pcap", "/b.pcap"}, Outputs: []string{"/d/c.pcap"}},
			{Name: "mem", Peer: "mem", Device: "net_memif0,socket=/d/e/m.sock", Kind: Virtual, Where: "c.yaml:6:36"},
		},
		MaxFlows: 5, MaxFlowsPerSource: 2, WhenFull: FullPass, Mbufs: 1023, MTU: 9000, MTUGiven: true, Spin: true, StateDir: "/d/e/state",
		API:       &API{":443", "/d/e/t", "/d/e/rt", "/d/e/c", "/d/e/k", true},
		IPFIX:     &IPFIX{"192.0.2.1:4739", 7, time.Minute, 512},
		Etcd:      &Etcd{[]string{"https://192.0.2.2:2379"}, "/p", "n", "/d/e/ca", "/d/e/ec", "/d/e/ek", "u", "/d/e/pw", time.Second},
		EALArgs:   []string{"-n", "4"},
		rulesetAt: yamldoc.Position{Line: 7, Column: 10}, portsAt: yamldoc.Position{Line: 4, Column: 3},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestDefaults(t *testing.T) {
	c, err := parse(onePort)
	if err != nil {
		t.Fatal(err)
	}
	got := []any{c.Lcores, c.Hugepages, c.MaxFlows, c.WhenFull, c.MTU, c.Spin, c.StateDir, c.API == nil, c.Ports[0].Kind, c.Ports[0].Zone}
	want := []any{[]int{lastCPU()}, HugepagesAuto, 1_000_000, FullDrop, 1500, false, "", true, Interface, ruleset.Outside}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if c, err = parse(onePort + "state_dir: s\napi:\netcd: {endpoints: 'h:1'}\nhugepages: true"); err != nil {
		t.Fatal(err)
	}
	host, _ := os.Hostname()
	if *c.API != (API{Listen: "127.0.0.1:8080"}) || c.Etcd.Prefix != "/classifier" || c.Etcd.Node != host || c.Hugepages != HugepagesOn {
		t.Errorf("got %+v, %+v and hugepages %d", c.API, c.Etcd, c.Hugepages)
	}
}

func TestPortSettingsOverrideThoseAtTheTop(t *testing.T) {
	c, err := parse(`ruleset: r.yaml
descriptors: 1024
link_follows_peer: true
ports:
  - {name: lan, peer: wan, device: eth1}
  - {name: wan, peer: lan, device: eth2, descriptors: 64, pause_frames: true, link_follows_peer: false}
  - {name: span, device: eth3}`)
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []PortSettings{{1024, false, true}, {64, true, false}, {1024, false, false}} {
		if got := c.Ports[i].PortSettings; got != want {
			t.Errorf("port %s has %+v, want %+v", c.Ports[i].Name, got, want)
		}
	}
}

func devices(list ...string) string {
	source := "ruleset: r.yaml\nports:\n"
	for i, device := range list {
		source += fmt.Sprintf("- {name: p%d, device: %q}\n", i, device)
	}
	return source
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if problems, _ := errors.AsType[ruleset.Problems](err); len(problems) != 1 || !strings.Contains(err.Error(), want) {
		t.Errorf(" got %v\nwant one error with %s", err, want)
	}
}

func TestErrors(t *testing.T) {
	for _, c := range [][2]string{
		{onePort + "lcore: 1", `c.yaml:3:1: unknown key "lcore" (did you mean "lcores"?)`},
		{onePort + "lcores: []", "lcores is empty"},
		{onePort + "lcores: 0-64", "the limit is 64"},
		{onePort + "mtu: 9001", "to 9000"},
		{onePort + "descriptors: 1000", "a power of two, such as 1024"},
		{onePort + "descriptors: 65536", "to 32768"},
		{"ruleset: r\nports: [{name: a, device: eth1, link_follows_peer: true}]", "no link to follow"},
		{onePort + "max_flows: 200000001", "to 200000000"},
		{onePort + "hugepages: maybe", "use auto, on or off"},
		{onePort + "hugepages: [on]", "must be one value"},
		{onePort + "state_dir: ~/state", "only a shell expands ~"},
		{onePort + `eal_args: ["a\0"]`, "zero byte"},
		{onePort + "api: {}", "nowhere to keep a token"},
		{onePort + "api: {token_file: t, listen: 8080}", "an address and a port"},
		{onePort + "api: {token_file: t, listen: ':8080'}", "is not loopback"},
		{onePort + "api: {token_file: t, listen: 'localhost.example.com:1'}", "is not loopback"},
		{onePort + "api: {token_file: t, tls: {cert_file: c}}", "key_file is missing"},
		{onePort + "api: {token_file: t, read_token_file: ./t}", "the same file"},
		{onePort + "ipfix: {collector: host}", "a host and a port"},
		{onePort + "ipfix:", "collector is missing"},
		{onePort + "etcd: {endpoints: 'ftp://h:1'}", "a URL with a port"},
		{onePort + "etcd: {endpoints: 'http://h:1', ca_file: ca}", "write https://"},
		{onePort + "etcd: {endpoints: 'h:1', username: u}", "username needs password_file"},
		{onePort + "etcd: {endpoints: 'h:1', timeout: 5}", "has no unit"},
		{"ruleset: r.yaml", "ports is missing"},
		{"ports: {name: a, device: eth1}", "ruleset is missing"},
		{"version: 1\ndefault: pass", "looks like a ruleset"},
		{"ruleset: r\nports: [{name: a, device: eth1}, {name: a, device: eth2}]", "duplicate port name"},
		{"ruleset: r\nports: [{name: lan, device: eth1, peer: lna}]", `port "lan": unknown peer "lna" (did you mean "lan"?)`},
		{"ruleset: r\nports: [{name: a, device: eth1, peer: b}, {name: b, device: eth2, zone: outside}]", "zone is missing"},
		{devices(make([]string, 33)...), "the limit is 32"},
		{devices("0000:3b:00"), "a PCI address"},
		{devices("pcap0,rx_pcap=a"), "a PCI address"},
		{devices("0000:3b:00.0", "3B:00.0,x=1"), `port "p0" already has the device 0000:3b:00.0`},
		{devices("eth1", "eth1"), "already has the device"},
		{devices("net_pcap0,rx_pcap=a", "net_pcap0,rx_pcap=b"), "already has the device"},
		{devices("net_pcap0,rx_pcap="), "needs a path"},
		{devices("net_pcap0,rx_pcap=a=b"), "DPDK cannot take"},
		{devices("net_pcap0,tx_pcap=a", "net_pcap1,rx_pcap=./a"), "would overwrite /d/e/a"},
		{devices("net_pcap0,tx_pcap=r.yaml"), "would overwrite /d/e/r.yaml"},
		{devices("net_pcap0,tx_pcap=a", "net_pcap1,tx_pcap=a"), `4:22: port "p1": two outputs`},
	} {
		_, err := parse(c[0])
		wantError(t, err, c[1])
	}
}

func TestFilesThatMayBeShared(t *testing.T) {
	if _, err := parse(devices("net_pcap0,rx_pcap=a,tx_pcap=/dev/null", "net_pcap1,rx_pcap=a,tx_pcap=/dev/null")); err != nil {
		t.Error(err)
	}
}

func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestOutputThroughALink(t *testing.T) {
	dir := t.TempDir()
	if err := os.Symlink(write(t, dir, "in", ""), filepath.Join(dir, "link")); err != nil {
		t.Fatal(err)
	}
	for _, output := range []string{"link", "c.yaml"} {
		_, err := Load(write(t, dir, "c.yaml", devices("net_pcap0,rx_pcap=in,tx_pcap="+output)))
		wantError(t, err, "would overwrite")
	}
}

func TestCheck(t *testing.T) {
	const head = "version: 1\ndefault: drop\n"
	for _, c := range []struct {
		file, rules, kind string
		errors, warnings  int
		want              string
	}{
		{head, "", "ruleset", 0, 0, ""},
		{"version: 1", "", "ruleset", 1, 0, "default is missing"},
		{"", "", "unknown", 1, 0, "the file is empty"},
		{"lcores: 1", "", "configuration", 2, 0, "ports is missing"},
		{onePort, head, "configuration", 0, 0, ""},
		{onePort, "", "configuration", 1, 0, "c.yaml:1:10: ruleset "},
		{onePort + "mtu: 1", head + "x: 1", "configuration", 2, 0, "r.yaml:3:1: unknown key"},
		{onePort, head + "rules: {action: forward, to: b}", "configuration", 1, 0, `r.yaml:3:30: rule "rule-1": the configuration has no port "b"`},
		{onePort, head + "rules: {action: drop, mirror: a}", "configuration", 1, 0, `r.yaml:3:31: rule "rule-1": port "a" has no peer`},
		{onePort, head + "rules: {match: {from: inside}, action: pass}", "configuration", 0, 1, "no port has a zone"},
		{onePort, head + "rules: [{action: pass}, {action: drop}]", "configuration", 0, 1, "shadowed"},
	} {
		dir := t.TempDir()
		if c.rules != "" {
			write(t, dir, "r.yaml", c.rules)
		}
		r := Check(write(t, dir, "c.yaml", c.file))
		if r.Kind != c.kind || r.Valid != (c.errors == 0) || len(r.Errors) != c.errors || len(r.Warnings) != c.warnings ||
			!strings.Contains(r.Errors.Error()+r.Warnings.Error(), c.want) {
			t.Errorf("%+v\ngot %+v", c, r)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyKey)
	f.Add(onePort)
	f.Fuzz(func(t *testing.T, source string) {
		c, err := parse(source)
		if err != nil {
			if p := err.(ruleset.Problems)[0]; p.Line < 1 || p.Column < 1 {
				t.Fatalf("an error with no position: %v", err)
			}
		} else if len(c.Ports) == 0 || len(c.Lcores) == 0 || !filepath.IsAbs(c.Ruleset) || c.API != nil && c.API.TokenFile == "" && c.StateDir == "" {
			t.Fatalf("accepted as %+v", c)
		}
	})
}

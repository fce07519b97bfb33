package capture

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"classifier/internal/app"
	"classifier/internal/testtool"
)

func TestEveryAppCanBeMade(t *testing.T) {
	for _, name := range app.Names()[app.Unknown+1:] {
		if slices.Contains(Kinds(), name) == slices.Contains(AppKinds(), name) {
			t.Errorf("%s must be in just one of Kinds and AppKinds", name)
		}
	}
	if mix := must(ParseMix("apps=2,ntp=5")); len(mix) != len(AppKinds()) || mix[0].Weight != 2 || mix[len(mix)-1] != (Share{"ntp", 5}) {
		t.Errorf("apps=2,ntp=5 is %v", mix)
	}
}

func TestTsharkReadsEveryApp(t *testing.T) {
	tshark := testtool.Need(t, "tshark")
	// Where tshark has another name. It has no dissector of its own for WS-Discovery or A2S.
	dissectors := map[string]string{
		"netbios": "nbns", "slp": "srvloc", "netflow": "cflow", "memcached": "memcache", "bacnet": "bacapp", "mpeg-ts": "mp2t",
		"ike": "isakmp", "gtp-c": "gtpv2", "bittorrent": "bt-dht", "ws-discovery": "data", "a2s": "data",
	}
	kinds, path := AppKinds(), filepath.Join(t.TempDir(), "apps.pcap")
	const rounds = 6
	w := must(Create(path))
	spec := Spec{Mix: must(ParseMix("apps")), Flows: len(kinds), Packets: uint64(rounds * len(kinds)), Replies: true, IPv6: 0.3, Sizes: IMIX()}
	for f := range must(spec.Frames()) {
		if err := w.Write(f); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	out, err := exec.Command(tshark, "-n", "-r", path,
		"-d", "udp.port==5004,rtp", "-d", "udp.port==5351,nat-pmp", "--disable-protocol", "udt",
		"-T", "fields", "-e", "frame.protocols", "-e", "_ws.malformed").Output()
	lines := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
	if err != nil || len(lines) != rounds*len(kinds) {
		t.Fatalf("%d lines: %v", len(lines), err)
	}
	for i, line := range lines {
		kind := kinds[i%len(kinds)]
		want, renamed := dissectors[kind]
		if !renamed {
			want = kind
		}
		protocols, malformed, _ := strings.Cut(line, "\t")
		if !slices.Contains(strings.Split(protocols, ":"), want) || malformed != "" {
			t.Errorf("%s, round %d: tshark reads %s", kind, i/len(kinds), line)
		}
	}
}

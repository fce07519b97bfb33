package capture

import (
	"crypto/sha256"
	"math"
	"net/netip"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/internal/testtool"
	"classifier/wire"
)

func parsed(f Frame) (p wire.Packet, src, dst netip.AddrPort) {
	p.Parse(f.Data, f.Length, f.Link)
	s, d := p.Addrs(f.Data)
	return p, netip.AddrPortFrom(s, p.SrcPort), netip.AddrPortFrom(d, p.DstPort)
}

func isInside(a netip.AddrPort) bool {
	return netip.MustParsePrefix("192.0.2.0/24").Contains(a.Addr()) || netip.MustParsePrefix("2001:db8:1::/48").Contains(a.Addr())
}

func TestOneSmallFrameForEachTube(t *testing.T) {
	const flows = 4096
	tubes, clients, count := map[uint64]bool{}, map[netip.AddrPort]bool{}, 0
	for f := range must(Spec{Mix: []Share{{"spud", 1}}, Flows: flows}.Frames()) {
		p, src, _ := parsed(f)
		spud := wire.SPUD(p.Payload(f.Data))
		if len(f.Data) != 60 || !spud.Valid() || !spud.WellFormed(p.Size) || !isInside(src) {
			t.Fatalf("frame %d: %x", count, f.Data)
		}
		tubes[spud.Tube()], clients[src] = true, true
		count++
	}
	if count != flows || len(tubes) != flows || len(clients) != flows {
		t.Errorf("%d frames, %d tubes, %d clients", count, len(tubes), len(clients))
	}
}

func TestSizesAndChecksums(t *testing.T) {
	for _, kind := range Kinds() {
		for _, size := range []int{60, 61, 81, 82, 83, 201, 313, 314, 315, 316, 1514, MaxSize} {
			spec := Spec{Mix: []Share{{kind, 1}}, Flows: 2, Packets: 8, IPv6: 0.5, Replies: true, Sizes: []int{size}}
			for f := range must(spec.Frames()) {
				p, _, _ := parsed(f)
				if f.Length < size || size > 200 && f.Length != size || p.BadIPChecksum(f.Data) ||
					kind != "malformed" && p.BadUDPChecksum(f.Data) || (kind == "malformed") != (p.Class == wire.ClassMalformed) {
					t.Fatalf("%s at %d: %x", kind, size, f.Data)
				}
				if spud := wire.SPUD(p.Payload(f.Data)); spud.Valid() && spud.WellFormed(p.Size) != (kind == "spud") {
					t.Fatalf("%s at %d: SPUD and PLUS are confused: %x", kind, size, f.Data)
				}
			}
		}
	}
}

func TestShares(t *testing.T) {
	const flows = 4000
	spec := Spec{Mix: must(ParseMix("spud=3,dns")), Flows: flows, IPv6: 0.25, Sizes: IMIX(), Rate: 250}
	var spud, v6, spud6, large float64
	var last time.Time
	for f := range must(spec.Frames()) {
		p, _, dst := parsed(f)
		for count, is := range map[*float64]bool{
			&spud: dst.Port() == spudPort, &v6: p.Version == 6, &spud6: dst.Port() == spudPort && p.Version == 6, &large: f.Length == 1514,
		} {
			if is {
				*count++
			}
		}
		if !last.IsZero() && f.Time.Sub(last) != 4*time.Millisecond {
			t.Fatalf("a gap of %v", f.Time.Sub(last))
		}
		last = f.Time
	}
	if spud != 3000 || math.Abs(v6-1000) > 5 || math.Abs(spud6-750) > 10 || math.Abs(large-flows/12) > 60 {
		t.Errorf("%v SPUD, %v IPv6, %v both, %v large", spud, v6, spud6, large)
	}
}

func TestShuffledRoundsTakeEachFlowOnceAndStartInside(t *testing.T) {
	for _, flows := range []int{1, 2, 5, 1000, 1025} {
		sent, count, inOrder := map[netip.AddrPort]int{}, 0, 0
		for f := range must(Spec{Flows: flows, Packets: uint64(4 * flows), Replies: true, Shuffle: true}.Frames()) {
			_, host, dst := parsed(f)
			round, reply := count/flows, !isInside(host)
			if reply {
				host = dst
			}
			if sent[host] != round || round < 2 && reply != (round == 1) {
				t.Fatalf("%d flows, round %d: %v has sent %d; reply %v", flows, round, host, sent[host], reply)
			}
			if host == client(uint64(count%flows), false) {
				inOrder++
			}
			sent[host]++
			count++
		}
		if count != 4*flows || flows >= 1000 && inOrder > 20 {
			t.Errorf("%d flows: %d frames, %d in order", flows, count, inOrder)
		}
	}
}

func TestClientsAreDistinctAcrossTheEdges(t *testing.T) {
	for _, v6 := range []bool{false, true} {
		seen := map[netip.AddrPort]bool{}
		for _, edge := range []uint64{600, hosts << 14, InsideFlows, 2 * InsideFlows, MaxFlows - 600} {
			for flow := edge - 600; flow < edge+600; flow++ {
				c := client(flow, v6)
				if seen[c] || c.Port() < 10_000 || isInside(c) != (v6 || flow < InsideFlows) {
					t.Fatalf("flow %d is %v", flow, c)
				}
				seen[c] = true
			}
		}
	}
}

func TestTheSeedDecides(t *testing.T) {
	digest := func(seed uint64) string {
		h := sha256.New()
		for f := range must(Spec{Seed: seed, Flows: 100, Shuffle: true, Sizes: IMIX()}.Frames()) {
			h.Write(f.Data)
		}
		return string(h.Sum(nil))
	}
	if first, again, other := digest(1), digest(1), digest(2); first != again || first == other {
		t.Error("the frames do not follow the seed alone")
	}
}

func TestMemoryDoesNotGrowWithFlows(t *testing.T) {
	allocations := func(flows int, packets uint64) float64 {
		frames := must(Spec{Flows: flows, Packets: packets, Shuffle: true, Replies: true}.Frames())
		return testing.AllocsPerRun(1, func() {
			for range frames {
			}
		})
	}
	if few, many := allocations(100, 200), allocations(10_000_000, 50_000); many > few+10 {
		t.Errorf("%v allocations for few, %v for many", few, many)
	}
}

func TestBadSpecs(t *testing.T) {
	for want, spec := range map[string]Spec{
		"the count must be": {Flows: -1},
		"frame sizes":       {Sizes: []int{59}},
		"IPv6 share":        {IPv6: math.NaN()},
		"a rate of -1":      {Rate: -1},
		"over 50 years":     {Rate: 0.001, Packets: 1e9},
		`traffic "qiuc"`:    {Mix: []Share{{"qiuc", 1}}},
		"weight of dns":     {Mix: []Share{{"dns", -1}}},
		"every weight":      {Mix: []Share{{"dns", 0}}},
	} {
		if _, err := spec.Frames(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestParseMix(t *testing.T) {
	if got := must(ParseMix("SPUD=3, dns,spud=2")); !reflect.DeepEqual(got, []Share{{"dns", 1}, {"spud", 2}}) {
		t.Errorf("got %v", got)
	}
	if got := must(ParseMix("all,umtp=0")); len(got) != len(DefaultMix()) || !slices.Contains(got, Share{"umtp", 0}) {
		t.Errorf("got %v", got)
	}
	for _, bad := range []string{"", "dns,", "dns=x", "qiuc=0"} {
		if _, err := ParseMix(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func FuzzSpec(f *testing.F) {
	f.Add("all,fragment=3,non-udp,malformed", "60,1514", 30, 0.5, 10.0)
	f.Fuzz(func(t *testing.T, mix, sizes string, flows int, v6, rate float64) {
		spec := Spec{Flows: flows, Packets: 60, IPv6: v6, Rate: rate, Replies: true, Shuffle: true}
		spec.Mix, _ = ParseMix(mix)
		spec.Sizes, _ = ParseSizes(sizes)
		frames, err := spec.Frames()
		if err != nil {
			return
		}
		for f := range frames {
			if f.Length < MinSize || f.Length > MaxSize {
				t.Fatalf("a frame of %d bytes", f.Length)
			}
		}
	})
}

func TestTsharkAgrees(t *testing.T) {
	tshark := testtool.Need(t, "tshark")
	// tshark has no dissector for GUE or the drafts' protocols. Some versions do not list VXLAN-GPE as a layer.
	dissector := map[string]string{
		"quic": "quic", "stun": "stun", "dtls": "dtls", "wireguard": "wg", "dns": "dns", "vxlan": "vxlan", "vxlan-gpe": "ip",
		"geneve": "geneve", "gre-udp": "gre", "mpls-udp": "mpls", "sctp-udp": "sctp", "gtp-u": "gtp",
	}
	mix := DefaultMix()
	path := filepath.Join(t.TempDir(), "mix.pcapng")
	w := must(Create(path))
	spec := Spec{Mix: mix, Flows: 10 * len(mix), Packets: uint64(40 * len(mix)), Replies: true, IPv6: 0.5, Sizes: []int{60, 201, 1514}}
	for f := range must(spec.Frames()) {
		must(0, w.Write(f))
	}
	must(0, w.Close())
	out := must(exec.Command(tshark, "-n", "-r", path, "-T", "fields",
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-o", "sctp.checksum:CRC-32C",
		"-e", "frame.protocols", "-e", "udp.checksum.status", "-e", "ip.checksum.status", "-e", "sctp.checksum.status").Output())
	lines := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
	if len(lines) != int(spec.Packets) {
		t.Fatalf("%d lines for %d frames", len(lines), spec.Packets)
	}
	for i, line := range lines {
		const good = "1"
		kind := mix[i%len(mix)].Kind
		protocols, statuses, _ := strings.Cut(line, "\t")
		if !strings.HasPrefix(statuses, good) || strings.Trim(statuses, good+",\t") != "" ||
			!strings.Contains(protocols, ":udp:"+dissector[kind]) && (kind != "vxlan-gpe" || !strings.Contains(protocols, ":udp:vxlan")) {
			t.Errorf("frame %d, %s: %q", i+1, kind, line)
		}
	}
}

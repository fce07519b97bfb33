package suggest

import (
	"bytes"
	"iter"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/internal/addrset"
	"classifier/internal/flood"
	"classifier/wire"
)

// normalRate is the packets a second of normal traffic in every test.
const normalRate = 5000

// mixed returns n frames, of which a share is from the floods in equal parts and
// the rest is normal traffic.
func mixed(t testing.TB, seed uint64, n int, share float64, kinds ...string) Traffic {
	sources := []iter.Seq[[]byte]{flood.Normal(seed)}
	for _, kind := range kinds {
		frames, err := flood.Frames(kind, seed)
		if err != nil {
			t.Fatal(err)
		}
		sources = append(sources, frames)
	}
	var next []func() ([]byte, bool)
	for _, source := range sources {
		pull, stop := iter.Pull(source)
		defer stop()
		next = append(next, pull)
	}
	random, gap := rand.New(rand.NewPCG(seed, 99)), time.Duration(max(1-share, 0.1)*float64(time.Second)/normalRate)
	var traffic Traffic
	for i := range n {
		from := 0
		if random.Float64() < share {
			from = 1 + random.IntN(len(kinds))
		}
		data, _ := next[from]()
		at := time.Unix(1_800_000_000, 0).Add(time.Duration(i) * gap)
		traffic.Frames = append(traffic.Frames, capture.Frame{Time: at, Data: data, Length: len(data), Link: wire.LinkEthernet})
	}
	return traffic
}

func find(t testing.TB, attack, baseline Traffic) *Result {
	t.Helper()
	result, err := Find(t.Context(), attack, baseline)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// dropped returns the share of the traffic that the printed ruleset drops.
func dropped(t testing.TB, result *Result, traffic Traffic) float64 {
	n := 0
	err := traffic.replay(result.Ruleset(), func(_ int, v dataplane.Verdict, _ string) {
		if v.Fate == dataplane.Dropped {
			n++
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return float64(n) / float64(len(traffic.Frames))
}

func TestRulesStopFreshFloodsAndSpareFreshTraffic(t *testing.T) {
	baseline, fresh := mixed(t, 1, 20_000, 0), mixed(t, 2, 20_000, 0)
	cases := []string{
		"ntp+dns-reflection", "memcached+random-subdomains", "noise+ssdp", "signed+cldap", "marker+zeros", "high-ttl+quic-initials",
		"chargen+few-bots", "ntp+ssdp+cldap+dns-any",
	}
	for _, kind := range flood.Kinds() {
		if kind != "botnet" && kind != "lookalike" {
			cases = append(cases, kind)
		}
	}
	for i, name := range cases {
		t.Run(name, func(t *testing.T) {
			kinds := strings.Split(name, "+")
			result := find(t, mixed(t, uint64(10+i), 8000, []float64{0.9, 0.6, 0.97}[i%3], kinds...), baseline)
			caught, cost := dropped(t, result, mixed(t, 3, 4000, 1, kinds...)), dropped(t, result, fresh)
			t.Logf("drops %.2f%% of a fresh flood and %.3f%% of fresh normal traffic\n%s", 100*caught, 100*cost, result.Ruleset())
			if caught < 0.99 || cost >= 0.001 {
				t.Error("want 99% of the flood, and under 0.1% of normal traffic")
			}
			if len(result.Rules) > len(kinds) || result.Limit != nil {
				t.Error("want no more than a rule for each flood")
			}
			if result.FloodShare < caught-0.02 {
				t.Errorf("it reports only %.3f of the flood", result.FloodShare)
			}
		})
	}
}

// Here the game's packets are all noise, as encrypted ones are, and come from few
// clients. Each flood differs from them in one or two things.
func TestRulesAgainstOpaqueTraffic(t *testing.T) {
	type datagram struct {
		src                      uint32
		srcPort, port, ttl, size int
	}
	random := rand.New(rand.NewPCG(1, 2))
	between := func(low, high int) int { return low + random.IntN(high-low+1) }
	forged := func() datagram {
		return datagram{random.Uint32(), between(1024, 65535), 27015, between(44, 59), between(40, 300)}
	}
	traffic := func(n int, share float64, change func(*datagram)) (traffic Traffic) {
		clients := make([]datagram, 60)
		for i := range clients {
			clients[i] = forged()
		}
		for i := range n {
			d := clients[random.IntN(len(clients))]
			if d.size = between(40, 300); random.Float64() < share {
				d = forged()
				change(&d)
			}
			payload := make([]byte, d.size)
			for i := range payload {
				payload[i] = byte(random.Uint32())
			}
			src := netip.AddrPortFrom(addrset.Addr([2]uint64{0, uint64(d.src)}, false), uint16(d.srcPort))
			frame := wire.Datagram{Src: src, Dst: netip.AddrPortFrom(flood.Server4, uint16(d.port)), Payload: payload}.AppendFrame(nil)
			frame[22] = byte(d.ttl)
			traffic.Frames = append(traffic.Frames, capture.Frame{Time: time.UnixMilli(int64(i)), Data: frame, Length: len(frame), Link: wire.LinkEthernet})
		}
		return traffic
	}
	baseline := traffic(6000, 0, nil)
	for _, c := range []struct {
		change func(*datagram)
		want   string // or "" for no rule
	}{
		{func(d *datagram) { d.size = 512 }, "length: 512}"},
		{func(d *datagram) { d.ttl = 245 }, "ttl: 245}"},
		{func(d *datagram) { d.srcPort = between(1, 1023) }, "{src_port: 0-1023, dst_port: 27015}"},
		{func(d *datagram) { d.src, d.srcPort, d.size = 1, 5555, 1024 }, "length: 1024}"},
		{func(d *datagram) { d.src = 0xcb007100 | d.src&0xff }, `src: "203.0.113.0/24"}`},
		{func(d *datagram) { d.port = between(1, 65535) }, `{dst: "192.0.2.10"}, unless: {dst_port: 27015}`},
		{func(d *datagram) { d.ttl = 55 }, ""},
		{func(d *datagram) { d.size = 100 }, ""},
		{func(*datagram) {}, ""},
	} {
		result := find(t, traffic(3000, 0.7, c.change), baseline)
		if len(result.Rules) != min(1, len(c.want)) || !strings.Contains(result.Ruleset(), c.want) || strings.Contains(result.Ruleset(), "5555") {
			t.Errorf("want %q in\n%s", c.want, result.Ruleset())
		}
	}
}

func TestLimitWhereNothingSeparates(t *testing.T) {
	baseline, fresh := mixed(t, 1, 20_000, 0), mixed(t, 2, 20_000, 0)
	for _, c := range []struct {
		floods, want string
		rules        int
	}{
		{"botnet", "match: {dst_port: 27015}, action: pass, police: {packets_per_second: 70, burst: 1s, per: src}", 0},
		{"lookalike", "match: {dst_port: 27015, state: unconfirmed}, action: pass", 0},
		{"ntp+lookalike", "# - {name: flood-limit, match: {dst_port: 27015, state: unconfirmed}", 1},
	} {
		result := find(t, mixed(t, 4, 30_000, 0.9, strings.Split(c.floods, "+")...), baseline)
		text := result.Ruleset()
		if len(result.Rules) != c.rules || !strings.Contains(text, c.want) || !strings.Contains(text, "No rule separates") {
			t.Fatalf("%s: want %d rules and %q in\n%s", c.floods, c.rules, c.want, text)
		}
		if cost := dropped(t, result, fresh); cost > 0 || result.Limit.Attack.Dropped < result.Attack.Of/10 {
			t.Errorf("%s: the limit drops %v of the attack, and %.4f of fresh normal traffic", c.floods, result.Limit.Attack, cost)
		}
		if want := float64(c.rules) / 2; math.Abs(result.FloodShare-want) > 0.05 {
			t.Errorf("%s: it reports %.2f of the flood, want %.2f", c.floods, result.FloodShare, want)
		}
	}
}

// Other clients, other IDs and other ports than the baseline's are not a flood.
func TestNoRuleWithoutAFlood(t *testing.T) {
	for i, sizes := range [][2]int{{10_000, 10_000}, {20_000, 1000}, {500, 10_000}, {200, 200}} {
		result := find(t, mixed(t, uint64(20+i), sizes[0], 0), mixed(t, uint64(30+i), sizes[1], 0))
		if len(result.Rules) > 0 {
			t.Errorf("%v packets:\n%s", sizes, result.Ruleset())
		}
	}
}

// The flood is in the held-out third only, and so is the traffic that a rule hits.
func TestHeldOutPacketsAreCountedAndNotLearnedFrom(t *testing.T) {
	replace := func(traffic Traffic, with Traffic, heldOut bool, every int) (Traffic, int) {
		s, err := newSample("", traffic, new(dictionary))
		if err != nil {
			t.Fatal(err)
		}
		n := 0
		for i := range traffic.Frames {
			if f := &traffic.Frames[i]; s.isHeldOut[i] == heldOut && i%every == 0 {
				f.Data, f.Length = with.Frames[i].Data, with.Frames[i].Length
				n++
			}
		}
		return traffic, n
	}
	ntp := mixed(t, 1, 3000, 1, "ntp")
	hidden, _ := replace(mixed(t, 2, 3000, 0), ntp, true, 1)
	if result := find(t, hidden, mixed(t, 3, 3000, 0)); len(result.Rules) > 0 {
		t.Errorf("it learned from held-out packets:\n%s", result.Ruleset())
	}
	baseline, n := replace(mixed(t, 3, 3000, 0), ntp, true, 10)
	if result := find(t, ntp, baseline); result.Baseline.Dropped != n || result.Attack.Dropped != result.Attack.Of {
		t.Errorf("want a cost of %d packets:\n%s", n, result.Ruleset())
	}
}

func TestSameSamplesSameResultAndFreeNames(t *testing.T) {
	attack, baseline := mixed(t, 1, 2000, 0.8, "ntp", "marker"), mixed(t, 2, 2000, 0)
	first := find(t, attack, baseline)
	again, err := Find(t.Context(), attack, baseline, "flood-ntp")
	if err != nil || again.Ruleset() != strings.Replace(first.Ruleset(), "flood-ntp", "flood-ntp-2", 1) || again.Ruleset() == first.Ruleset() {
		t.Errorf("%v\n%s\n%s", err, first.Ruleset(), again.Ruleset())
	}
}

func TestLongCapturesAreSampledEvenly(t *testing.T) {
	var file bytes.Buffer
	w := capture.NewPcapngWriter(&file)
	whole := mixed(t, 1, 8000, 1, "cldap")
	for _, f := range whole.Frames {
		if err := w.Write(f); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	for _, limits := range [][2]int{{1500, MaxBytes}, {MaxFrames, file.Len() / 6}} {
		in, err := capture.NewReader(bytes.NewReader(file.Bytes()), "test")
		if err != nil {
			t.Fatal(err)
		}
		kept, err := read(in, limits[0], limits[1])
		if err != nil || kept.Weight != 8 || len(kept.Frames) < 800 || len(kept.Frames) > 1200 || kept.seconds() < 0.95*whole.seconds() {
			t.Fatalf("kept %d frames of weight %v over %v s: %v", len(kept.Frames), kept.Weight, kept.seconds(), err)
		}
		if orphans := dropped(t, new(Result), kept); orphans > 0.005 {
			t.Errorf("%.3f of the frames lost their first fragment", orphans)
		}
	}
}

// Whatever bytes a flood has, the rules that describe it must parse and drop it.
func FuzzFind(f *testing.F) {
	baseline := mixed(f, 1, 300, 0)
	for _, kind := range flood.Kinds() {
		frame := mixed(f, 1, 1, 1, kind).Frames[0].Data
		f.Add(frame[:min(len(frame), 200)], uint32(len(frame)))
	}
	// Segmentation offload leaves both lengths at zero, and the size to the frame.
	offloaded := wire.Datagram{Src: netip.AddrPortFrom(flood.Server4.Next(), 1), Dst: netip.AddrPortFrom(flood.Server4, 2)}.AppendFrame(nil)
	clear(offloaded[16:18])
	clear(offloaded[38:40])
	f.Add(offloaded, uint32(80_000))
	f.Fuzz(func(t *testing.T, frame []byte, length uint32) {
		attack := Traffic{Frames: slices.Repeat([]capture.Frame{{Data: frame, Length: max(len(frame), int(length%capture.MaxFrame)), Link: wire.LinkEthernet}}, 90)}
		result, err := Find(t.Context(), attack, baseline)
		if err != nil && !strings.Contains(err.Error(), "too few") {
			t.Fatal(err)
		}
		if err == nil && len(result.Rules) > 0 && result.Attack.Dropped != result.Attack.Of {
			t.Fatalf("the engine disagrees with the search:\n%s", result.Ruleset())
		}
	})
}

func BenchmarkFind(b *testing.B) {
	baseline := mixed(b, 1, 100_000, 0)
	for _, floods := range []string{"ntp", "noise+ssdp", "ntp+ssdp+cldap+dns-any", "lookalike"} {
		b.Run(floods, func(b *testing.B) {
			attack := mixed(b, 2, 100_000, 0.9, strings.Split(floods, "+")...)
			for b.Loop() {
				find(b, attack, baseline)
			}
		})
	}
}

package nic

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/dpdk"
)

const unlimited = 1<<32 - 1

// reported is what DPDK 22.11's drivers report before they are configured. Where a
// figure comes from the device, it is one that such a device commonly has.
var reported = map[string]dpdk.PortInfo{
	"i40e":          card("net_i40e", 320, 320, 52, 512, 9702, 9728, 4096, 4096),
	"ice":           card("net_ice", 256, 256, 52, 512, 9702, 9728, 4096, 4096),
	"ice safe mode": withoutChecksums(card("net_ice", 256, 256, 0, 0, 9702, 9728, 4096, 4096)),
	"iavf":          card("net_iavf", 256, 256, 52, 64, 9702, 9728, 4096, 4096),
	"ixgbe 82599":   card("net_ixgbe", 128, 64, 40, 128, 15854, 15872, 4096, 4096),
	"ixgbe X550":    card("net_ixgbe", 128, 64, 40, 512, 15854, 15872, 4096, 4096),
	"igc":           card("net_igc", 4, 4, 40, 128, 9702, 9728, 32768, 32768),
	"mlx5":          card("mlx5_pci", 1024, 1024, 40, 512, 9978, 10000, 32768, 32768),
	"bnxt":          card("net_bnxt", 117, 117, 40, 0, 9574, 9600, 8192, 4096),
	"ena":           card("net_ena", 8, 8, 40, 128, 9216, 9234, 8192, 1024),
	"gve":           withoutChecksums(card("net_gve", 8, 8, 0, 0, 1460, 1474, 1024, 512)),
	"gve jumbo":     withoutChecksums(card("net_gve", 8, 8, 0, 0, 8896, 8910, 1024, 512)),
	"virtio":        card("net_virtio", 2, 2, 0, 0, 9698, 9728, 32768, 32768),
	"virtio RSS":    card("net_virtio", 8, 8, 40, 128, 1500, 9728, 32768, 32768),
	"vmxnet3":       card("net_vmxnet3", 16, 8, 40, 0, 9000, 16384, 4096, 4096),
	"vhost":         card("net_vhost", 8, 8, 0, 0, 65535, unlimited, 65535, 65535),
	"memif":         withoutChecksums(card("net_memif", 255, 255, 0, 0, 65535, 1518, 65535, 65535)),
	"tap":           card("net_tap", 16, 16, 40, 0, 65535, 1522, 65535, 65535),
	"af_xdp":        withoutChecksums(card("net_af_xdp", 2, 2, 0, 0, 3542, 3560, 65535, 65535)),
	"pcap":          withoutChecksums(card("net_pcap", 3, 1, 0, 0, 65535, unlimited, 65535, 65535)),
}

func card(driver string, rx, tx, key, table, mtu, frame, rxDescriptors, txDescriptors int) dpdk.PortInfo {
	return dpdk.PortInfo{
		Driver: driver, MaxRxQueues: rx, MaxTxQueues: tx, RSSKeySize: key, RSSTableSize: table, MaxMTU: mtu, MaxFrame: frame,
		RxDescriptors: dpdk.Limits{Max: rxDescriptors}, TxDescriptors: dpdk.Limits{Max: txDescriptors}, Checksums: true,
	}
}

func withoutChecksums(info dpdk.PortInfo) dpdk.PortInfo {
	info.Checksums = false
	return info
}

func plansFor(t *testing.T, name string, want Want) []Plan {
	t.Helper()
	plans, err := Plans(reported[name], want)
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return plans
}

func usual(lcores int) Want { return Want{Lcores: lcores, MTU: 1500, Descriptors: DefaultDescriptors} }

func (p Plan) String() string {
	s := fmt.Sprintf("%dx%d %dx%d mtu=%d", p.RxQueues, p.RxDescriptors, p.TxQueues, p.TxDescriptors, p.DeviceMTU)
	for i, on := range []bool{p.RSS, p.Checksums, p.DropPerQueue, p.NoRSS != ""} {
		if on {
			s += []string{" rss", " checksums", " drop", " warns"}[i]
		}
	}
	return s
}

func TestEachDriverOnSixLcores(t *testing.T) {
	want := map[string]string{
		"i40e":          "6x4096 6x4096 mtu=1516 rss checksums drop",
		"ice":           "6x4096 6x4096 mtu=1516 rss checksums drop",
		"ice safe mode": "1x4096 6x4096 mtu=1516 warns",
		"iavf":          "6x4096 6x4096 mtu=1516 rss checksums drop",
		"ixgbe 82599":   "6x4096 6x4096 mtu=1516 rss checksums drop",
		"ixgbe X550":    "6x4096 6x4096 mtu=1516 rss checksums drop",
		"igc":           "4x4096 4x4096 mtu=1516 rss checksums warns",
		"mlx5":          "6x4096 6x4096 mtu=1516 rss checksums drop",
		"bnxt":          "6x4096 6x4096 mtu=1516 rss checksums drop",
		"ena":           "6x4096 6x1024 mtu=1516 rss checksums drop",
		"gve":           "1x1024 6x512 mtu=1460 warns",
		"gve jumbo":     "1x1024 6x512 mtu=1516 warns",
		"virtio":        "2x4096 2x4096 mtu=1516 drop warns",
		"virtio RSS":    "6x4096 6x4096 mtu=1500 rss drop",
		"vmxnet3":       "6x4096 6x4096 mtu=1516 rss drop",
		"vhost":         "8x4096 1x4096 mtu=0 drop",
		"memif":         "1x4096 1x4096 mtu=0",
		"tap":           "1x4096 1x4096 mtu=1500",
		"af_xdp":        "2x4096 2x4096 mtu=1500 drop",
		"pcap":          "3x4096 1x4096 mtu=0 drop",
	}
	for name := range reported {
		if got := plansFor(t, name, usual(6))[0].String(); got != want[name] {
			t.Errorf("%s: got %s, want %s", name, got, want[name])
		}
	}
}

func TestEveryPlanIsWithinWhatItsDriverTakes(t *testing.T) {
	for name, info := range reported {
		for lcores := 1; lcores <= 64; lcores++ {
			for _, p := range plansFor(t, name, usual(lcores)) {
				switch {
				case p.RxQueues < 1 || p.RxQueues > info.MaxRxQueues || p.TxQueues < 1 || p.TxQueues > info.MaxTxQueues:
					t.Errorf("%s: %s has more queues than it has", name, p)
				case strings.HasPrefix(name, "virtio") && p.RxQueues != p.TxQueues:
					t.Errorf("%s: %s enables a receive queue that nothing polls", name, p)
				case name == "ixgbe 82599" && p.RxQueues > 16:
					t.Errorf("%s: %s has queues that RSS cannot reach", name, p)
				case p.DeviceMTU > info.MaxMTU || p.MaxFrame > MbufRoom(1500):
					t.Errorf("%s: %s has frames that are too large", name, p)
				case p.RSS && p.RxQueues < lcores && p.NoRSS == "":
					t.Errorf("%s: %s leaves some of %d lcores without a queue, and does not warn", name, p, lcores)
				}
			}
		}
	}
}

func TestFallbacks(t *testing.T) {
	for _, c := range []struct {
		name   string
		lcores int
		takes  func(Plan) bool
		want   string
	}{
		{"iavf", 24, func(p Plan) bool { return max(p.RxQueues, p.TxQueues) <= 16 }, "16x4096 16x4096 mtu=1516 rss checksums drop warns"},
		{"iavf", 6, func(p Plan) bool { return max(p.RxQueues, p.TxQueues) <= 4 }, "4x4096 4x4096 mtu=1516 rss checksums drop warns"},
		{"iavf", 6, func(p Plan) bool { return p.DeviceMTU == 1500 }, "6x4096 6x4096 mtu=1500 rss checksums drop"},
		{"vmxnet3", 3, func(p Plan) bool { return p.RxQueues&(p.RxQueues-1) == 0 }, "2x4096 2x4096 mtu=1516 rss drop warns"},
		{"bnxt", 2, func(p Plan) bool { return !p.RSS }, "1x4096 1x4096 mtu=1516 checksums warns"},
	} {
		plans := plansFor(t, c.name, usual(c.lcores))
		if i := slices.IndexFunc(plans, c.takes); i < 0 || plans[i].String() != c.want {
			t.Errorf("%s on %d lcores: the first that it takes of %s is not %s", c.name, c.lcores, plans, c.want)
		}
	}
}

func TestAGivenMTU(t *testing.T) {
	for _, c := range []struct {
		name string
		mtu  int
		want string
	}{
		{"i40e", 9000, "9016"}, {"vmxnet3", 9000, "9000"}, {"gve", 1460, "1460"}, {"memif", 9000, "0"}, {"af_xdp", 3000, "3000"},
		{"gve", 1500, "lower mtu to 1460"}, {"gve jumbo", 8896, "lower mtu to 2032"}, {"tap", 9000, "lower mtu to 1504"}, {"virtio RSS", 1501, "lower mtu to 1500"},
	} {
		plans, err := Plans(reported[c.name], Want{Lcores: 1, MTU: c.mtu, MTUGiven: true, Descriptors: 512})
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(plans[0].DeviceMTU)
		}
		if got != c.want && !strings.HasSuffix(got, ": "+c.want) {
			t.Errorf("%s with mtu %d: got %s, want %s", c.name, c.mtu, got, c.want)
		}
	}
}

// A driver turns scatter on, and its vector path off, if its MTU and its own overhead
// do not fit an mbuf: 26 bytes for Intel's and bnxt, 22 for mlx5, 30 for virtio.
func TestOneMbufHoldsAnyFrame(t *testing.T) {
	for mtu := 576; mtu <= 9000; mtu++ {
		p := plansFor(t, "virtio", Want{Lcores: 1, MTU: mtu, Descriptors: 512})[0]
		if room := MbufRoom(mtu); p.DeviceMTU != mtu+16 || p.DeviceMTU+30 > room || room%1024 != 0 {
			t.Fatalf("mtu %d: %s, in mbufs of %d bytes", mtu, p, room)
		}
	}
}

func TestPauseFramesNeedQueuesThatWait(t *testing.T) {
	want := usual(4)
	if want.PauseFrames = true; plansFor(t, "ixgbe X550", want)[0].DropPerQueue {
		t.Error("a queue that drops never fills the card's buffer, so the card would never pause")
	}
}

func TestLongestNap(t *testing.T) {
	for _, c := range []struct {
		name  string
		given int
		link  dpdk.Link
		want  time.Duration // 0 for no limit
	}{
		{"i40e", 0, dpdk.Link{Up: true, Mbps: 10_000}, 68 * time.Microsecond}, // 4,096 frames at 14.88 Mpps take 275
		{"i40e", 1024, dpdk.Link{Up: true, Mbps: 10_000}, 17 * time.Microsecond},
		{"mlx5", 0, dpdk.Link{Up: true, Mbps: 100_000}, 6 * time.Microsecond},
		{"igc", 0, dpdk.Link{Up: true, Mbps: 1000}, 688 * time.Microsecond},
		{"ena", 0, dpdk.Link{Up: true}, 688 * time.Microsecond},
		{"virtio", 0, dpdk.Link{Up: true, Mbps: 10_000}, 43 * time.Microsecond},
		{"i40e", 0, dpdk.Link{}, 0},
		{"pcap", 0, dpdk.Link{Up: true, Mbps: 10_000}, 0},
		{"pcap", 4096, dpdk.Link{Up: true, Mbps: 10_000}, 68 * time.Microsecond},
	} {
		want := usual(1)
		if c.given != 0 {
			want.Descriptors, want.DescriptorsGiven = c.given, true
		}
		if got, limited := plansFor(t, c.name, want)[0].LongestNap(c.link); got.Truncate(time.Microsecond) != c.want || limited != (c.want != 0) {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestRSSTable(t *testing.T) {
	for _, c := range []struct {
		size, queues, lcores int
		exact                float64
	}{{512, 3, 3, 1}, {128, 6, 6, 1}, {64, 4, 4, 1}, {64, 3, 3, 0.5}, {128, 2, 4, 0.5}} {
		table, exact := RSSTable(c.size, c.queues, 128, func(hash uint32) int { return int(hash%128) % c.lcores })
		if len(table) != c.size || int(slices.Max(table)) != c.queues-1 || exact != c.exact {
			t.Errorf("%+v: got %v, right for %g of the flows", c, table, exact)
		}
	}
}

func TestDropCounters(t *testing.T) {
	counters := map[string]uint64{
		"rx_good_packets": 9, "rx_crc_errors": 0, "num_interrupts": 9, "tx_transmissions": 9,
		"rx_q0_errors": 1, "rx_q1_errors": 2, "rx_out_of_buffer": 4, "rx_phy_discard_packets": 8, "pps_allowance_exceeded": 16,
	}
	if got := fmt.Sprint(slices.Sorted(maps.Values(Drops(counters)))); got != "[1 2 4 8 16]" {
		t.Errorf("got %v", Drops(counters))
	}
	if ixgbe, other := QueueDrops("net_ixgbe", counters), QueueDrops("net_ena", counters); ixgbe != 3 || other != 0 {
		t.Errorf("the queues dropped %d on ixgbe and %d on ena", ixgbe, other)
	}
}

// Each step is the seconds since the start, which links are up, and which are then held.
func TestFollower(t *testing.T) {
	for name, steps := range map[string]string{
		"a link is lost, and comes back":   "0 ab -, 1 b b, 2 - b, 60 - b, 61 a -, 62 a -, 64 ab -",
		"links take a while at the start":  "0 - -, 3 a -, 9 a -, 9 ab -, 20 ab -",
		"one never comes up":               "0 a -, 10 a a, 11 - a, 30 b -",
		"both are lost at once":            "0 ab -, 1 - a, 50 - a, 51 b -, 55 ab -",
		"the held one was lost meanwhile":  "0 ab -, 1 b b, 5 a -, 14 a -, 15 a a, 16 - a, 40 b -",
		"a held link is slow to show down": "0 ab -, 1 b b, 2 b b, 3 ab -",
	} {
		start := time.Unix(1000, 0)
		f := NewFollower([]int{1, 0, -1}, []bool{false, false, false}, start)
		for step := range strings.SplitSeq(steps, ", ") {
			var seconds time.Duration
			var up, want string
			if _, err := fmt.Sscan(step, &seconds, &up, &want); err != nil {
				t.Fatal(err)
			}
			got := f.Step([]bool{strings.Contains(up, "a"), strings.Contains(up, "b"), false}, start.Add(seconds*time.Second))
			if !slices.Equal(got, []bool{want == "a", want == "b", false}) {
				t.Errorf("%s: at %q, got %v", name, step, got)
			}
		}
	}
}

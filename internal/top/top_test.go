package top

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

const epoch = 1_800_000_000 * second

func ask(t *testing.T, talkers *Talkers, q Query, now int64) Result {
	t.Helper()
	result, err := talkers.Top(q, now)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestEveryGrouping(t *testing.T) {
	talkers := New(epoch)
	talkers.Add(epoch,
		Sample{Src: [2]uint64{0, 0xc0000209}, Dst: [2]uint64{0, 0xc6336407}, SrcPort: 123, DstPort: 27015, Length: 468, Size: 500, App: "ntp", Rule: "reflected", Dropped: true},
		Sample{Src: [2]uint64{0x20010db800010002, 1}, Dst: [2]uint64{0x20010db800030004, 2}, V6: true, NoPorts: true, Size: 1500, Rule: "default"},
	)
	for q, want := range map[Query]string{
		{}:                            "192.0.2.9 2001:db8:1:2::1",
		{ByBytes: true}:               "2001:db8:1:2::1 192.0.2.9",
		{Limit: 1}:                    "192.0.2.9",
		{Verdict: Dropped}:            "192.0.2.9",
		{Verdict: Passed}:             "2001:db8:1:2::1",
		{By: Dst}:                     "198.51.100.7 2001:db8:3:4::2",
		{By: SrcPrefix}:               "192.0.2.0/24 2001:db8:1::/48",
		{By: DstPrefix, IPv4Bits: 16}: "198.51.0.0/16 2001:db8:3::/48",
		{By: SrcPort}:                 "123",
		{By: DstPort}:                 "27015",
		{By: Length}:                  "468",
		{By: App}:                     "ntp",
		{By: Rule}:                    "default reflected",
	} {
		var keys []string
		for _, e := range ask(t, talkers, q, epoch+second).Top {
			keys = append(keys, e.Key)
		}
		if got := strings.Join(keys, " "); got != want {
			t.Errorf("%+v: got %q, want %q", q, got, want)
		}
	}
	for _, q := range []Query{{By: "port"}, {Verdict: "deny"}, {Limit: -1}, {IPv4Bits: 33}} {
		if _, err := talkers.Top(q, epoch); err == nil {
			t.Errorf("%+v was accepted", q)
		}
	}
}

func TestRatesFollowTheWindow(t *testing.T) {
	talkers := New(epoch)
	now := int64(epoch)
	for range 2000 {
		talkers.Add(now, Sample{Weight: 10, Size: 100})
		now += second / 100
		if now-epoch >= second {
			if e := ask(t, talkers, Query{}, now).Top[0]; math.Abs(e.PacketsPerSecond-1000) > 1 || math.Abs(e.BytesPerSecond-100_000) > 100 {
				t.Fatalf("after %d ms: %+v, want 1,000 packets and 100,000 bytes a second", (now-epoch)/1e6, e)
			}
		}
	}
	if result := ask(t, talkers, Query{}, now+int64(Window)+second); len(result.Top) != 0 || result.Total != (Rates{}) {
		t.Errorf("traffic that has stopped is still listed: %+v", result)
	}
}

// Twenty sources each send 0.5% of a flood whose other packets are all forged.
func TestHeavySourcesAmongMillionsOfForgedOnes(t *testing.T) {
	const samples, weight, heavy = 3_000_000, 16, 20
	random := rand.New(rand.NewPCG(1, 2))
	talkers := New(epoch)
	for i := range int64(samples) {
		source := 1<<31 | uint64(random.Uint32())
		if i%10 == 0 { // a regular pattern, which thinning by position would distort
			source = uint64(i / 10 % heavy)
		}
		talkers.Add(epoch+i*5*second/samples, Sample{Src: [2]uint64{0, source}, Weight: weight, Dropped: true})
	}
	result := ask(t, talkers, Query{Limit: 1000}, epoch+5*second)
	if result.Total.PacketsPerSecond != samples*weight/5 || result.Total.Samples > 5*SamplesPerSecond {
		t.Errorf("total: %+v", result.Total)
	}
	if len(result.Top) < heavy || len(result.Top) > heavy+5 {
		t.Fatalf("%d sources are listed, want about %d", len(result.Top), heavy)
	}
	for _, e := range result.Top[:heavy] {
		if share := e.PacketsPerSecond / result.Total.PacketsPerSecond; !strings.HasPrefix(e.Key, "0.0.0.") || share < 0.004 || share > 0.006 {
			t.Errorf("%s has a share of %.4f, want 0.005", e.Key, share)
		}
	}
}

package lcore

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"classifier/dataplane"
	"classifier/internal/config"
)

// Real flows have patterns, and the symmetric RSS key sees only the xor of their 16-bit words.
func TestPatternedFlowsFitTheTables(t *testing.T) {
	const (
		flows          = 1_000_000
		inside, server = 0x0a000000, 0xc6336407
	)
	r := rand.New(rand.NewPCG(17, 17))
	type tuple struct{ src, dst, srcPort, dstPort uint32 }
	ephemeral := func() uint32 { return 32768 + r.Uint32N(28232) }
	patterns := map[string]func(i uint32) tuple{
		"250 hosts to the Internet":          func(i uint32) tuple { return tuple{inside + 1 + i%250, r.Uint32(), ephemeral(), 443} },
		"50 hosts to one resolver":           func(i uint32) tuple { return tuple{inside + 1 + i%50, server, ephemeral(), 53} },
		"addresses in order, both ports 123": func(i uint32) tuple { return tuple{inside + i, server, 123, 123} },
		"the first host of each /24":         func(i uint32) tuple { return tuple{inside + i<<8 + 1, server, 4500, 4500} },
		"NAT with ports in order":            func(i uint32) tuple { return tuple{inside + i/64000, server, 1024 + i%64000, 443} },
		"NAT with 20 ports of each block":    func(i uint32) tuple { return tuple{inside + i/20/126, server, 1024 + i/20%126*512 + i%20, 443} },
		"RTP on even ports": func(i uint32) tuple {
			return tuple{inside + i/5000, server, 10000 + i%5000*2, 16384 + r.Uint32N(8192)*2}
		},
		"RTP on the same even port": func(i uint32) tuple { return tuple{inside + i/5000, server, 10000 + i%5000*2, 10000 + i%5000*2} },
		"100 tubes on each 5-tuple": func(i uint32) tuple { return tuple{inside + i/100, server, 32768 + i/100*2654435761>>18, 1402} },
	}
	// The key repeats every 16 bits, so a flow's hash is that of its words xored together.
	key := dataplane.RSSKey(6)
	hashes := make([]uint32, 1<<16)
	for word := range hashes {
		hashes[word] = dataplane.Toeplitz(key, binary.BigEndian.AppendUint16(nil, uint16(word)))
	}
	for name, pattern := range patterns {
		var entries [dataplane.RSSTableSize]int
		for i := range uint32(flows) {
			f := pattern(i)
			x := f.src ^ f.dst
			entries[hashes[uint16(x>>16^x^f.srcPort^f.dstPort)]%dataplane.RSSTableSize]++
		}
		worst, at := 0.0, 0
		for lcores := 2; lcores <= 32; lcores++ {
			cfg, counts := &config.Config{MaxFlows: flows, Lcores: make([]int, lcores)}, make([]int, lcores)
			for entry, n := range entries {
				counts[dataplane.RSSOwner(uint32(entry), lcores)] += n
			}
			most := slices.Max(counts)
			if room := capacity(cfg, slices.Index(counts, most)); most > room {
				t.Errorf("%s: one of %d lcores gets %d flows, and has room for %d", name, lcores, most, room)
			}
			if skew := float64(most*lcores) / flows; skew > worst && lcores <= 16 {
				worst, at = skew, lcores
			}
		}
		t.Logf("%s: on up to 16 lcores, the busiest has at most %.2f of its share (of %d)", name, worst, at)
	}
}

func TestOneLcoreHasNothingToSpare(t *testing.T) {
	if cfg := (&config.Config{MaxFlows: 1_000_000, Lcores: []int{1}}); tableBytes(cfg) != leastTableBytes(cfg) {
		t.Errorf("its table takes %d bytes", tableBytes(cfg))
	}
}

func TestANearlyFullTableIsOneEpisode(t *testing.T) {
	var f fullness
	var changes []int
	for _, flows := range []int{0, 89, 90, 100, 85, 95, 75, 74, 89, 91} {
		if f.changed(flows, 100) {
			changes = append(changes, flows)
		}
	}
	if !slices.Equal(changes, []int{90, 74, 91}) {
		t.Errorf("it changed at %v", changes)
	}
}

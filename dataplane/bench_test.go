package dataplane_test

import (
	"net/netip"
	"slices"
	"testing"

	"classifier/bench/workload"
	"classifier/capture"
	"classifier/dataplane"
	"classifier/dataplane/flow"
	"classifier/internal/addrset"
	"classifier/ruleset"
	"classifier/wire"
)

// BenchmarkProcess times the engine alone. Each burst is first copied into the same few buffers, as
// net_pcap does, so frames are as warm as from a device. The case "copy" is that copying alone.
func BenchmarkProcess(b *testing.B) {
	const lan, wan, large, small = 0, 1, 1 << 20, 1 << 15
	generated := func(spec capture.Spec) workload.Frames {
		return func(yield func([]byte) bool) {
			all, err := spec.Frames()
			if err != nil {
				b.Fatal(err)
			}
			for f := range all {
				if !yield(f.Data) {
					return
				}
			}
		}
	}
	varied := workload.VariedRules(10_000)
	for _, c := range []struct {
		name, rules string
		frames      workload.Frames
		maxFlows    int
		port        uint8
	}{
		{"copy", "", workload.Today(), small, lan},
		{"quic", workload.Firewall, workload.QUIC(), large, lan},
		{"today", workload.Firewall, workload.Today(), large, lan},
		{"guarded", workload.Guarded, workload.Today(), large, lan},
		{"today-million", workload.Firewall, workload.TodayLater(1e6), large, lan},
		{"spud", workload.Firewall, workload.Round("spud", 4096, 0), large, lan},
		{"plus", workload.Firewall, workload.Round("plus", 4096, 0), large, lan},
		{"classes", workload.UMTPBinding + workload.Firewall, generated(capture.Spec{Flows: 4096, Packets: 1 << 17, IPv6: 0.5, Replies: true, Shuffle: true}), large, lan},
		{"new-today", workload.Firewall, workload.TodayFirst(1 << 17), small, lan},
		{"new-plus", workload.Firewall, workload.Round("plus", 1<<17, 0), small, lan},
		{"new-10000-rules", varied.YAML(), workload.ProbeFrames(varied.Probes(1 << 17)), small, lan},
		{"forged-set", workload.DropBySet, workload.Reflected(workload.Addresses(100_000, 1)), large, wan},
		{"forged-app", workload.DropByApp, workload.Reflected(workload.Addresses(100_000, 1)), large, wan},
		{"forged-payload", workload.DropByPayload, workload.Reflected(workload.Addresses(100_000, 1)), large, wan},
		{"dropped-plus", workload.Firewall, workload.Round("plus", 1<<17, 0), large, wan},
		{"dropped-today", workload.Firewall, workload.TodayFirst(1 << 17), large, wan},
	} {
		b.Run(c.name, func(b *testing.B) {
			var stream []byte
			var sizes []uint16
			for frame := range c.frames {
				stream, sizes = append(stream, frame...), append(sizes, uint16(len(frame)))
			}
			var e *dataplane.Engine
			if c.rules != "" {
				e = benchmarkEngine(b, c.rules, c.maxFlows)
			}
			var frames [dataplane.MaxBurst]dataplane.Frame
			var buffers [dataplane.MaxBurst][2368]byte
			now := int64(1 << 60)
			round := func() {
				rest := stream
				for burst := range slices.Chunk(sizes, dataplane.MaxBurst) {
					for i, size := range burst {
						f := &frames[i]
						f.Data, f.Length, f.Link, f.Port, f.Marks = buffers[i][:size], uint32(size), wire.LinkEthernet, c.port, 0
						rest = rest[copy(f.Data, rest):]
					}
					if now += 1000; e != nil {
						e.Process(frames[:len(burst)], now)
					}
				}
			}
			round()
			round()
			for b.Loop() {
				round()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(sizes)), "ns/packet")
		})
	}
}

func benchmarkEngine(b *testing.B, text string, maxFlows int) *dataplane.Engine {
	rules, err := ruleset.Parse("rules", []byte(text))
	if err != nil {
		b.Fatal(err)
	}
	policy, err := dataplane.NewPolicy(rules, []dataplane.Port{{Name: "lan", Zone: ruleset.Inside, Peer: 1}, {Name: "wan"}}, 1)
	if err != nil {
		b.Fatal(err)
	}
	shared := dataplane.NewShared(maxFlows, 0)
	for _, set := range rules.Sets {
		for _, addr := range workload.Addresses(100_000, 1) {
			if err := shared.Sets.Get(set.Name).Add(addrset.Element{Prefix: netip.PrefixFrom(addr, addr.BitLen())}); err != nil {
				b.Fatal(err)
			}
		}
	}
	e, err := dataplane.New(dataplane.Options{Policy: policy, Shared: shared, MaxFlows: maxFlows, Memory: flow.Memory{Resident: true}})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(e.Close)
	return e
}

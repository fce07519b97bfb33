package dataplane

import (
	"bytes"
	"slices"
	"testing"

	"classifier/capture"
	"classifier/dataplane/flow"
	"classifier/wire"
)

// BenchmarkProcess times the engine alone. Each burst is first copied into the
// same few buffers, as net_pcap does, so frames are as warm as from a device.
func BenchmarkProcess(b *testing.B) {
	only := func(kind string) []capture.Share { return []capture.Share{{Kind: kind, Weight: 1}} }
	for _, c := range []struct {
		name     string
		spec     capture.Spec
		maxFlows int
		port     uint8
	}{
		{"spud", capture.Spec{Mix: only("spud"), Flows: 4096}, 1 << 20, lan},
		{"udp", capture.Spec{Mix: only("udp"), Flows: 4096}, 1 << 20, lan},
		{"quic", capture.Spec{Mix: only("quic"), Flows: 4096, Packets: 1 << 15}, 1 << 20, lan},
		{"ipv6", capture.Spec{Mix: only("spud"), Flows: 4096, IPv6: 1}, 1 << 20, lan},
		{"plus", capture.Spec{Mix: only("plus"), Flows: 4096}, 1 << 20, lan},
		{"mix", capture.Spec{Flows: 4096, Packets: 1 << 17, IPv6: 0.5, Replies: true, Shuffle: true}, 1 << 20, lan},
		{"million", capture.Spec{Mix: only("spud"), Flows: 1e6, Packets: 2e6, Shuffle: true}, 1 << 20, lan},
		{"new-spud", capture.Spec{Mix: only("spud"), Flows: 1 << 17}, 1 << 16, lan},
		{"new-plus", capture.Spec{Mix: only("plus"), Flows: 1 << 17}, 1 << 16, lan},
		{"dropped", capture.Spec{Mix: only("spud"), Flows: 4096}, 1 << 20, wan},
	} {
		b.Run(c.name, func(b *testing.B) {
			all, err := c.spec.Frames()
			if err != nil {
				b.Fatal(err)
			}
			var stream bytes.Buffer
			var sizes []uint16
			for f := range all {
				stream.Write(f.Data)
				sizes = append(sizes, uint16(len(f.Data)))
			}
			rules := firewall + "bindings: [{port: 9000, class: umtp}]\nspud: {inactivity_timer: false}"
			if c.spec.Mix != nil {
				rules = firewall
			}
			e := newRig(b, rules, 1, func(o *Options) { o.MaxFlows, o.Ended, o.Memory = c.maxFlows, nil, flow.Memory{Resident: true} }).engines[0]
			var frames [MaxBurst]Frame
			var buffers [MaxBurst][2240]byte
			round := func() {
				rest := stream.Bytes()
				for burst := range slices.Chunk(sizes, MaxBurst) {
					for i, size := range burst {
						f := &frames[i]
						f.Data, f.Length, f.Link, f.Port, f.Marks = buffers[i][:size], uint32(size), wire.LinkEthernet, c.port, 0
						rest = rest[copy(f.Data, rest):]
					}
					e.Process(frames[:len(burst)], rigEpoch.UnixNano())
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

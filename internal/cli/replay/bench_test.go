package replay

import (
	"bytes"
	"io"
	"testing"

	"classifier/capture"
)

func BenchmarkReplay(b *testing.B) {
	spec := capture.Spec{Flows: 20_000, Packets: 400_000, IPv6: 0.3, Sizes: []int{60, 200}, Replies: true, Shuffle: true, Rate: 1e5}
	var file bytes.Buffer
	w := capture.NewPcapngWriter(&file)
	for f := range must(spec.Frames()) {
		must(0, w.Write(f))
	}
	must(0, w.Close())
	for name, out := range map[string]Output{"summary": {}, "json": {Lines: io.Discard, JSON: true}, "text": {Lines: io.Discard}} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				run(Options{Top: 10}, must(capture.NewReader(bytes.NewReader(file.Bytes()), "")), out)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(spec.Packets), "ns/frame")
		})
	}
}

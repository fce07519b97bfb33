package apitest

import (
	"context"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"classifier/dataplane"
	"classifier/internal/flood"
	"classifier/ruleset"
	"classifier/wire"
)

// Sampled is a traffic.Source of normal traffic, and of an NTP reflection flood when told.
// Its talkers are 192.0.2.7, which passes, and 203.0.113.9, which the rule Hostile drops.
type Sampled struct {
	Flooding atomic.Bool

	normal, attack [][]byte
	reads          int
}

// NewSampled returns one that is not flooding.
func NewSampled() *Sampled {
	first := func(frames iter.Seq[[]byte]) (kept [][]byte) {
		for frame := range frames {
			if kept = append(kept, slices.Clone(frame)); len(kept) == 20_000 {
				break
			}
		}
		return kept
	}
	ntp, err := flood.Frames("ntp", 1)
	if err != nil {
		panic(err)
	}
	return &Sampled{normal: first(flood.Normal(1)), attack: first(ntp)}
}

// ReadSamples gives a few more samples.
func (s *Sampled) ReadSamples(sample func(*dataplane.Sample), frame func(*dataplane.SampledFrame)) {
	sample(&dataplane.Sample{Weight: 1, Size: 100, Version: 4, Src: [2]uint64{0, 0xc0000207}, App: "quic", Rule: "outbound"})
	sample(&dataplane.Sample{Weight: 1, Size: 500, Version: 4, Src: [2]uint64{0, 0xcb007109}, App: "ntp", Rule: Hostile, Dropped: true})
	give := func(frames [][]byte, n int) {
		for i := range n {
			data := frames[(s.reads*n+i)%len(frames)]
			frame(&dataplane.SampledFrame{Time: time.Now(), Weight: 1, Frame: dataplane.Frame{Data: data, Length: uint32(len(data)), Link: wire.LinkEthernet}})
		}
	}
	if give(s.normal, 10); s.Flooding.Load() {
		give(s.attack, 50)
	}
	s.reads++
}

// FlowRoles says that every flow is confirmed, until the flood.
func (s *Sampled) FlowRoles(_ context.Context, frames []dataplane.SampledFrame) ([]dataplane.FlowRole, error) {
	return slices.Repeat([]dataplane.FlowRole{{Confirmed: !s.Flooding.Load()}}, len(frames)), nil
}

// Shadow compares no packet.
func (s *Sampled) Shadow(_ context.Context, _ *ruleset.Set, length time.Duration, _ func(*dataplane.Comparison)) (time.Duration, error) {
	return length, nil
}

package traffic

import (
	"bytes"
	"math/rand/v2"
	"slices"

	"classifier/dataplane"
)

// reservoir keeps a bounded number of sampled frames, each of which stands for the same
// number of packets, although they come with different weights.
type reservoir struct {
	limit  int
	weight float64 // of each frame that is kept
	frames []dataplane.SampledFrame
}

func newReservoir(limit int) *reservoir { return &reservoir{limit: limit, weight: 1} }

// offer may keep a copy of a frame. A nil reservoir keeps none.
func (r *reservoir) offer(f *dataplane.SampledFrame) {
	if r == nil {
		return
	}
	if weight := float64(f.Weight); weight > r.weight {
		r.thin(weight)
	}
	if rand.Float64()*r.weight >= float64(f.Weight) {
		return
	}
	kept := *f
	kept.Frame.Data = bytes.Clone(f.Frame.Data)
	for r.frames = append(r.frames, kept); len(r.frames) > r.limit; {
		r.thin(r.weight * 1.25)
	}
}

// thin drops frames at random, so that the rest have a greater weight.
func (r *reservoir) thin(weight float64) {
	r.frames = slices.DeleteFunc(r.frames, func(dataplane.SampledFrame) bool { return rand.Float64()*weight >= r.weight })
	r.weight = weight
}

// sorted returns the frames in the order of their times. Those of several lcores come mixed.
func (r *reservoir) sorted() []dataplane.SampledFrame {
	slices.SortStableFunc(r.frames, func(a, b dataplane.SampledFrame) int { return a.Time.Compare(b.Time) })
	return r.frames
}

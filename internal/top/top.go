// Package top finds the top talkers of the last seconds from sampled packets.
//
// It keeps the samples themselves, thinned to a fixed number for each second, and
// groups them only when asked. So memory does not depend on how many sources
// there are, a forged source cannot push a real one out, and adding a sample
// costs almost nothing. It runs on the control side, and takes the time as an
// argument in Unix nanoseconds.
package top

import (
	"math/rand/v2"
	"sync"
	"time"
)

const (
	// Window is how far back the rates look. The current second is added to it.
	Window = 5 * time.Second
	// SamplesPerSecond is how many samples are kept of each second's passed
	// packets, and as many of its dropped ones. More are merged without bias.
	SamplesPerSecond = 1 << 14

	second = int64(time.Second)
	slots  = int64(Window)/second + 1
)

// Sample is one sampled packet.
type Sample struct {
	// Src and Dst are big-endian halves, with IPv4 in the low 32 bits of the second.
	Src, Dst [2]uint64
	// App and Rule are names. A packet without an app is left out of that view.
	App, Rule string
	// Weight is how many packets the sample stands for. Zero counts as one.
	Weight uint64
	// Size is the bytes that the packet counts for in byte rates.
	Size uint32

	SrcPort, DstPort uint16
	Length           uint16 // bytes of UDP payload
	V6               bool
	// NoPorts leaves a later fragment, or a packet of another protocol, out of
	// the views by port and by length.
	NoPorts bool
	// NoAddresses leaves a frame that is not IP out of the views by address.
	NoAddresses bool
	Dropped     bool
}

// Talkers holds the samples of the last seconds. It is safe for concurrent use.
type Talkers struct {
	mu      sync.Mutex
	start   int64
	random  *rand.Rand
	seconds [slots][2]reservoir // passed and dropped
}

// New returns a Talkers whose samples begin at now.
func New(now int64) *Talkers {
	return &Talkers{start: now, random: rand.New(rand.NewPCG(uint64(now), 0))}
}

// Add records samples that were taken at about now.
func (t *Talkers) Add(now int64, samples ...Sample) {
	t.mu.Lock()
	defer t.mu.Unlock()
	pair := &t.seconds[uint64(now/second)%uint64(slots)]
	for i := range pair {
		if pair[i].second != now/second {
			pair[i] = reservoir{second: now / second}
		}
	}
	for _, s := range samples {
		s.Weight = max(s.Weight, 1)
		if s.Dropped {
			pair[1].add(&s, t.random)
		} else {
			pair[0].add(&s, t.random)
		}
	}
}

// reservoir holds one second's samples. Each time that it fills, it merges them
// in pairs, and from then on merges twice as many new samples into each.
type reservoir struct {
	second  int64
	samples []Sample
	halved  int // times
	room    int // for more new samples in the last one
}

func (r *reservoir) add(s *Sample, random *rand.Rand) {
	if r.room > 0 {
		r.room--
		merge(&r.samples[len(r.samples)-1], s, random)
		return
	}
	if len(r.samples) == SamplesPerSecond {
		for i := range SamplesPerSecond / 2 {
			r.samples[i] = r.samples[2*i]
			merge(&r.samples[i], &r.samples[2*i+1], random)
		}
		r.samples = r.samples[:SamplesPerSecond/2]
		r.halved++
	}
	r.samples, r.room = append(r.samples, *s), 1<<r.halved-1
}

// merge keeps one of two samples, with a chance in proportion to its weight, and
// gives it the weight of both. The expected rate of every key stays as it was.
func merge(into, other *Sample, random *rand.Rand) {
	both := into.Weight + other.Weight
	if both > other.Weight && random.Uint64N(both) < other.Weight {
		*into = *other
	}
	into.Weight = both
}

// recent returns a copy of the samples in the window, and the time that they span.
func (t *Talkers) recent(verdict Verdict, now int64) ([]Sample, time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	oldest := now/second - slots + 1
	var samples []Sample
	for i := range t.seconds {
		for j, wanted := range [2]bool{verdict != Dropped, verdict != Passed} {
			if r := &t.seconds[i][j]; wanted && r.second >= oldest && r.second <= now/second+1 {
				samples = append(samples, r.samples...)
			}
		}
	}
	return samples, time.Duration(max(now-max(oldest*second, t.start), second))
}

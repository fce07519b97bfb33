// Package traffic answers questions about live traffic from the lcores' samples: who is
// sending, what another ruleset would change, and which rules would stop a flood.
//
// It changes no verdict, and writes no packet to disk.
package traffic

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"classifier/dataplane"
	"classifier/internal/config"
	"classifier/internal/top"
	"classifier/ruleset"
)

const readEvery = 20 * time.Millisecond

// Source is the running lcores.
type Source interface {
	ReadSamples(func(*dataplane.Sample), func(*dataplane.SampledFrame))
	FlowRoles(ctx context.Context, frames []dataplane.SampledFrame) ([]dataplane.FlowRole, error)
	Shadow(ctx context.Context, rules *ruleset.Set, length time.Duration, visit func(*dataplane.Comparison)) (time.Duration, error)
}

// Unable is a question that cannot be answered as things are. Code is for programs.
type Unable struct{ Code, Message string }

func (u *Unable) Error() string { return u.Message }

// Monitor reads the samples. After Start, its methods are safe to call at once.
type Monitor struct {
	source   Source
	samples  bool
	talkers  *top.Talkers // nil if they are turned off
	baseline *baseline    // nil unless it is configured

	stop    context.CancelFunc
	running sync.WaitGroup

	trying, suggesting atomic.Bool

	mu      sync.Mutex
	packets uint64 // that the samples stand for, since the baseline last looked
	// These take frames while they are not nil.
	forBaseline, forSuggestion *reservoir
}

// New returns a monitor that does nothing until Start.
func New(cfg *config.Config) *Monitor {
	m := &Monitor{samples: cfg.Samples(), stop: func() {}}
	if !cfg.NoTopTalkers {
		m.talkers = top.New(time.Now().UnixNano())
	}
	if cfg.Baseline != nil {
		m.baseline = &baseline{limits: *cfg.Baseline}
	}
	return m
}

// Start begins to read samples.
func (m *Monitor) Start(source Source) {
	if m.source = source; !m.samples {
		return
	}
	ctx, stop := context.WithCancel(context.Background())
	m.stop = stop
	if m.talkers != nil {
		m.talkers = top.New(time.Now().UnixNano())
	}
	m.running.Go(func() {
		for batch := []top.Sample(nil); sleep(ctx, readEvery); {
			batch = m.read(batch[:0])
		}
	})
	if m.baseline != nil {
		m.running.Go(func() { m.learn(ctx) })
	}
}

// Close stops reading samples.
func (m *Monitor) Close() {
	m.stop()
	m.running.Wait()
}

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// read takes in what the lcores have sampled. It returns the batch, for the next call to fill.
func (m *Monitor) read(batch []top.Sample) []top.Sample {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.source.ReadSamples(func(s *dataplane.Sample) {
		m.packets += uint64(s.Weight)
		batch = append(batch, top.Sample{
			Src: s.Src, Dst: s.Dst, V6: s.Version == 6, NoAddresses: s.Version == 0, App: s.App, Rule: s.Rule,
			SrcPort: s.SrcPort, DstPort: s.DstPort, Length: s.Length, NoPorts: !s.HasPorts,
			Weight: uint64(s.Weight), Size: s.Size, Dropped: s.Dropped,
		})
	}, func(f *dataplane.SampledFrame) {
		m.forBaseline.offer(f)
		m.forSuggestion.offer(f)
	})
	if m.talkers != nil {
		m.talkers.Add(time.Now().UnixNano(), batch...)
	}
	return batch
}

// Top returns the top talkers of the last seconds.
func (m *Monitor) Top(q top.Query) (top.Result, error) {
	if m.talkers == nil {
		return top.Result{}, &Unable{"disabled", "top talkers are turned off: remove `top_talkers: false` from the configuration, and restart"}
	}
	return m.talkers.Top(q, time.Now().UnixNano())
}

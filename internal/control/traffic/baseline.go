package traffic

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/internal/config"
	"classifier/internal/suggest"
	"classifier/internal/text"
)

// The baseline is made of snapshots of one second each, spread over the time that it is kept
// for. Two tests keep a flood out of it. A packet's flow must be confirmed a moment later,
// which leaves out every flood that nobody answers. And the second must be quiet, which
// leaves out those that a server does answer.
const (
	snapshotLength  = time.Second
	snapshotPackets = 500
	maxSnapshots    = 3600
	// answerWithin is the least time that a flow gets to be confirmed. Without the wait, the
	// baseline would lack the first packet of every flow, such as each DNS query.
	answerWithin = 300 * time.Millisecond

	// A second is quiet up to surgeFactor times the usual rate, plus surgeMargin packets.
	surgeFactor, surgeMargin = 3, 1000
	// The usual rate is an average over about this many quiet seconds.
	usualSeconds = 3600
	// A flood takes time to build up, so a surge also discards the snapshots of this long
	// before it, or of the later half of the quiet time if that is less.
	buildUp = time.Minute
	// A flood too small to be a surge is in the newest snapshots. So a suggestion leaves out
	// the newest tenth of the baseline's time, up to this long.
	tooRecent = 15 * time.Minute

	// With less than this, the baseline cannot be used, and a surge is taken for the
	// arrival of the normal traffic.
	leastPackets, leastSeconds = 2 * suggest.MinDatagrams, 2
)

type snapshot struct {
	at     time.Time
	weight float64
	frames []keptFrame
}

type keptFrame struct {
	capture.Frame // with its time counted from 0
	answers       bool
}

// baseline is a bounded sample of the confirmed flows' packets from quiet times.
type baseline struct {
	limits config.Baseline

	mu sync.Mutex
	learned
}

type learned struct {
	snapshots []snapshot // oldest first
	packets   int

	usual        float64 // packets a second
	quietSeconds int     // behind usual
	// quietSince is zero during a surge, and surgeSince at other times.
	quietSince, surgeSince time.Time
}

// learn keeps the baseline until ctx ends.
func (m *Monitor) learn(ctx context.Context) {
	for ctx.Err() == nil {
		var r *reservoir
		began := time.Now()
		if size := m.baseline.nextSnapshot(began); size > 0 {
			r = newReservoir(size)
		}
		m.takeForBaseline(r)
		sleep(ctx, snapshotLength)
		packets, now := m.takeForBaseline(nil), time.Now()
		if !m.baseline.noteRate(float64(packets)/now.Sub(began).Seconds(), now) || r == nil || len(r.frames) == 0 {
			continue
		}
		sleep(ctx, answerWithin)
		if roles, err := m.source.FlowRoles(ctx, r.sorted()); err == nil {
			m.baseline.add(newSnapshot(r, roles, now))
		}
	}
}

// takeForBaseline sends frames to r from now on, and returns the packets since the last call.
func (m *Monitor) takeForBaseline(r *reservoir) (packets uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	packets, m.packets, m.forBaseline = m.packets, 0, r
	return packets
}

func newSnapshot(r *reservoir, roles []dataplane.FlowRole, now time.Time) snapshot {
	s := snapshot{at: now, weight: r.weight}
	for i := range r.frames {
		if roles[i].Confirmed {
			f := frameOf(&r.frames[i])
			f.Time = time.Time{}.Add(min(f.Time.Sub(r.frames[0].Time), snapshotLength))
			s.frames = append(s.frames, keptFrame{f, roles[i].Answers})
		}
	}
	return s
}

func frameOf(f *dataplane.SampledFrame) capture.Frame {
	return capture.Frame{Time: f.Time, Data: f.Frame.Data, Length: int(f.Frame.Length), Link: f.Frame.Link}
}

// nextSnapshot returns the most packets for a snapshot, or 0 if none is due. One is due each second
// while there is room, and then as often as keeps them evenly spread.
func (b *baseline) nextSnapshot(now time.Time) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch n := len(b.snapshots); {
	case b.packets < b.limits.Packets/5 && n < maxSnapshots: // large ones make a new baseline useful sooner
		return max(snapshotPackets, b.limits.Packets/20)
	case b.packets+snapshotPackets <= b.limits.Packets && n < maxSnapshots,
		now.Sub(b.snapshots[n-1].at) >= now.Sub(b.snapshots[0].at)/time.Duration(n):
		return snapshotPackets
	}
	return 0
}

// noteRate takes in the rate of all packets in the last second, and reports whether it was quiet.
func (b *baseline) noteRate(rate float64, now time.Time) (quiet bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if expired := func(s snapshot) bool { return now.Sub(s.at) > b.limits.Keep }; len(b.snapshots) > 0 && expired(b.snapshots[0]) {
		b.discard(expired)
	}
	if rate > surgeFactor*b.usual+surgeMargin {
		if b.packets >= leastPackets && b.quietSeconds >= leastSeconds || len(b.snapshots) > 0 && !b.surgeSince.IsZero() {
			b.noteSurge(now)
			return false
		}
		b.learned = learned{}
	}
	if b.surgeSince = (time.Time{}); b.quietSince.IsZero() {
		b.quietSince = now
	}
	// A link that is down says nothing of the usual rate.
	if rate > 0 {
		b.quietSeconds = min(b.quietSeconds+1, usualSeconds)
		b.usual += (rate - b.usual) / float64(b.quietSeconds)
	}
	return true
}

func (b *baseline) noteSurge(now time.Time) {
	if b.surgeSince.IsZero() {
		from := now.Add(-min(buildUp, now.Sub(b.quietSince)/2))
		b.discard(func(s snapshot) bool { return s.at.After(from) })
		b.surgeSince, b.quietSince = now, time.Time{}
	}
}

func (b *baseline) discard(unwanted func(snapshot) bool) {
	b.snapshots, b.packets = slices.DeleteFunc(b.snapshots, unwanted), 0
	for _, s := range b.snapshots {
		b.packets += len(s.frames)
	}
}

// add keeps a snapshot, if need be in place of those that are nearest to their neighbours in time.
func (b *baseline) add(s snapshot) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(s.frames) == 0 || b.quietSince.IsZero() { // it was forgotten meanwhile
		return
	}
	b.snapshots, b.packets = append(b.snapshots, s), b.packets+len(s.frames)
	for b.packets > b.limits.Packets || len(b.snapshots) > maxSnapshots {
		gap := func(i int) time.Duration { return b.snapshots[i+1].at.Sub(b.snapshots[i-1].at) }
		nearest := 1
		for i := 2; i < len(b.snapshots)-1; i++ {
			if gap(i) < gap(nearest) {
				nearest = i
			}
		}
		b.packets -= len(b.snapshots[nearest].frames)
		b.snapshots = slices.Delete(b.snapshots, nearest, nearest+1)
	}
}

// usable returns the snapshots that a suggestion may use, and their packets. The caller holds mu.
func (b *baseline) usable(now time.Time) (snapshots []snapshot, packets int) {
	for _, s := range b.snapshots {
		if now.Sub(s.at) >= min(tooRecent, now.Sub(b.snapshots[0].at)/10) {
			snapshots, packets = append(snapshots, s), packets+len(s.frames)
		}
	}
	return snapshots, packets
}

// traffic returns the usable snapshots end to end, so that their rates are the real ones.
func (b *baseline) traffic(now time.Time) (t suggest.Traffic) {
	b.mu.Lock()
	defer b.mu.Unlock()
	snapshots, packets := b.usable(now)
	for i, s := range snapshots {
		for _, f := range s.frames {
			f.Time = now.Add(time.Duration(i)*snapshotLength + f.Time.Sub(time.Time{}))
			t.Frames, t.Answers = append(t.Frames, f.Frame), append(t.Answers, f.answers)
		}
		t.Weight += s.weight * float64(len(s.frames)) / float64(packets)
	}
	return t
}

// Baseline is the state of the sample of normal traffic.
type Baseline struct {
	Enabled bool `json:"enabled"`
	// Ready is whether it has enough packets for a suggestion.
	Ready      bool `json:"ready"`
	Packets    int  `json:"packets"`
	MaxPackets int  `json:"max_packets"`
	// Quiet is false while there is so much traffic that none of it is added.
	Quiet   bool   `json:"quiet"`
	Summary string `json:"summary"`
}

// Baseline returns the state of the sample of normal traffic.
func (m *Monitor) Baseline() Baseline {
	if m.baseline == nil {
		return Baseline{Summary: "No normal traffic is kept to compare a flood with: add `baseline: true` to the configuration and restart. " +
			"For a flood that is under way, `classifier suggest` takes a capture of it and an earlier capture of normal traffic."}
	}
	return m.baseline.state(time.Now())
}

func (b *baseline) state(now time.Time) Baseline {
	b.mu.Lock()
	defer b.mu.Unlock()
	snapshots, packets := b.usable(now)
	s := Baseline{Enabled: true, Ready: packets >= leastPackets, Packets: packets, MaxPackets: b.limits.Packets, Quiet: b.surgeSince.IsZero()}
	if s.Ready {
		s.Summary = fmt.Sprintf("The baseline has %s packets of confirmed flows, from quiet times in the last %v.",
			text.Count(uint64(packets)), now.Sub(snapshots[0].at).Round(time.Second))
	} else {
		s.Summary = fmt.Sprintf("The baseline has %d packets and needs %d. It takes only flows that pass both ways through the appliance, in quiet times.", packets, leastPackets)
	}
	if !s.Quiet {
		s.Summary += fmt.Sprintf(" For %v, traffic has been far above its usual %s packets a second, so none is added. If that is the new normal, run `classifier ctl suggest --forget`.",
			now.Sub(b.surgeSince).Round(time.Second), text.Count(uint64(b.usual)))
	}
	return s
}

// ForgetBaseline discards the sample of normal traffic and the usual rate.
func (m *Monitor) ForgetBaseline() {
	if b := m.baseline; b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.learned = learned{}
	}
}

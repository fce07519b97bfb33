package dataplane

import (
	"net/netip"
	"time"

	"classifier/internal/nowait"
	"classifier/internal/ring"
	"classifier/wire"
)

const (
	// TapSnapLength is the most of a frame that a live capture keeps.
	TapSnapLength = 9216 + 64
	tapFrames     = 512
)

// Tap copies the frames that one engine decides on and a filter chooses.
type Tap struct {
	filter Filter
	frames *ring.Ring[tapped]
	missed uint64
}

type tapped struct {
	at      int64
	policy  *Policy
	frame   Frame
	size    int
	content [TapSnapLength]byte
}

// NewTap makes a tap.
func NewTap(filter Filter) *Tap { return &Tap{filter: filter, frames: ring.New[tapped](tapFrames)} }

// SetTap starts copying frames to a tap, or stops if it is nil.
func (e *Engine) SetTap(t *Tap) { nowait.SetPointer(&e.tap, t) }

func (t *Tap) take(e *Engine, frames []Frame) {
	for i := range frames {
		f := &frames[i]
		if f.Fate > Dropped || !t.chooses(e.policy, f) {
			continue
		}
		slot := t.frames.Next()
		if slot == nil {
			t.missed++
			continue
		}
		nowait.SetPointer(&slot.policy, e.policy)
		slot.at, slot.size = e.now, copy(slot.content[:], f.Data)
		slot.frame.Length, slot.frame.Link, slot.frame.Port, slot.frame.Verdict = f.Length, f.Link, f.Port, f.Verdict
	}
	t.frames.Publish()
}

func (t *Tap) chooses(policy *Policy, f *Frame) bool {
	want := &t.filter
	if want.Verdict != "" && want.Verdict != f.word() || want.Rule != "" && want.Rule != policy.RuleName(f.Rule) ||
		want.Class != "" && want.Class != policy.classNames[f.Class] {
		return false
	}
	if want.Address == (netip.Prefix{}) {
		return true
	}
	var p wire.Packet
	p.Parse(f.Data, int(f.Length), f.Link)
	src, dst := p.Addrs(f.Data)
	return want.Address.Contains(src) || want.Address.Contains(dst)
}

// Drain visits the frames that are waiting, from another goroutine than the
// engine's. It returns how many it visited, and false if visit did.
func (t *Tap) Drain(visit func(*Captured) bool) (n int, more bool) {
	slots := t.frames.Peek(MaxBurst)
	defer t.frames.Release(len(slots))
	for i := range slots {
		s := &slots[i]
		f, policy := &s.frame, s.policy
		s.policy = nil // so that an old ruleset can be collected
		if !visit(&Captured{
			Time: time.Unix(0, s.at), Port: policy.ports[f.Port].Name, Data: s.content[:s.size], Length: int(f.Length),
			Class: policy.classNames[f.Class], Verdict: f.word(), Rule: policy.RuleName(f.Rule), Reason: f.Reason.String(),
		}) {
			return i + 1, false
		}
	}
	return len(slots), true
}

// Missed returns how many frames found the tap full. Call it once the engine
// has let go of the tap.
func (t *Tap) Missed() uint64 { return t.missed }

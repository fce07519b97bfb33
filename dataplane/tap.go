package dataplane

import (
	"net/netip"
	"time"

	"classifier/dataplane/flow"
	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/internal/nowait"
	"classifier/internal/ring"
	"classifier/wire"
)

const (
	// TapSnapLength is the most of a frame that a live capture keeps.
	TapSnapLength = 9216 + 64
	tapFrames     = 512
	// tapHelloMemory is what Drain may keep of unfinished QUIC hellos.
	tapHelloMemory = 1 << 20
)

// Tap copies the frames that one engine decides on and a filter chooses.
type Tap struct {
	filter Filter
	frames *ring.Ring[tapped]
	missed uint64
	packet *packet // for the engine's look-ups

	hellos *hello.Reader // Drain makes it when it meets an Initial
}

type tapped struct {
	at     int64
	policy *Policy
	frame  Frame
	size   int
	// These are of a QUIC packet: its direction of its 5-tuple, and its flow's hello.
	connection uint64
	hasNames   bool
	names      hello.Names

	content [TapSnapLength]byte
}

// NewTap makes a tap.
func NewTap(filter Filter) *Tap {
	return &Tap{filter: filter, frames: ring.New[tapped](tapFrames), packet: new(packet)}
}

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
		if slot.hasNames = false; f.Class == wire.ClassQUIC {
			t.findNames(e, f, slot)
		}
	}
	t.frames.Publish()
}

// findNames looks the flow up again, since the fast path keeps no word of it.
func (t *Tap) findNames(e *Engine, f *Frame, slot *tapped) {
	p := t.packet
	p.findings = findings{}
	p.Parse(f.Data, int(f.Length), f.Link)
	e.readTuple(p, f.Data, f.Port, e.table.Layout.ScopeOf(f.Port, p.VLAN, p.InnerVLAN))
	slot.connection = p.connection()
	slot.hasNames = e.table.Find(&p.flow, flow.Plain, 0) && e.table.NamesOf(p.flow.Ref, &slot.names)
}

func (t *Tap) chooses(policy *Policy, f *Frame) bool {
	want := &t.filter
	if want.Verdict != "" && want.Verdict != f.word() || want.Rule != "" && want.Rule != policy.RuleName(f.Rule) ||
		want.Class != "" && want.Class != policy.classNames[f.Class] || want.App != "" && want.App != policy.appName(&f.Verdict) {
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
			Details: t.details(policy, s),
		}) {
			return i + 1, false
		}
	}
	return len(slots), true
}

// details reads the names from the copy, so that the engine spends no time on them.
func (t *Tap) details(policy *Policy, s *tapped) Details {
	f, data := &s.frame, s.content[:s.size]
	r := Record{App: policy.appName(&f.Verdict)}
	if f.Class != wire.ClassQUIC && !f.app.HasMessages() {
		return r.Details()
	}
	var p wire.Packet
	p.Parse(data, int(f.Length), f.Link)
	payload := p.Payload(data)
	if id, message, _ := app.Identify(payload, p.Size, p.SrcPort, p.DstPort, f.Class, 0, app.Flow{}); id == f.app {
		r.Message = message.String()
	}
	if q := (app.Question{}); readQuestion(f.app, payload, &q) {
		describeQuestion(&r, &q)
	}
	if f.Class == wire.ClassQUIC {
		describeHello(&r, t.namesOf(s, payload))
	}
	return r.Details()
}

// namesOf decrypts a client's Initial itself: one that was dropped has no flow, and one
// that passed unheld has not yet been read.
func (t *Tap) namesOf(s *tapped, payload []byte) *hello.Names {
	if hello.IsInitial(payload) {
		if t.hellos == nil {
			t.hellos = hello.NewReader(hello.Limits{Memory: tapHelloMemory})
		}
		if status, names := t.hellos.Read(s.connection, payload, s.at); status == hello.Complete {
			return names
		} else if status == hello.Incomplete {
			return nil
		}
	}
	if s.hasNames {
		return &s.names
	}
	return nil
}

// Missed returns how many frames found the tap full. Call it once the engine
// has let go of the tap.
func (t *Tap) Missed() uint64 { return t.missed }

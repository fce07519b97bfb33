// Package replay runs a capture through the engine, on the capture's clock, and
// reports on each frame and on the whole.
//
// It decides nothing about a packet itself, and its memory does not grow with
// the capture.
package replay

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/ruleset"
	"classifier/wire"
)

// DefaultMaxFlows is the size of the flow table where Options give none.
const DefaultMaxFlows = 1_000_000

// Options say how to replay. The zero value passes everything.
type Options struct {
	Rules    *ruleset.Set
	Inside   []netip.Prefix // of the sources that are in the inside zone
	MaxFlows int
	Top      int // how many flows the summary lists
}

const passAll = "{version: 1, default: pass, fragments: pass}"

// Replay is an engine that is ready for one capture.
type Replay struct {
	rules  *ruleset.Set
	inside []netip.Prefix
	policy *dataplane.Policy
	engine *dataplane.Engine
	burst  [1]dataplane.Frame

	out      output
	backlog  backlog
	released []dataplane.Waiting

	summary Summary
	top     topFlows
	clock   int64
}

// New makes a replay, or says why the ruleset cannot be replayed. Close it.
func New(opts Options) (*Replay, error) {
	r := &Replay{rules: opts.Rules, inside: opts.Inside, top: topFlows{limit: opts.Top}}
	var err error
	if r.rules == nil {
		if r.rules, err = ruleset.Parse("the built-in ruleset", []byte(passAll)); err != nil {
			return nil, err
		}
	}
	if r.rules.UsesZones && len(r.inside) == 0 {
		return nil, errors.New("the ruleset matches on `from`, and a capture has no zones: name the inside network with --inside PREFIX")
	}
	ports, err := portsFor(r.rules)
	if err != nil {
		return nil, err
	}
	if r.policy, err = dataplane.NewPolicy(r.rules, ports, 1); err != nil {
		return nil, err
	}
	r.top.policy = r.policy
	r.engine, err = dataplane.New(dataplane.Options{
		Policy: r.policy, MaxFlows: cmp.Or(opts.MaxFlows, DefaultMaxFlows), PassWhenFull: true, Describe: true,
		Ended: func(f *dataplane.StoredFlow, _ dataplane.FlowEnd) bool { r.top.offer(f); return true },
	})
	return r, err
}

// Close gives the flow table's memory back.
func (r *Replay) Close() { r.engine.Close() }

// portsFor makes a port for each zone, numbered as the zones are, and one for
// each name that a rule sends to.
func portsFor(rules *ruleset.Set) ([]dataplane.Port, error) {
	ports := []dataplane.Port{
		ruleset.Outside: {Name: "outside", Zone: ruleset.Outside, Peer: uint8(ruleset.Inside)},
		ruleset.Inside:  {Name: "inside", Zone: ruleset.Inside, Peer: uint8(ruleset.Outside)},
	}
	for _, rule := range rules.Rules {
		names := []string{rule.To, rule.Mirror}
		if rule.Balancer != nil {
			for _, hop := range rule.Balancer.Hops {
				names = append(names, hop.Port)
			}
		}
		for _, name := range names {
			if name == "" || slices.ContainsFunc(ports, func(p dataplane.Port) bool { return p.Name == name }) {
				continue
			}
			if len(ports) == dataplane.NoPort {
				return nil, fmt.Errorf("the ruleset sends to more than the limit of %d ports", dataplane.NoPort-2)
			}
			ports = append(ports, dataplane.Port{Name: name, Peer: uint8(len(ports))})
		}
	}
	return ports, nil
}

// Run replays a capture to its end. A file that is cut off is a warning in the
// summary. With any other error, the summary covers the frames before it.
func (r *Replay) Run(in *capture.Reader, out Output) (*Summary, error) {
	r.out = output{Output: out}
	// Flushing here lets lines follow a live pipe, and costs a file nothing.
	in.BeforeRead(func() {
		if r.out.flush(); out.Progress != nil {
			out.Progress(r.summary.Frames)
		}
	})
	var err error
	for err == nil {
		var f capture.Frame
		if f, err = in.Next(); err == nil {
			r.take(&f)
			err = r.out.err
		}
	}
	r.engine.ReleaseAll()
	r.runTimers()
	r.out.flush()

	r.summary.Capture, r.summary.Warnings = in.Name(), in.Warnings()
	if errors.Is(err, capture.ErrCutOff) {
		r.summary.Warnings, err = append(r.summary.Warnings, err.Error()), nil
	} else if err == io.EOF {
		err = nil
	}
	return r.summarise(), cmp.Or(r.out.err, err)
}

// take judges one frame. Each is a burst of its own, because a burst has one
// time, and timers and policers must see each frame's.
func (r *Replay) take(f *capture.Frame) {
	s, now := &r.summary, f.Time.UnixNano()
	if s.Frames++; s.Frames == 1 {
		s.First = f.Time.UTC()
	}
	if s.Bytes += uint64(f.Length); now < r.clock {
		s.SteppedBack++
	}
	r.clock = max(r.clock, now)

	r.submit(f, dataplane.Waiting{Tag: uintptr(s.Frames), Port: uint8(r.zone(f))})
	r.backlog.advance(f)
	switch {
	case r.burst[0].Fate == dataplane.Held:
		r.backlog.hold(s.Frames, f)
	case !r.out.perFrame():
	case r.backlog.empty():
		r.out.lines = r.appendLine(r.out.lines, s.Frames, f)
		r.out.frame(f, r.burst[0].Fate)
	default:
		r.backlog.add(f, r.burst[0].Fate, r.appendLine(nil, s.Frames, f), r.out.writer(r.burst[0].Fate) != nil)
	}
	if !r.backlog.empty() {
		r.resubmit()
		for r.backlog.full() {
			r.engine.ReleaseOldest()
			r.runTimers()
		}
	}
}

func (r *Replay) zone(f *capture.Frame) ruleset.Zone {
	if len(r.inside) == 0 {
		return ruleset.Outside
	}
	var p wire.Packet
	p.Parse(f.Data, f.Length, f.Link)
	src, _ := p.Addrs(f.Data)
	for _, prefix := range r.inside {
		if prefix.Contains(src) {
			return ruleset.Inside
		}
	}
	return ruleset.Outside
}

func (r *Replay) submit(f *capture.Frame, as dataplane.Waiting) {
	r.burst[0] = dataplane.Frame{Data: f.Data, Length: uint32(f.Length), Link: f.Link, Tag: as.Tag, Port: as.Port, Marks: as.Marks}
	r.process(r.burst[:])
}

func (r *Replay) process(frames []dataplane.Frame) {
	r.engine.Process(frames, r.clock)
	if released := r.engine.Released(); len(released) > 0 {
		r.released = append(r.released, released...)
	}
}

func (r *Replay) runTimers() {
	r.process(nil)
	r.resubmit()
}

// resubmit judges the pieces that have done waiting, and writes what they held up.
func (r *Replay) resubmit() {
	for i := 0; i < len(r.released); i++ { // judging one may release more
		held := r.backlog.release(r.released[i].Tag)
		r.submit(&held.frame, r.released[i])
		held.fate, held.line = r.burst[0].Fate, r.appendLine(nil, held.number, &held.frame)
	}
	r.released = r.released[:0]
	for next := r.backlog.pop(); next != nil; next = r.backlog.pop() {
		r.out.lines = append(r.out.lines, next.line...)
		r.out.frame(&next.frame, next.fate)
	}
}

// appendLine describes the frame that was last submitted.
func (r *Replay) appendLine(b []byte, number uint64, f *capture.Frame) []byte {
	if r.out.Lines == nil {
		return b
	}
	record := r.engine.Describe(0)
	if r.out.JSON {
		return appendJSON(b, number, &record)
	}
	return appendText(b, number, f.Time.Sub(r.summary.First), &record)
}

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
	"time"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/internal/addrset"
	"classifier/internal/text"
	"classifier/ruleset"
	"classifier/wire"
)

// The size of the flow table where Options give none, and the most that they may.
const (
	DefaultMaxFlows = 1_000_000
	MaxFlows        = 200_000_000
)

// Options say how to replay. The zero value passes everything.
type Options struct {
	Rules    *ruleset.Set
	Inside   []netip.Prefix // of the sources that are in the inside zone
	MaxFlows int
	Top      int // how many flows the summary lists
	// Sets fills the ruleset's sets, by name.
	Sets map[string]*addrset.List
}

const passAll = "{version: 1, default: pass, fragments: pass}"

// Replay is a ruleset that is ready for one capture.
type Replay struct {
	rules    *ruleset.Set
	inside   []netip.Prefix
	policy   *dataplane.Policy
	engine   *dataplane.Engine
	shared   *dataplane.Shared
	maxFlows int

	// Bursts let the engine prefetch flows. They serve where only totals are
	// wanted, no frame can be held, and no policer needs each frame's own time.
	inBursts bool
	burst    []dataplane.Frame
	single   [1]dataplane.Frame

	out      output
	backlog  backlog
	released []dataplane.Waiting

	summary   Summary
	top       topFlows
	servers   serverNames
	survey    survey
	clock     int64
	expiredAt int64 // when bans that had ended were last freed
}

// New makes a replay, or says why the ruleset cannot be replayed.
func New(opts Options) (*Replay, error) {
	r := &Replay{rules: opts.Rules, inside: opts.Inside, maxFlows: cmp.Or(opts.MaxFlows, DefaultMaxFlows), top: topFlows{limit: opts.Top}}
	var err error
	if r.rules == nil {
		if r.rules, err = ruleset.Parse("the built-in ruleset", []byte(passAll)); err != nil {
			return nil, err
		}
	}
	if r.rules.UsesZones && len(r.inside) == 0 {
		return nil, errors.New("the ruleset matches on `from`, and a capture has no zones: name the inside network with --inside PREFIX")
	}
	r.shared = dataplane.NewShared(r.maxFlows, 0)
	for name, list := range opts.Sets {
		if !slices.ContainsFunc(r.rules.Sets, func(s ruleset.AddressSet) bool { return s.Name == name }) {
			return nil, fmt.Errorf("the ruleset has no set %q: declare it under `sets`, as in `sets: {%s: {}}`", name, text.Safe(name))
		}
		r.shared.Sets.Get(name).Replace(list)
	}
	ports, err := portsFor(r.rules)
	if err != nil {
		return nil, err
	}
	if r.policy, err = dataplane.NewPolicy(r.rules, ports, 1); err != nil {
		return nil, err
	}
	r.top.policy, r.servers = r.policy, serverNames{}
	return r, nil
}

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
// summary. With any other error, the summary, if there is one, covers the frames
// before it.
func (r *Replay) Run(in *capture.Reader, out Output) (*Summary, error) {
	var err error
	r.engine, err = dataplane.New(dataplane.Options{
		Policy: r.policy, MaxFlows: r.maxFlows, Shared: r.shared, PassWhenFull: true, ZonesByAddress: true, Describe: out.Lines != nil,
		//nowait:never
		Ended: func(f *dataplane.StoredFlow, _ dataplane.FlowEnd) bool { r.noteFlow(f); return true },
	})
	if err != nil {
		return nil, err
	}
	defer r.engine.Close()
	r.out = output{Output: out}
	r.inBursts = !r.out.perFrame() && !r.rules.UsesHello &&
		!slices.ContainsFunc(r.rules.Rules, func(rule ruleset.Rule) bool { return rule.Police != nil })

	// Flushing here lets lines follow a live pipe, and costs a file nothing.
	in.BeforeRead(func() {
		r.judgeBurst()
		if r.out.flush(); out.Progress != nil {
			out.Progress(r.summary.Frames)
		}
	})
	for err == nil {
		var f capture.Frame
		if f, err = in.Next(); err == nil {
			r.take(&f)
			err = r.out.err
		}
	}
	r.judgeBurst()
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

// take counts a frame, and gives it to the engine now or in a burst.
func (r *Replay) take(f *capture.Frame) {
	s, now := &r.summary, f.Time.UnixNano()
	if s.Frames++; s.Frames == 1 {
		s.First = f.Time.UTC()
	}
	if s.Bytes += uint64(f.Length); now < r.clock {
		s.SteppedBack++
	}
	var p wire.Packet
	p.Parse(f.Data, f.Length, f.Link)
	zone := r.zone(&p, f.Data)

	// A burst has one time, so it takes only frames that flows' timers, which
	// count milliseconds, could not tell apart.
	const tick = int64(time.Millisecond)
	alone := !r.inBursts || p.Fragmented || !r.backlog.empty()
	if alone || now/tick > r.clock/tick || len(r.burst) == dataplane.MaxBurst {
		r.judgeBurst()
	}
	if r.clock = max(r.clock, now); alone {
		r.judgeAlone(f, zone)
	} else {
		r.burst = append(r.burst, dataplane.Frame{Data: f.Data, Length: uint32(f.Length), Link: f.Link, Port: uint8(zone)})
	}
}

func (r *Replay) judgeBurst() {
	if len(r.burst) > 0 {
		r.process(r.burst)
		r.burst = r.burst[:0]
	}
}

func (r *Replay) judgeAlone(f *capture.Frame, zone ruleset.Zone) {
	s := &r.summary
	r.submit(f, dataplane.Waiting{Tag: uintptr(s.Frames), Port: uint8(zone)})
	r.backlog.advance(f)
	switch {
	case r.single[0].Fate == dataplane.Held:
		r.backlog.hold(s.Frames, f)
	case !r.out.perFrame():
	case r.backlog.empty():
		r.out.lines = r.appendLine(r.out.lines, s.Frames, f)
		r.out.frame(f, r.single[0].Fate)
	default:
		r.backlog.add(f, r.single[0].Fate, r.appendLine(nil, s.Frames, f), r.out.writer(r.single[0].Fate) != nil)
	}
	if !r.backlog.empty() {
		r.resubmit()
		for r.backlog.full() {
			r.engine.ReleaseOldest()
			r.runTimers()
		}
	}
}

func (r *Replay) zone(p *wire.Packet, data []byte) ruleset.Zone {
	src, _ := p.Addrs(data)
	for _, prefix := range r.inside {
		if prefix.Contains(src) {
			return ruleset.Inside
		}
	}
	return ruleset.Outside
}

func (r *Replay) submit(f *capture.Frame, as dataplane.Waiting) {
	r.single[0] = dataplane.Frame{Data: f.Data, Length: uint32(f.Length), Link: f.Link, Tag: as.Tag, Port: as.Port, Marks: as.Marks}
	r.process(r.single[:])
}

// process runs the engine, and then does at once what the appliance does beside its lcores.
func (r *Replay) process(frames []dataplane.Frame) {
	r.engine.Process(frames, r.clock)
	r.survey.take(frames)
	r.released = append(r.released, r.engine.Released()...)
	if added, _ := r.engine.ApplyBans(); added > 0 && r.clock-r.expiredAt > int64(time.Second) {
		r.shared.Sets.Expire(r.clock)
		r.expiredAt = r.clock
	}
	// The engine takes in no results while frames that it has released are still away.
	for r.engine.AwaitsHellos() {
		r.engine.ReadHellos(dataplane.MaxBurst, r.clock)
		r.engine.Process(nil, r.clock)
		if r.released = append(r.released, r.engine.Released()...); len(r.released) > 0 {
			break
		}
	}
}

func (r *Replay) runTimers() {
	r.process(nil)
	r.resubmit()
}

// resubmit gives the engine the pieces that have done waiting, and writes what they held up.
func (r *Replay) resubmit() {
	for i := 0; i < len(r.released); i++ { // judging one may release more
		held := r.backlog.release(r.released[i].Tag)
		r.submit(&held.frame, r.released[i])
		held.fate, held.line = r.single[0].Fate, r.appendLine(nil, held.number, &held.frame)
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

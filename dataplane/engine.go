package dataplane

import (
	"crypto/rand"
	"time"

	"classifier/dataplane/flow"
	"classifier/internal/ring"
	"classifier/wire"
)

// Options configure an Engine. Only Policy and MaxFlows are needed.
type Options struct {
	Policy   *Policy
	MaxFlows int
	Memory   flow.Memory
	// PassWhenFull passes a packet without a flow, where no flow can be evicted.
	PassWhenFull bool

	// Lcore is this engine's number among those that share the Policy and Shared.
	Lcore  int
	Shared *Shared

	// Describe keeps what Engine.Describe needs, which is slower.
	Describe bool
	// Ended is called with each flow that ends. It returns false to ask that
	// expiry wait a moment.
	Ended func(*StoredFlow, FlowEnd) (keepGoing bool)
	// Log gets invalid packets and those that rules log, rate-limited.
	Log *ring.Ring[Event]
}

// Shared is what the engines of one appliance have in common for its whole life.
type Shared struct {
	// Secret makes SPUD cookies. Set it only before any engine runs.
	Secret    [32]byte
	generated sharedClock
	sources   *sources
}

// NewShared makes a Shared. A maxPerSource of 0 means no cap.
func NewShared(maxFlows, maxPerSource int) *Shared {
	s := new(Shared)
	_, _ = rand.Read(s.Secret[:]) // never fails
	if maxPerSource > 0 {
		s.sources = newSources(maxFlows, maxPerSource)
	}
	return s
}

// Engine classifies, tracks and judges the frames of one lcore.
type Engine struct {
	lanes lanes // first, so that each lane is one cache line

	opts   Options
	table  *flow.Table
	policy *Policy
	tally  *tally
	totals totals
	// epoch tells verdicts cached under this policy from earlier ones.
	epoch    uint64
	scrubbed flow.Ref
	owners   *owners // nil where one lcore owns every flow

	now         int64  // Unix nanoseconds
	tick        uint32 // now, in milliseconds
	sweptAt     int64
	sweepFrom   int64 // no sweeping before this
	created     int   // flows, in this burst
	lastCreated int   // and in the last

	indicators indicators
	packets    [MaxBurst]packet
	straight   bool
	edits      []edit

	fragments    *fragments
	out          outbox
	declarations *declarations
	logged       [2]int64 // allowances of invalid packets and of rules' logs
	tap          *Tap
	ended        StoredFlow
}

// New makes an engine. Close it.
func New(opts Options) (*Engine, error) {
	table, err := flow.New(opts.MaxFlows, opts.Memory)
	if err != nil {
		return nil, err
	}
	if opts.Shared == nil {
		opts.Shared = NewShared(0, 0)
	}
	e := &Engine{
		opts: opts, table: table,
		edits:        make([]edit, 0, MaxBurst),
		fragments:    newFragments(),
		out:          newOutbox(),
		declarations: new(declarations),
	}
	if lcores := len(opts.Policy.tallies); lcores > 1 {
		e.owners = newOwners(lcores)
	}
	e.Prepare(opts.Policy)
	e.Use(opts.Policy)
	e.opts.Policy = nil // or it could never be collected
	return e, nil
}

// Close gives the flow table's memory back.
func (e *Engine) Close() { e.table.Close() }

// Prepare takes the memory that a policy will need. Any goroutine may call it.
func (e *Engine) Prepare(p *Policy) {
	if p.needsExtras && e.opts.Memory.Resident {
		e.table.NeedExtras()
	}
}

// Use changes the policy. Flows stay, and no verdict of the old one does.
func (e *Engine) Use(p *Policy) {
	e.policy, e.tally = p, p.tallies[e.opts.Lcore]
	e.epoch = e.epoch%maxEpoch + 1
	e.updateLanes()
	// Wipe a few caches each time, so that all are gone before an epoch comes again.
	for range e.table.End()/(maxEpoch/4) + 1 {
		if e.scrubbed++; e.scrubbed >= e.table.End() {
			e.scrubbed = 0
		}
		e.table.Entry(e.scrubbed).Cache = [2]uint64{}
	}
}

// Process judges at most MaxBurst frames, in order, at a time in Unix
// nanoseconds. A time earlier than the last counts as the last. Call it without
// frames too, since it runs the timers. Afterwards see to Generated and Released.
func (e *Engine) Process(frames []Frame, now int64) {
	e.out.frames, e.fragments.released = e.out.frames[:0], e.fragments.released[:0]
	e.straight = false
	e.advance(now, len(frames) == 0)
	if len(frames) == 0 {
		return
	}
	if e.opts.Describe {
		for i := range frames {
			e.judge(&e.packets[i], &frames[i])
		}
	} else {
		e.runLanes(frames)
	}
	if e.tap != nil {
		e.tap.take(e, frames)
	}
	for i := range e.edits {
		e.edits[i].apply()
	}
	e.edits = e.edits[:0]
}

// Straight reports that the last Process simply passed every frame to its port's
// peer, so that the caller need not read each verdict. False says nothing.
func (e *Engine) Straight() bool { return e.straight }

// Generated returns the frames that the last Process made. They are valid
// until the next.
func (e *Engine) Generated() []Generated { return e.out.frames }

// Released returns the Held frames that the last Process has done waiting for.
// Copy the list before the next.
func (e *Engine) Released() []Waiting { return e.fragments.released }

// Table says how large the flow table is, and whether it is in hugepages.
func (e *Engine) Table() (maxFlows int, bytes uint64, hugepages bool) {
	return e.opts.MaxFlows, flow.Size(e.opts.MaxFlows), e.table.InHugepages()
}

func (e *Engine) setClock(now int64) {
	e.now, e.tick = now, uint32(now/int64(time.Millisecond))
}

// edit is a change to a frame. It waits for the end of the burst, so that a tap
// sees frames as they came.
type edit struct {
	data []byte
	ip   int
	rewrite
}

type rewrite struct {
	mark, redirect bool
	dscp           uint8
	mac            [6]byte
}

func (d *edit) apply() {
	if d.mark {
		wire.SetDSCP(d.data[d.ip:], d.dscp)
	}
	if d.redirect {
		copy(d.data, d.mac[:])
	}
}

package dataplane

import (
	"crypto/rand"
	"sync"
	"time"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/steer"
	"classifier/dataplane/internal/track"
	"classifier/internal/addrset"
	"classifier/internal/nowait"
	"classifier/internal/ring"
)

// Options configure an Engine. Only Policy and MaxFlows are needed.
type Options struct {
	Policy   *Policy
	MaxFlows int
	Memory   flow.Memory
	// PassWhenFull passes a packet without a flow, where no flow can be evicted.
	PassWhenFull bool
	// ZonesByAddress says that the caller chooses each frame's port by its source
	// address, as for a capture. No packet can then come from the wrong zone.
	ZonesByAddress bool

	// Lcore is this engine's number among those that share the Policy and Shared.
	Lcore  int
	Shared *Shared
	// Share, if it is less than MaxFlows, is this engine's part of the Shared's flows. It may
	// have more, up to MaxFlows, while the other engines have fewer.
	Share int
	// Journal keeps what Engine.ReadChanges needs, which is 4 bytes a flow.
	Journal bool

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
	Secret [32]byte
	// Sets holds what is added to the address sets from outside a ruleset. Replace it
	// only before any engine is made.
	Sets *addrset.Registry

	generated sharedClock
	sources   *track.Sources
	maxFlows  int
	places    places

	makeReplies sync.Once
	replies     *track.Replies
}

// NewShared makes a Shared. A maxPerSource of 0 means no cap.
func NewShared(maxFlows, maxPerSource int) *Shared {
	s := &Shared{Sets: new(addrset.Registry), maxFlows: maxFlows}
	_, _ = rand.Read(s.Secret[:]) // never fails
	s.places.free.Store(int64(maxFlows))
	if maxPerSource > 0 {
		s.sources = track.NewSources(maxFlows, maxPerSource)
	}
	return s
}

// Engine classifies, tracks and filters the frames of one lcore.
type Engine struct {
	fast fastPath // first, so that its arrays start on a cache line

	opts   Options
	table  *track.Table
	room   room
	policy *Policy
	tally  *tally
	totals totals
	epochs epochs
	owners *steer.Owners // nil where one lcore owns every flow

	now         int64 // Unix nanoseconds
	sweptAt     int64
	sweepFrom   int64 // no sweeping before this
	created     int   // flows, in this burst
	lastCreated int   // and in the last

	indicators indicators
	packets    [MaxBurst]packet
	quoted     packet // by an ICMP error
	straight   bool
	edits      edits

	held         *heldFrames
	pieces       *pieces
	hellos       hellos
	bans         *ring.Ring[ban]
	out          outbox
	declarations *declarations
	logged       [2]int64 // allowances of invalid packets and of rules' logs
	tap          *Tap
	sampler      *Sampler
	shadow       *Shadow
	ended        StoredFlow
	marks        []mark // by flow.Ref; nil without Options.Journal
}

// New makes an engine. Close it.
func New(opts Options) (*Engine, error) {
	table, err := track.New(opts.MaxFlows, opts.Memory)
	if err != nil {
		return nil, err
	}
	if opts.Shared == nil {
		opts.Shared = NewShared(opts.MaxFlows, 0)
	}
	e := &Engine{
		opts: opts, table: table, room: newRoom(&opts),
		held: resident[heldFrames](opts), pieces: resident[pieces](opts), declarations: resident[declarations](opts),
		out: outbox{buffers: resident[outboxBuffers](opts)}, hellos: newHellos(), bans: ring.New[ban](maxBans),
	}
	if lcores := len(opts.Policy.tallies); lcores > 1 {
		e.owners = steer.New(lcores)
	}
	if opts.Memory.Resident {
		table.Names.Populate()
	}
	if opts.Journal {
		e.marks = make([]mark, len(table.View().Entries))
		nowait.Prefault(e.marks)
	}
	e.Prepare(opts.Policy)
	e.Use(opts.Policy)
	e.opts.Policy = nil // or it could never be collected
	return e, nil
}

// resident allocates a value, and takes its pages now if no packet may wait for one.
func resident[T any](opts Options) *T {
	values := make([]T, 1)
	if opts.Memory.Resident {
		nowait.Prefault(values)
	}
	return &values[0]
}

// Close gives the flow table's memory back.
func (e *Engine) Close() { e.table.Close() }

// Prepare takes the memory that a policy will need, and joins it to the sets of the
// Shared. Any goroutine may call it, before any engine uses the policy.
func (e *Engine) Prepare(p *Policy) {
	p.join(e.opts.Shared)
	if p.needsExtras && e.opts.Memory.Resident {
		e.table.NeedExtras()
	}
	if p.needsTimeouts && e.opts.Memory.Resident {
		e.table.NeedTimeouts()
	}
}

// Use changes the policy. Flows stay, and no verdict of the old one does.
func (e *Engine) Use(p *Policy) {
	nowait.SetPointer(&e.policy, p)
	nowait.SetPointer(&e.tally, p.tallies[e.opts.Lcore])
	e.table.Layout = p.layout
	e.table.Layout.ZonesByAddress = e.opts.ZonesByAddress
	e.nextEpoch()
	e.updateFastPath()
}

// Process decides on at most MaxBurst frames, in order, at a time in Unix
// nanoseconds. A time earlier than the last counts as the last. Call it without
// frames too, since it runs the timers. Afterwards see to Generated and Released.
func (e *Engine) Process(frames []Frame, now int64) {
	e.out.count, e.held.releasedCount, e.straight = 0, 0, false
	e.advance(now, len(frames) == 0)
	if len(frames) > 0 {
		e.processFrames(frames)
	}
	if e.AwaitsHellos() {
		e.hellos.queue.Flush(len(frames) > 0)
	}
}

func (e *Engine) processFrames(frames []Frame) {
	// Where there are associations, two flows can claim one payload, and the fast path would miss one
	// that still has its key from before a change of strict_flows.
	if e.opts.Describe || e.table.HasAssociations() && e.table.HasFormerKeys() {
		for i := range frames {
			e.read(&e.packets[i], &frames[i])
			e.slowPath(&e.packets[i])
		}
	} else if s := e.shadow; s != nil && s.picker.Due(len(frames), e.now) {
		s.run(e, frames)
	} else {
		e.runFastPath(frames)
	}
	if s := e.sampler; s != nil && s.picker.Due(len(frames), e.now) {
		s.take(e, frames)
	}
	if e.tap != nil {
		e.tap.take(e, frames)
	}
	e.edits.apply()
}

// Straight reports that the last Process simply passed every frame to its port's
// peer, so that the caller need not read each verdict. False says nothing.
func (e *Engine) Straight() bool { return e.straight }

// Generated returns the frames that the last Process made. They are valid
// until the next.
func (e *Engine) Generated() []Generated { return e.out.frames[:e.out.count] }

// Table says how large the flow table is, and whether it is in hugepages.
func (e *Engine) Table() (maxFlows int, bytes uint64, hugepages bool) {
	return e.opts.MaxFlows, flow.Size(e.opts.MaxFlows), e.table.InHugepages()
}

func (e *Engine) setClock(now int64) {
	e.now, e.table.Now = now, uint32(now/int64(time.Millisecond))
}

// milliseconds returns the time in Unix milliseconds.
func (e *Engine) milliseconds() int64 { return e.now / int64(time.Millisecond) }

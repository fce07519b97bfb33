package dataplane

import (
	"math/bits"
	"unsafe"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/parse"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/nowait"
	"classifier/ruleset"
	"classifier/wire"
)

// runFastPath takes a burst through its stages. Each stage does one thing for all the
// frames, so that their cache misses overlap. No verdict can change before the last stage, which
// takes the frames in order and gives any that it cannot finish to the slow path.
func (e *Engine) runFastPath(frames []Frame) {
	s, policy, input := &e.fast, e.policy, parseInput(frames)
	s.Read(input, &e.table.Seed)
	if policy.leavesSome {
		e.leaveUnusual(frames)
	}
	if e.table.Layout.Strict {
		e.addScopes()
	}
	s.FindFlows(policy.identifier, input, e.table)
	if s.foreign = 0; e.owners != nil {
		e.findForeign()
	}
	s.Identify(policy.identifier, input, e.table, s.Parsed&^s.foreign, policy.rules.UsesHello)
	if e.lastCreated > 0 {
		e.prepareCreations(input)
	}
	s.CompareIPv6(e.table)
	s.now, s.trustsMisses = e.table.Now, !e.table.HasFormerKeys()
	e.findSteady(frames)

	for i := 0; i < len(frames); {
		first := i
		if s.Misses>>(i%MaxBurst)&1 == 0 {
			i = e.passSteady(frames, i)
			e.straight = i-first == len(frames)
		} else {
			i = e.takeFirst(frames, i)
		}
		if i == first || s.found.frame != 0 {
			e.finish(frames, i)
			i++
		}
	}
	if e.lastCreated, s.steady = e.created, 0; s.anyChanges {
		s.changes, s.anyChanges = [changeSlots]voided{}, false
	}
}

// fastPath is a burst on its way through the stages, and what the last of them needs of the
// engine, in the form that suits it.
type fastPath struct {
	identify.Burst
	// foreign has a bit for each frame that another lcore owns.
	foreign uint64

	// steady has a bit for each frame that findSteady has found, with its flow's next Deadline and
	// Last, and the part of its verdict that its port does not give.
	steady    uint64
	refreshes [MaxBurst][2]uint32 //nolint:unused // the assembly's
	verdicts  [MaxBurst]Verdict   //nolint:unused // the assembly's
	// guarded has a bit for each frame whose cached verdict is, and suspect for each of those that a
	// per-packet rule might match.
	guarded, suspect uint64
	// mayMatch has, for each of ruleset.Set.Candidates, a bit for each frame without a flow that it might match.
	mayMatch [64]uint64
	// addresses is filled only for rulesets that need it: see Engine.addresses.
	addresses    [2][MaxBurst]track.Address
	hasAddresses [2]bool
	facts        ruleset.Facts // for headerFacts
	found        foundRule

	// changes is what the slow path has done in this burst, by the hash of the 5-tuple. A collision
	// only costs time.
	changes    [changeSlots]voided
	anyChanges bool
	// trustsMisses is whether a hint of flow.None means that there is no flow.
	trustsMisses bool

	now       uint32
	context   verdict.Context // of a steady packet, but for its origin
	lifetimes [2]uint32       // by flow.Confirmed
	entries   []flow.Entry
	cold      []flow.Cold
	timeouts  []uint32
	tally     *tally
	passed    [256]Verdict // by port, but for the class, the app and the rule
}

const changeSlots = 1024

// voided says how much of what the stages have found for a 5-tuple is void.
type voided uint8

const (
	touched voided = 1 << iota // the flow's entry must be read again
	stale                      // the hints and the identities are void too
)

func (s *fastPath) note(tuple uint64, v voided) {
	s.changes[tuple%changeSlots] |= v
	s.anyChanges = true
}

func (s *fastPath) noteChange(tuple uint64) { s.note(tuple, stale) }

func (s *fastPath) isStale(i int) bool {
	return s.changes[s.Tuples[uint(i)%MaxBurst]%changeSlots]&stale != 0
}

// parseInput views frames as the parser's type.
func parseInput(frames []Frame) []parse.Frame {
	return unsafe.Slice((*parse.Frame)(unsafe.Pointer(unsafe.SliceData(frames))), len(frames))
}

// These fail to compile unless the two types agree.
var (
	_ [unsafe.Sizeof(Frame{})]byte        = [unsafe.Sizeof(parse.Frame{})]byte{}
	_ [unsafe.Offsetof(Frame{}.Data)]byte = [unsafe.Offsetof(parse.Frame{}.Data)]byte{}
	_ [unsafe.Offsetof(Frame{}.Link)]byte = [unsafe.Offsetof(parse.Frame{}.Link)]byte{}
	_ [unsafe.Offsetof(Frame{}.Port)]byte = [unsafe.Offsetof(parse.Frame{}.Port)]byte{}
	_ [MaxBurst]byte                      = [parse.MaxBurst]byte{}
)

// updateFastPath takes in a new policy.
func (e *Engine) updateFastPath() {
	s, view := &e.fast, e.table.View()
	s.context, s.lifetimes = verdict.ContextOf(e.epochs.current, 0)|verdict.Steady, e.policy.lifetimes
	nowait.SetSlice(&s.entries, view.Entries)
	nowait.SetSlice(&s.cold, view.Cold)
	nowait.SetSlice(&s.timeouts, e.table.Timeouts())
	nowait.SetPointer(&s.tally, e.tally)
	for rule := range s.mayMatch {
		s.mayMatch[rule] = ^uint64(0)
	}
	for i, port := range e.policy.ports {
		s.passed[i] = Verdict{To: port.Peer, Mirror: NoPort}
	}
}

// lifetime returns how long a flow lives without a refresh, in milliseconds.
func (s *fastPath) lifetime(ref flow.Ref) uint32 {
	switch flags := s.entries[ref].Flags; {
	case flags&track.HasTimeout == 0:
		return s.lifetimes[flags&flow.Confirmed]
	case flags&flow.Confirmed == 0:
		return min(s.timeouts[ref], s.lifetimes[0])
	}
	return s.timeouts[ref]
}

// leaveUnusual leaves to the slow path the frames whose checksums must be verified here, and
// the SPUD packets that call for a declaration of congestion.
func (e *Engine) leaveUnusual(frames []Frame) {
	const verified = IPChecksumGood | UDPChecksumGood
	s := &e.fast
	for rest := s.Parsed; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		f := &frames[i]
		if e.policy.verifies {
			var p wire.Packet
			if s.Packet(i, &p); f.Marks&verified != verified || !cardVerifies(&p, f.Data) {
				s.Leave(i)
			}
		}
		if e.policy.rules.SPUD.ECN && s.Magic>>i&1 != 0 && wire.Congested(f.Data[s.IP(i):]) {
			s.Leave(i)
		}
	}
}

// addScopes makes each frame's port and VLAN part of its key.
func (e *Engine) addScopes() {
	s := &e.fast
	for rest := s.Parsed; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest) % MaxBurst
		s.Addrs[i] += e.table.ScopeTerm(e.scopeOf(i))
		s.Ports[i] |= uint64(flow.Scoped) << 32
	}
}

func (e *Engine) scopeOf(i int) track.Scope {
	origin := e.fast.Origin[uint(i)%MaxBurst]
	return e.table.Layout.ScopeOf(uint8(origin), uint16(origin>>parse.VLANShift), 0)
}

func (e *Engine) unscopedAddrs(i int) uint64 {
	if e.table.Layout.Strict {
		return e.fast.Addrs[uint(i)%MaxBurst] - e.table.ScopeTerm(e.scopeOf(i))
	}
	return e.fast.Addrs[uint(i)%MaxBurst]
}

// findForeign finds the frames that another lcore owns. One that has a flow here is this lcore's.
func (e *Engine) findForeign() {
	s := &e.fast
	for rest := s.Parsed & s.Misses; rest != 0; rest &= rest - 1 {
		if i := bits.TrailingZeros64(rest); int(e.ownerOf(i)) != e.opts.Lcore {
			s.foreign |= 1 << i
		}
	}
}

func (e *Engine) ownerOf(i int) uint8 {
	s := &e.fast
	if i %= MaxBurst; s.V6>>i&1 != 0 {
		return e.owners.Of(&s.Wide[i], uint32(s.Ports[i]))
	}
	return e.owners.OfWords(e.unscopedAddrs(i) ^ uint64(uint32(s.Ports[i])))
}

// finish gives the i-th frame to the slow path, with as much of the stages' work as still holds.
func (e *Engine) finish(frames []Frame, i int) {
	s, p := &e.fast, &e.packets[0]
	if s.Parsed>>i&1 == 0 {
		e.read(p, &frames[i])
	} else {
		e.readParsed(p, &frames[i], i)
		p.identified = s.trustsMisses && !s.isStale(i) && s.foreign>>i&1 == 0 &&
			s.Recall(parseInput(frames), i, &p.id, e.table, &p.flow)
		p.hasRule, p.rule = int(s.found.frame) == i+1, s.found.rule
	}
	s.found.frame = 0
	if e.slowPath(p); p.flow.Ref != flow.None && s.steady != 0 {
		s.note(p.flow.Tuple, touched)
	}
}

package dataplane

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// A burst goes through the lanes in stages: parse and hash all, probe the table
// for all, then settle each in order. A lane settles the two commonest cases
// itself, a steady packet of a live flow and a plain drop of a new one, and
// gives anything else to judge. Until a frame is settled nothing changes, so
// leaving a lane is always safe.
//
// The two stages that every packet goes through are kernels: see kernels.go.
type lanes struct {
	lane [MaxBurst]lane
	wide [MaxBurst]flow.Wide
	// The second half of these is for PLUS, where the table has associations.
	hashes [2 * MaxBurst]uint64
	hints  [2 * MaxBurst]flow.Ref
	// unread has a bit for each lane whose payload parse has left to readPayloads.
	unread uint64
	// associated has one for each lane that has a hint of an association.
	associated uint64
	anyV6      bool

	// A flow made in this burst voids the hints for its 5-tuple. This is by
	// hash: a collision only costs time.
	inserted [insertedSlots]bool

	// The rest is what the kernels need of the engine, in the form that suits them.
	tick      uint32
	lifetimes [2]uint32
	verified  Marks // that a frame must have
	lcore     uint8
	owners    *owners
	// anyWatched is whether some association could outrank a SPUD header.
	anyWatched bool
	seed       flow.Seed
	table      flow.View
	bindings   *[1 << 16]wire.Class // nil if there are none
	tally      *tally
	ports      [256]lanePort
}

const insertedSlots = 1024

type lanePort struct {
	note    uint64
	verdict Verdict
}

type lane struct {
	key   flow.Key // of Kind unsettled, if the frame is not for the lanes
	note  uint64
	tuple uint64
	head  uint32 // the payload's first bytes
	size  uint32 // from the IP header on
	// refreshes is all ones, or 0 for a PLUS response.
	refreshes uint32
	class     wire.Class
	// quic is flow.QUIC if that flag would make the class ClassQUIC.
	quic flow.Flags
	// The payload's place in the frame.
	start, end uint16
	side       uint8
}

const unsettled flow.Kind = 0x80

func (l *lanes) noteInsert(tuple uint64) { l.inserted[tuple%insertedSlots] = true }

func (l *lanes) stale(tuple uint64) bool { return l.inserted[tuple%insertedSlots] }

// hinted reports whether the i-th lane may have a flow.
func (l *lanes) hinted(i int) bool {
	return uint64(l.hints[uint(i)%MaxBurst])|l.associated>>(uint(i)%MaxBurst)&1 != 0
}

// updateLanes takes in a new policy.
func (e *Engine) updateLanes() {
	l, policy := &e.lanes, e.policy
	l.seed, l.table, l.owners, l.lcore = e.table.Seed, e.table.View(), e.owners, uint8(e.opts.Lcore)
	l.lifetimes, l.tally, l.bindings, l.verified = policy.lifetimes, e.tally, nil, 0
	if policy.hasBindings {
		l.bindings = &policy.rules.Bindings
	}
	if policy.VerifiesChecksums() {
		l.verified = IPChecksumGood | UDPChecksumGood
	}
	for i, port := range policy.ports {
		l.ports[i] = lanePort{e.epoch<<epochShift | uint64(port.Zone)<<zoneShift | steadyBit, Verdict{To: port.Peer, Mirror: NoPort}}
	}
}

func (e *Engine) runLanes(frames []Frame) {
	l, n := &e.lanes, len(frames)
	l.tick, l.anyV6, l.unread, l.associated = e.tick, false, 0, 0
	l.anyWatched = e.table.MagicMayRespondAnywhere()
	parse(l, frames)
	e.readPayloads(frames)
	if e.policy.rules.SPUD.ECN {
		e.leaveCongested(frames)
	}
	if e.table.HasAssociations() {
		e.probeWithPLUS(n)
	} else {
		e.table.Probe(l.hashes[:n], l.hints[:])
	}
	if l.anyV6 {
		e.table.PrefetchCold(l.hints[:n])
	}
	if e.lastCreated > 0 {
		e.prepareCreations(frames)
	}
	for i := 0; i < n; {
		first := i
		if l.hints[i] != flow.None {
			i = passSteady(l, frames, i)
			e.straight = i-first == n
		} else {
			i = e.refuseNew(frames, i)
		}
		if i == first {
			e.judge(&e.packets[0], &frames[i])
			i++
		}
	}
	if e.lastCreated = e.created; e.created > 0 {
		clear(l.inserted[:])
	}
}

// ports returns the source and the destination port.
func (l *lane) ports() (src, dst uint16) {
	ports := bits.RotateLeft32(l.key.Ports, int(l.side)*16)
	return uint16(ports >> 16), uint16(ports)
}

// leaveCongested leaves to judge the SPUD packets that call for a declaration.
func (e *Engine) leaveCongested(frames []Frame) {
	for i := range frames {
		l, ip := &e.lanes.lane[i%MaxBurst], 14
		if l.note&taggedBit != 0 {
			ip += 4
		}
		if l.key.Kind.Sort() == flow.Tube && wire.Congested(frames[i].Data[ip:]) {
			l.key.Kind = unsettled
		}
	}
}

// refuseNew drops frames from the i-th on, while they have no flow and their
// zone and class are enough for that.
func (e *Engine) refuseNew(frames []Frame, i int) int {
	s, policy, first := &e.lanes, e.policy, i
	for ; i < len(frames); i++ {
		l, f := &s.lane[uint(i)%MaxBurst], &frames[i]
		if s.hinted(i) || l.key.Kind == unsettled || s.stale(l.tuple) {
			break
		}
		class, refusals := l.class, &policy.refusals[l.note>>zoneShift&1]
		if class == wire.ClassSPUD && !wire.SPUD(f.Data[l.start:l.end]).WellFormed(int(l.end-l.start)) && !e.boundToSPUD(l) {
			class = wire.ClassPLUS
		}
		rule := refusals[class]
		if rule == ruleset.Undecided {
			break
		}
		f.Verdict = Verdict{Fate: Dropped, Class: class, Rule: rule, Reason: DropRule, To: s.ports[f.Port].verdict.To, Mirror: NoPort}
		s.tally.add(class, Dropped, rule, f.Length)
	}
	e.totals.drops[DropRule] += uint64(i - first)
	return i
}

func (e *Engine) boundToSPUD(l *lane) bool {
	_, bound := e.policy.bindings(l.ports())
	return bound == wire.ClassSPUD
}

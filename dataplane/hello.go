package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/handshake"
	"classifier/dataplane/internal/track"
	"classifier/internal/hello"
	"classifier/ruleset"
)

// A client's Initials are decrypted off the lcore. Where a rule depends on the names in them,
// they are Held meanwhile. Otherwise they go on at once, and the flow gets its names afterwards.
//
// A flow's names never vouch for a later Initial, which could begin another connection.

// hellos is an engine's side of that work.
type hellos struct {
	queue    *handshake.Queue
	serial   uint64 // of the last question
	answered uint64 // of the last result

	// The results that released frames stay in their ring until those frames are back.
	taken   int
	away    [MaxHeld]releasedFrame
	count   int
	awayAt  int64
	touched int // keeps the compiler from dropping reads that only fetch

	names hello.Names      // a flow's, for the rules
	last  handshake.Result // for Describe and the log
}

type releasedFrame struct {
	tag    uintptr
	result int
}

// helloState is what a QUIC packet has to do with its flow's hello.
type helloState struct {
	initial  bool // it is a client's Initial
	released bool // it was Held, and hellos.away[place] has its result
	place    uint16
	serial   uint64 // of its question, if it was submitted
}

// awayFor bounds the wait for released frames, in case a caller never submits one again.
const awayFor = 1e9

func newHellos() hellos { return hellos{queue: handshake.NewQueue()} }

// ReadHellos decrypts up to limit of the QUIC Initials that Process has met, and returns how many
// it has read. The next Process takes in the results. It allocates, so one other goroutine than
// an lcore's calls it, often. Without that, flows get no server names, and packets whose verdict
// depends on one are dropped.
func (e *Engine) ReadHellos(limit int, now int64) int {
	if e.opts.Memory.Resident {
		e.table.Names.Populate()
	}
	return e.hellos.queue.Read(limit, now)
}

// SetOverloaded says whether frames are arriving faster than Process can take them. The engine then has
// fewer hellos read, which leaves more of its time to established flows. Call it between bursts.
func (e *Engine) SetOverloaded(overloaded bool) { e.hellos.queue.SetOverloaded(overloaded, e.now) }

// AwaitsHellos reports whether some Initials have no result yet.
func (e *Engine) AwaitsHellos() bool { return e.hellos.answered != e.hellos.serial }

func (p *packet) connection() uint64 { return p.flow.Tuple&^1 | uint64(p.flow.Side) }

// matchQUIC is match for a QUIC packet. It may also hold the packet, or drop it for its hello.
func (e *Engine) matchQUIC(p *packet) {
	f, rules, flags := p.frame, e.policy.rules, e.table.Entry(p.flow.Ref).Flags
	fromClient := flags&track.HasClient == 0 || (flags&track.HighClient != 0) == (p.flow.Side != 0)
	p.hello.initial = fromClient && hello.IsInitial(p.payload)
	wasHeld := f.Marks&waited != 0 && !p.Fragmented
	if wasHeld {
		e.findResult(p)
	}
	if !rules.UsesHello || !wasHeld && !p.hello.initial && !e.followsHello(p) {
		f.Rule = e.match(p)
		return
	}

	packet := ruleset.Packet{Payload: p.payload, Now: e.now, Sets: e.policy.sets, Hello: e.namesOfResult(p)}
	asNew := p.facts
	asNew.Established, asNew.Confirmed = false, false
	hasNames := e.table.NamesOf(p.flow.Ref, &e.hellos.names)
	if packet.Hello == nil && p.trial && hasNames {
		packet.Hello = &e.hellos.names
	}
	if packet.Hello != nil {
		// Other names than the flow's mean another connection, which the flow does not admit.
		if p.facts.Established && (!hasNames || *packet.Hello != e.hellos.names) {
			packet.HelloPending, packet.Hello = true, nil
			if rules.Decide(&asNew, &packet).NeedsHello {
				p.facts = asNew
			}
			packet.HelloPending, packet.Hello = false, e.namesOfResult(p)
		}
		f.Rule = rules.Decide(&p.facts, &packet).Rule
		return
	}

	packet.HelloPending = true
	d := rules.Decide(&p.facts, &packet)
	if !d.NeedsHello && p.facts.Established {
		if other := rules.Decide(&asNew, &packet); other.NeedsHello {
			d = other
		}
	}
	switch f.Rule = d.Rule; {
	case !d.NeedsHello:
	case p.Fragmented && rules.Fragments == ruleset.FragmentsPass:
		f.Rule = e.policy.setting(ruleFragments)
	case p.hello.released || p.Fragmented:
		f.drop(d.Rule, DropHelloUnreadable)
	case wasHeld || p.trial:
		f.drop(d.Rule, DropHelloIncomplete)
	case p.hello.initial && !e.hellos.queue.HasRoom(len(p.payload), true):
		f.drop(d.Rule, DropHelloBudget)
	default:
		f.Fate = Held
	}
}

// followsHello reports whether a packet that is no Initial must share the verdict on a hello: it has
// no flow yet, and is early data or has a long header and comes behind Held packets.
func (e *Engine) followsHello(p *packet) bool {
	const longHeader = 0x80
	return p.flow.Ref == flow.None && p.payload[0]&longHeader != 0 && (hello.IsEarlyData(p.payload) || e.holdsHello(p.connection()))
}

// holdsHello reports whether a connection has Held packets, which its next ones must join.
func (e *Engine) holdsHello(connection uint64) bool {
	for i := range e.held.count {
		if frame := &e.held.list()[i]; frame.owner == connection && !frame.piece {
			return true
		}
	}
	return false
}

func (e *Engine) findResult(p *packet) {
	h := &e.hellos
	for i := 0; i < h.count && p.frame.Marks&orphaned == 0; i++ {
		if h.away[i].tag == p.frame.Tag {
			p.hello.released, p.hello.place = true, uint16(i)
			return
		}
	}
}

// namesOfResult returns the names that a packet has waited for, or nil.
func (e *Engine) namesOfResult(p *packet) *hello.Names {
	if p.trial {
		return p.trialNames
	}
	if !p.hello.released {
		return nil
	}
	result := &e.hellos.queue.Results.Peek(e.hellos.taken)[e.hellos.away[p.hello.place].result]
	if result.Status != hello.Complete {
		return nil
	}
	return &result.Names
}

// applyHello makes the verdict on an Initial, or on a packet that waits with one, take effect.
func (e *Engine) applyHello(p *packet) {
	f, h, entry := p.frame, &e.hellos, e.table.Entry(p.flow.Ref)
	hasFlow := f.Fate == Passed && p.flow.Ref != flow.None
	if f.Marks&waited != 0 && !p.Fragmented && !p.hello.released {
		// Under a new ruleset it may not have come to matchQUIC, but it is back all the same.
		if e.findResult(p); p.hello.released {
			hasFlow = false
		}
	}
	if hasFlow && p.hello.initial && entry.Flags&track.HasClient == 0 {
		entry.Flags |= track.HasClient | flow.Flags(p.flow.Side)*track.HighClient
	}
	switch {
	case p.hello.released:
		names := e.namesOfResult(p)
		if names != nil && hasFlow {
			e.setNames(p.flow.Ref, p.flow.Tuple, names)
		}
		if names != nil && (e.opts.Describe || e.policy.logs) {
			h.last.Status, h.last.Serial, h.last.Names, p.hello.serial = hello.Complete, h.serial, *names, h.serial
		}
		h.count--
		h.away[p.hello.place] = h.away[h.count]
	case f.Fate == Held:
		if p.hello.initial {
			e.submit(p, true)
		}
		e.hold(f, heldFrame{deadline: e.now + int64(e.policy.rules.Timeouts.Fragment), owner: p.connection(), serial: p.hello.serial})
	case f.Marks&waited != 0 || p.Fragmented:
	case e.opts.Describe || hasFlow && (entry.Flags&track.HelloRead == 0 || e.policy.rules.UsesHello):
		if h.queue.HasRoom(len(p.payload), false) {
			e.submit(p, false)
		} else {
			e.totals.hellos[helloSkipped]++
		}
	}
}

func (e *Engine) submit(p *packet, held bool) {
	h := &e.hellos
	h.serial++
	p.hello.serial = h.serial
	question := handshake.Question{Connection: p.connection(), Serial: h.serial, Held: held}
	if p.frame.Fate == Dropped {
		// It is read only to be described. It must not rename the flow, nor help to complete a Held hello.
		question.Connection = ^question.Connection
	} else {
		question.Key, question.Wide = p.flow.Key, p.flow.Wide
	}
	if held && !e.table.NamesOf(p.flow.Ref, &h.names) {
		question.At, question.Deadline = e.now, e.now+int64(e.policy.rules.Timeouts.Fragment)
	}
	h.queue.Submit(&question, p.payload)
}

func (e *Engine) setNames(ref flow.Ref, tuple uint64, names *hello.Names) {
	if names == nil || !e.table.NamesOf(ref, &e.hellos.names) || e.hellos.names != *names {
		e.table.SetNames(ref, names)
		e.outdate(ref)
		e.fast.noteChange(tuple)
	}
}

// takeHellos takes in the results of ReadHellos.
func (e *Engine) takeHellos() {
	const resultsPerBurst = 16
	h := &e.hellos
	if h.count > 0 && e.now-h.awayAt < awayFor {
		return
	}
	if h.taken > 0 {
		h.queue.Results.Release(h.taken)
	}
	results := h.queue.Results.Peek(resultsPerBurst)
	h.taken, h.count, h.awayAt = len(results), 0, e.now
	// Another CPU has written them. In this loop the cache misses overlap.
	for i := range results {
		if results[i].Status == hello.Complete {
			h.touched += len(results[i].Names.ServerName()) + int(results[i].Serial)
		}
	}
	for i := range results {
		result := &results[i]
		if h.answered = result.Serial; result.Status == hello.Incomplete {
			continue
		}
		if result.Status == hello.Complete {
			e.totals.hellos[helloRead]++
		} else {
			e.totals.hellos[helloUnreadable]++
		}
		if e.opts.Describe {
			h.last = *result
		}
		if result.Key.Kind != 0 {
			e.updateFlowOf(result)
		}
		e.releaseHello(result, i)
	}
}

// updateFlowOf gives a flow the names of an Initial that has passed already. For one that is Held, it
// empties the flow's cache, since only the slow path notes that a released frame is back.
func (e *Engine) updateFlowOf(result *handshake.Result) {
	key, seed := &result.Key, &e.table.Seed
	tuple := seed.HashTuple(key.Addrs, key.Ports)
	switch ref := e.table.Table.Find(key, &result.Wide, seed.Hash(tuple, key.ID, key.Kind)); {
	case ref == flow.None:
	case result.Held:
		e.table.Entry(ref).Cache = [2]uint64{}
	case result.Status == hello.Complete:
		e.setNames(ref, tuple, &result.Names)
	default:
		e.setNames(ref, tuple, nil)
	}
}

// releaseHello ends the wait of a connection's packets, up to the one that has this result.
// Initials that the names do not speak for are released without it, and so are dropped: they
// could hold half of another hello.
func (e *Engine) releaseHello(result *handshake.Result, number int) {
	h, list, initials := &e.hellos, e.held.list(), 0
	ours := func(frame *heldFrame) bool { return !frame.piece && frame.owner == result.Connection }
	for i := range list {
		// Initials lie in the order of their serials. Only a follower can be this connection's after a later one.
		frame := &list[i]
		if frame.serial > result.Serial && (ours(frame) || e.held.followers == 0) {
			list = list[:i]
			break
		}
		if ours(frame) && frame.serial != 0 {
			initials++
		}
	}
	for i := range list {
		switch frame := &list[i]; {
		case !ours(frame):
		case result.Status == hello.Complete && initials > result.Covered:
			if e.held.release(frame, orphaned); frame.serial != 0 {
				initials--
			}
		default:
			e.held.release(frame, 0)
			h.away[h.count] = releasedFrame{frame.Tag, number}
			h.count++
		}
	}
	gap := len(list)
	for i := len(list) - 1; i >= 0; i-- {
		if !ours(&list[i]) {
			gap--
			list[gap] = list[i]
		}
	}
	e.held.first, e.held.count = e.held.first+gap, e.held.count-gap
}

// What becomes of the Initials that an engine meets, for Counters.Hellos.
const (
	helloRead = iota
	helloUnreadable
	helloSkipped
)

var helloOutcomes = [...]string{"read", "unreadable", "skipped"}

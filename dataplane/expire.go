package dataplane

import (
	"math"
	"time"

	"classifier/dataplane/flow"
)

// A lookup checks a flow's deadline itself, so verdicts never wait for the
// sweep. The sweep frees memory, exports records and sends reset hints.
const (
	sweepEvery = int64(400 * time.Millisecond)
	sweepPause = int64(time.Millisecond)

	// Effort is counted in entries looked at.
	busyEffort    = 256
	idleEffort    = 2048
	removalEffort = 32

	maxAge = flow.MaxAge * int64(time.Millisecond)
)

func (e *Engine) advance(now int64, idle bool) {
	if now > e.now {
		if uint64(now-e.sweptAt) > uint64(maxAge) {
			e.catchUp(now)
		}
		e.setClock(now)
	}
	if e.AwaitsHellos() || e.hellos.taken > 0 {
		e.takeHellos()
	}
	if e.Holding() {
		e.expireHeld()
	}
	if e.epochs.owed > 0 {
		e.wipeCaches(wipesPerBurst)
	}
	if !e.table.Sweeping() && e.now-e.sweptAt >= sweepEvery {
		e.table.StartSweep()
		e.sweptAt = e.now
	}
	if e.Sweeping() {
		// Each flow made pays for two removals, so expiry keeps pace.
		effort := busyEffort + 2*e.created*(removalEffort+1)
		if idle {
			effort += idleEffort
		}
		e.sweep(effort, true)
	}
	if e.room.places != nil {
		e.shareRoom()
	}
	e.created = 0
}

// Sweeping reports whether Process has work to do even without frames.
func (e *Engine) Sweeping() bool { return e.table.Sweeping() && e.now >= e.sweepFrom }

// catchUp follows a capture's clock across a jump that 32-bit ticks could not
// span. Nothing lives longer than maxAge.
func (e *Engine) catchUp(now int64) {
	if uint64(now-e.now) > uint64(maxAge) {
		e.setClock(e.now + maxAge)
	} else {
		e.setClock(now)
	}
	e.table.StartSweep()
	e.sweep(math.MaxInt, false)
	e.sweptAt = now
}

func (e *Engine) sweep(effort int, patient bool) {
	for {
		ref := e.table.NextDead(e.table.Now, &effort)
		if ref == flow.None {
			return
		}
		effort -= removalEffort
		if !e.expire(ref) && patient {
			e.sweepFrom = e.now + sweepPause
			return
		}
	}
}

// expire ends a flow whose time has run out.
func (e *Engine) expire(ref flow.Ref) (keepGoing bool) {
	if e.table.Entry(ref).Flags&flow.Closing != 0 {
		return e.end(ref, EndClosed)
	}
	if e.policy.rules.ResetHints {
		e.hintReset(ref)
	}
	return e.end(ref, EndIdle)
}

func (e *Engine) end(ref flow.Ref, why FlowEnd) (keepGoing bool) {
	keepGoing = true
	if e.opts.Ended != nil {
		e.store(&e.ended, ref)
		keepGoing = e.opts.Ended(&e.ended, why)
	}
	if entry := e.table.Entry(ref); entry.Flags&flow.Counted != 0 {
		e.opts.Shared.sources.Remove(e.table.Opener(ref))
	}
	if entry := e.table.Entry(ref); e.fast.steady != 0 {
		e.fast.note(e.table.Seed.HashTuple(entry.Addrs, entry.Ports), touched)
	}
	e.totals.ended[why]++
	if e.marks != nil {
		e.unmark(ref)
	}
	e.table.Delete(ref)
	return keepGoing
}

// evict makes room by ending the oldest unconfirmed flow.
func (e *Engine) evict() {
	if ref := e.table.Oldest(); e.table.Entry(ref).Live(e.table.Now) {
		e.end(ref, EndEvicted)
	} else {
		e.expire(ref)
	}
}

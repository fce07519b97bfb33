package flow

// The sweep looks for dead flows a block at a time, and skips a block in which
// none can have died. So it costs next to nothing while flows are healthy.
const blockSize = 64

// MaxAge is the longest time, in milliseconds, between now and a deadline. A
// sweep must begin and end within it, or times would wrap.
const MaxAge = 8 * 24 * 60 * 60 * 1000

// SetDeadline says when a flow dies. A later deadline than before may also be
// written straight to its Entry.
func (t *Table) SetDeadline(ref Ref, deadline uint32) {
	t.entries[ref].Deadline = deadline
	t.expect(ref, deadline)
}

func (t *Table) expect(ref Ref, deadline uint32) {
	if soonest := &t.soonest[ref/blockSize]; int32(deadline-*soonest) < 0 {
		*soonest = deadline
	}
}

// StartSweep begins a pass over the table.
func (t *Table) StartSweep() { t.cursor, t.sweepEnd = 0, t.used }

// Sweeping reports whether the pass has further to go.
func (t *Table) Sweeping() bool { return t.cursor < t.sweepEnd }

// NextDead returns the pass's next dead flow, which the caller must remove. It
// takes one from effort for each entry or skipped block, and returns None when
// that or the pass runs out.
func (t *Table) NextDead(now uint32, effort *int) Ref {
	for ; t.Sweeping() && *effort > 0; *effort-- {
		ref := t.cursor
		if soonest := &t.soonest[ref/blockSize]; ref%blockSize == 0 {
			if int32(*soonest-now) > 0 {
				t.cursor += blockSize
				continue
			}
			*soonest = now + MaxAge
		}
		t.cursor++
		switch e := &t.entries[ref]; {
		case e.Kind == 0:
		case e.Live(now):
			t.expect(ref, e.Deadline)
		default:
			return ref
		}
	}
	return None
}

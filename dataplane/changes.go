package dataplane

import (
	"math/bits"
	"time"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/track"
	"classifier/internal/nowait"
)

// To outlive a crash, confirmed flows are written to a journal while the engine runs. The
// packet path does nothing for that. Every few seconds the lcore goes through its table, a
// little between each two bursts, and compares each entry with a mark of what was last written.
//
// A flow that is in use is written as active, which means alive until the journal says
// otherwise, so its packets cause no more writes. A flow that has fallen silent is written with
// its deadline, so its expiry causes none.
const (
	// journalAfter keeps short flows off the disk. It is over 5 s so that `timeout: 5s` suffices.
	journalAfter = int64(5500 * time.Millisecond / time.Millisecond)
	// silentAfter is how long a flow has had no packet, when it is written with its deadline.
	silentAfter = uint32(4 * time.Second / time.Millisecond)

	// What an lcore does between two bursts: look at entries, or copy flows, which costs more.
	scanEffort = 256
	copyEffort = 8
	// entriesPerPage lets other jobs reach the lcore during a scan.
	entriesPerPage = 1 << 16
	changesPerPage = 2048
)

// mark is what the journal has for an entry: 0 for nothing, or else these bits below a hash.
type mark uint32

const (
	written mark = 1 << iota
	active
	outdated // whatever the hash says
	markBits = iota
)

// markOf hashes what must not be lost of a flow. It leaves out all that packets change again
// and again, except that it notes each doubling of the flow's bytes past a megabyte.
func markOf(entry *flow.Entry, how mark) mark {
	const (
		lasting   = flow.Confirmed | flow.Closing | flow.QUIC | flow.Named | flow.HasExtra | track.HasApp | track.HasClient
		byteCount = flow.OnePacket - 1
	)
	megabytes := (entry.Traffic[0]&byteCount + entry.Traffic[1]&byteCount) >> 20
	x := uint64(entry.Flags&lasting) | uint64(entry.Kind)<<16 | uint64(bits.Len64(megabytes))<<24
	if entry.Kind.Sort() == flow.Tube && track.TubeState(entry.State) == track.TubeRunning {
		x |= 1 << 31
	}
	if how&active == 0 {
		x |= uint64(entry.Deadline) << 32
	}
	return mark(x*flow.Spread>>32)&^(1<<markBits-1) | how&active | written
}

// outdate has a flow written again, or its end, at the next scan.
func (e *Engine) outdate(ref flow.Ref) {
	if e.marks != nil && e.table.Confirmed(ref) && e.marks[ref] != 0 {
		e.marks[ref] = outdated
	}
}

// unmark comes before a flow is removed, where there is a journal.
func (e *Engine) unmark(ref flow.Ref) {
	entry := e.table.Entry(ref)
	if entry.Flags&flow.Confirmed != 0 && !entry.Live(e.table.Now) && e.marks[ref] == markOf(entry, 0) {
		e.marks[ref] = 0 // the journal has this very deadline
	}
	e.outdate(ref)
}

// Changes is room for what one scan of an engine's table finds, a page at a time.
type Changes struct {
	// Done is whether the scan has reached End, the end of the entries that are in use.
	Done bool
	End  flow.Ref
	// Flows counts those that the journal has, among the entries so far.
	Flows int

	next, pageEnd    flow.Ref
	copyFrom, copyTo flow.Ref
	list             []change
}

type change struct {
	StoredFlow // only its FlowID, if it has ended
	ended      bool
	active     bool
	copied     bool // it has not changed
}

// NewChanges makes room for scans.
func NewChanges() *Changes {
	c := &Changes{list: make([]change, changesPerPage)}
	nowait.Prefault(c.list)
	return c
}

// Start begins a scan. In the entries from copyFrom up to copyTo, it also finds the flows that
// have not changed, for a journal that is being written anew.
func (c *Changes) Start(copyFrom, copyTo flow.Ref) {
	*c = Changes{copyFrom: copyFrom, copyTo: copyTo, list: c.list}
	c.NextPage()
}

// NextPage empties the page, for the scan to go on.
func (c *Changes) NextPage() { c.list, c.pageEnd = c.list[:0], c.next+entriesPerPage }

// ReadChanges takes a scan one short step further, and reports whether the page is finished.
// It needs Options.Journal. A change is found only once, so every page must be written.
func (e *Engine) ReadChanges(c *Changes) (finished bool) {
	c.End = e.table.End()
	// A very large table takes longer steps, or a scan of it would take too long.
	for effort := max(scanEffort, int(c.End>>14)); effort > 0; effort-- {
		ref := c.next
		if c.Done = ref >= c.End; c.Done || ref == c.pageEnd || len(c.list) == cap(c.list) {
			return true
		}
		c.next++
		entry, was := e.table.Entry(ref), e.marks[ref]
		confirmed := entry.Kind != 0 && entry.Flags&flow.Confirmed != 0
		switch {
		case !confirmed && was == 0:
			continue
		case confirmed && !entry.Live(e.table.Now): // the sweep is about to end it
			c.Flows += int(was & written)
			continue
		case confirmed && was == markOf(entry, was):
			if c.Flows++; ref < c.copyFrom || ref >= c.copyTo {
				continue
			}
		case confirmed && (was&written != 0 || e.milliseconds()-e.table.Cold(ref).Started >= journalAfter):
			c.Flows++
			e.marks[ref] = markOf(entry, e.howToWrite(entry, was))
		case was == 0:
			effort--
			continue
		default:
			e.marks[ref] = 0
		}
		effort -= copyEffort
		c.list = c.list[:len(c.list)+1]
		next, is := &c.list[len(c.list)-1], e.marks[ref]
		next.ended, next.active, next.copied = is == 0, is&active != 0, is == was
		if next.FlowID = (FlowID{Lcore: e.opts.Lcore, Ref: ref}); !next.ended {
			e.store(&next.StoredFlow, ref)
		}
	}
	return false
}

// howToWrite gives a flow one chance to be written with its deadline. If it is heard from again,
// it is active from then on, or each of its keep-alives would cause a write.
func (e *Engine) howToWrite(entry *flow.Entry, was mark) mark {
	if entry.Flags&flow.Closing != 0 || was&written == 0 && e.table.Now-entry.Last >= silentAfter {
		return 0
	}
	return active
}

package replay

import (
	"bytes"

	"classifier/capture"
	"classifier/dataplane"
)

const (
	// maxBacklog is how far the capture may go on past a piece that waits for its
	// datagram's first. It holds whether or not anything is written, so that the
	// verdicts do not depend on that.
	maxBacklog = 32 << 20
	// frameOverhead is about what an entry and its line take beside the bytes.
	frameOverhead = 400
)

// backlog keeps frames in order behind one that the engine holds.
type backlog struct {
	queue    []*entry // its first is Held
	held     map[uintptr]*entry
	position uint64 // in the capture, counting frameOverhead
}

type entry struct {
	frame capture.Frame
	fate  dataplane.Fate
	line  []byte

	number, position uint64 // of one that is Held
}

func (b *backlog) advance(f *capture.Frame) { b.position += uint64(len(f.Data)) + frameOverhead }

func (b *backlog) empty() bool { return len(b.queue) == 0 }

func (b *backlog) full() bool { return !b.empty() && b.position-b.queue[0].position > maxBacklog }

// add queues a frame, with its bytes if they are needed.
func (b *backlog) add(f *capture.Frame, fate dataplane.Fate, line []byte, withData bool) *entry {
	e := &entry{fate: fate, line: line}
	if withData {
		e.frame = *f
		e.frame.Data = bytes.Clone(f.Data)
	}
	b.queue = append(b.queue, e)
	return e
}

func (b *backlog) hold(number uint64, f *capture.Frame) {
	if b.held == nil {
		b.held = map[uintptr]*entry{}
	}
	e := b.add(f, dataplane.Held, nil, true)
	e.number, e.position, b.held[uintptr(number)] = number, b.position, e
}

func (b *backlog) release(tag uintptr) *entry {
	e := b.held[tag]
	delete(b.held, tag)
	return e
}

// pop takes the first frame, unless that still waits.
func (b *backlog) pop() *entry {
	if b.empty() || b.queue[0].fate == dataplane.Held {
		return nil
	}
	e := b.queue[0]
	b.queue[0], b.queue = nil, b.queue[1:]
	return e
}

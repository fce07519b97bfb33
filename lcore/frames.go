package lcore

import (
	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/nowait"
	"classifier/wire"
)

// framesFor returns a burst of frames with what never changes filled in.
func framesFor(port uint8) *[dataplane.MaxBurst]dataplane.Frame {
	frames := &new(struct {
		_      padding
		frames [dataplane.MaxBurst]dataplane.Frame
		_      padding
	}).frames
	for i := range frames {
		frames[i].Link, frames[i].Port = wire.LinkEthernet, port
	}
	return frames
}

// loadBurst points those frames at their mbufs' first segments, and reports whether
// any has more. It makes no call, so that all stays in registers.
//
//go:noinline
func loadBurst(frames []dataplane.Frame, mbufs []dpdk.Mbuf) (bytes uint64, chained bool) {
	var beyond uint32
	for i, m := range mbufs[:len(frames)] {
		f, data, length := &frames[i], m.Data(), m.Length()
		nowait.SetSlice(&f.Data, data)
		f.Tag, f.Length, f.Marks = uintptr(m), length, 0
		bytes, beyond = bytes+uint64(length), beyond|(length^uint32(len(data)))
	}
	return bytes, beyond != 0
}

// load makes the frame of an mbuf that has been seen before.
func (l *lcore) load(f *dataplane.Frame, m dpdk.Mbuf, port uint8, marks dataplane.Marks) {
	nowait.SetSlice(&f.Data, m.Data())
	f.Tag, f.Length = uintptr(m), m.Length()
	f.Link, f.Port, f.Marks = wire.LinkEthernet, port, marks
	l.chains.flatten(f)
}

func markChecksums(frames []dataplane.Frame) {
	for i := range frames {
		f := &frames[i]
		ip, udp := dpdk.Mbuf(f.Tag).GoodChecksums()
		if ip {
			f.Marks |= dataplane.IPChecksumGood
		}
		if udp {
			f.Marks |= dataplane.UDPChecksumGood
		}
	}
}

const (
	// maxFlat holds the largest IP packet behind any link header. The engine takes
	// a longer frame as cut short.
	maxFlat = 1<<16 + 256
	// maxEdited covers the bytes that the engine may rewrite.
	maxEdited = 256
)

// chains gives the engine a flat copy of each chained mbuf in a burst. A trailer
// or an option in a later segment must count like any other.
type chains struct {
	copies [dataplane.MaxBurst]flatCopy
	count  int
	arena  []byte // the copies, one after another
	used   int
}

type flatCopy struct {
	mbuf        dpdk.Mbuf
	start, size int
}

func newChains(mtu int) chains {
	arena := make([]byte, dataplane.MaxBurst*maxFlat)
	// Only a capture file has longer frames, so the rest is seldom used.
	nowait.Prefault(arena[:min(len(arena), dataplane.MaxBurst*(mtu+maxEdited))])
	return chains{arena: arena}
}

func (c *chains) flatten(f *dataplane.Frame) {
	if int(f.Length) == len(f.Data) {
		return
	}
	whole, size := c.arena[c.used:][:maxFlat], 0
	for m := dpdk.Mbuf(f.Tag); m != 0; m = m.Next() {
		size += copy(whole[size:], m.Data())
	}
	c.copies[c.count] = flatCopy{dpdk.Mbuf(f.Tag), c.used, size}
	c.count, c.used = c.count+1, c.used+size
	nowait.SetSlice(&f.Data, whole[:size:size])
}

// writeBack gives each chain the engine's changes to its headers, and forgets the copies.
func (c *chains) writeBack() {
	for _, flat := range c.copies[:c.count] {
		copy(flat.mbuf.Data(), c.arena[flat.start:][:min(flat.size, maxEdited)])
	}
	c.count, c.used = 0, 0
}

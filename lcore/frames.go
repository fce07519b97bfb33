package lcore

import (
	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/wire"
)

// framesFor returns a burst of frames with what never changes filled in.
func framesFor(port uint8) *[dataplane.MaxBurst]dataplane.Frame {
	frames := &new(struct {
		_      moat
		frames [dataplane.MaxBurst]dataplane.Frame
		_      moat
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
		f.Data, f.Tag, f.Length = data, uintptr(m), length
		f.Marks = 0
		bytes, beyond = bytes+uint64(length), beyond|(length^uint32(len(data)))
	}
	return bytes, beyond != 0
}

// load makes the frame of an mbuf that has been seen before.
func (l *lcore) load(f *dataplane.Frame, m dpdk.Mbuf, port uint8, marks dataplane.Marks) {
	f.Data, f.Tag, f.Length = m.Data(), uintptr(m), m.Length()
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
	copies []flatCopy
	arena  *[dataplane.MaxBurst][maxFlat]byte
}

type flatCopy struct{ first, whole []byte }

func newChains() chains {
	return chains{make([]flatCopy, 0, dataplane.MaxBurst), new([dataplane.MaxBurst][maxFlat]byte)}
}

func (c *chains) flatten(f *dataplane.Frame) {
	if int(f.Length) == len(f.Data) {
		return
	}
	whole, size := c.arena[len(c.copies)][:], 0
	for m := dpdk.Mbuf(f.Tag); m != 0; m = m.Next() {
		size += copy(whole[size:], m.Data())
	}
	c.copies = append(c.copies, flatCopy{f.Data, whole[:size]})
	f.Data = whole[:size]
}

func (c *chains) writeBack() {
	for _, flat := range c.copies {
		copy(flat.first, flat.whole[:min(len(flat.whole), maxEdited)])
	}
	c.copies = c.copies[:0]
}

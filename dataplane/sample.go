package dataplane

import (
	"time"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/sampling"
	"classifier/internal/nowait"
	"classifier/internal/ring"
	"classifier/wire"
)

const (
	// samplesPerSecond is shared among the engines, but each has at least leastSamplesPerSecond.
	samplesPerSecond, leastSamplesPerSecond = 10_000, 1000
	sampleSlots, copySlots                  = 8192, 2048
	// copyLength holds a frame of a 1500-byte packet. Of a longer one, the start is kept.
	copyLength = 1536
)

// Sample is a packet that was chosen at random, with its verdict.
type Sample struct {
	// Weight is how many packets it stands for.
	Weight uint32
	// Size is the frame's length, and Length that of its UDP payload.
	Size   uint32
	Length uint16
	// Src and Dst are big-endian halves, with IPv4 in the low 32 bits of the second.
	Src, Dst         [2]uint64
	SrcPort, DstPort uint16
	// Version is that of IP, or 0 for a frame without addresses.
	Version  uint8
	HasPorts bool
	Dropped  bool

	Port, Class, App, Rule string
}

// SampledFrame is a copy of a sampled datagram that passed, or of its first piece.
type SampledFrame struct {
	Time   time.Time
	Weight uint32
	// Lcore owns its flow.
	Lcore int
	Frame Frame
}

// Sampler takes samples of the frames that one engine decides on.
type Sampler struct {
	picker  sampling.Picker
	samples *ring.Ring[sampled]
	copies  *ring.Ring[copied] // nil unless frames are wanted
}

// sampled is a Sample as an lcore writes it.
type sampled struct {
	policy *Policy
	headers
}

// headers is what a sample keeps of a frame. It holds no pointer.
type headers struct {
	src, dst                 [2]uint64
	weight, size             uint32
	srcPort, dstPort, length uint16
	version, port            uint8
	hasPorts                 bool
	verdict                  Verdict
}

type copied struct {
	at          int64
	lcore, kept int
	headers
	link    wire.Link
	content [copyLength]byte
}

func newPicker(lcores int) sampling.Picker {
	return sampling.New(max(samplesPerSecond/lcores, leastSamplesPerSecond))
}

// NewSampler makes a sampler for one of a number of engines. It reads no payload
// unless it is to copy frames too.
func NewSampler(lcores int, copyFrames bool) *Sampler {
	s := &Sampler{picker: newPicker(lcores), samples: ring.New[sampled](sampleSlots)}
	if copyFrames {
		s.copies = ring.New[copied](copySlots)
	}
	return s
}

// SetSampler starts taking samples, or stops if s is nil.
func (e *Engine) SetSampler(s *Sampler) { nowait.SetPointer(&e.sampler, s) }

// take samples a burst that has its verdicts. A frame that is held or handed over has
// its chance when it gets its verdict.
func (s *Sampler) take(e *Engine, frames []Frame) {
	for {
		i, weight := s.picker.Next(len(frames), e.now)
		if weight == 0 {
			break
		}
		f := &frames[i]
		if f.Fate > Dropped || !s.samples.HasRoom(1) {
			continue
		}
		slot := s.samples.Next()
		nowait.SetPointer(&slot.policy, e.policy)
		slot.read(f, weight)
		if s.copies != nil && f.Fate == Passed && f.isDatagram() && s.copies.HasRoom(1) {
			c := s.copies.Next()
			c.at, c.lcore, c.headers, c.link = e.now, e.opts.Lcore, slot.headers, f.Link
			c.kept = copy(c.content[:], f.Data)
			s.copies.Publish()
		}
	}
	s.samples.Publish()
}

func (h *headers) read(f *Frame, weight uint32) {
	var p wire.Packet
	p.Parse(f.Data, int(f.Length), f.Link)
	*h = headers{weight: weight, size: f.Length, port: f.Port, verdict: f.Verdict}
	if p.HasPorts {
		h.hasPorts, h.srcPort, h.dstPort, h.length = true, p.SrcPort, p.DstPort, uint16(min(p.Size, 0xffff))
	}
	switch ip := f.Data[min(p.IP, len(f.Data)):]; {
	case p.Version == 4 && len(ip) >= wire.IPv4Header:
		h.version, h.src[1], h.dst[1] = 4, uint64(be.Uint32(ip[12:])), uint64(be.Uint32(ip[16:]))
	case p.Version == 6 && len(ip) >= wire.IPv6Header:
		h.version = 6
		h.src, h.dst = [2]uint64{be.Uint64(ip[8:]), be.Uint64(ip[16:])}, [2]uint64{be.Uint64(ip[24:]), be.Uint64(ip[32:])}
	}
}

// sample names what the policy that gave the verdict has numbered.
func (h *headers) sample(policy *Policy) Sample {
	return Sample{
		Weight: h.weight, Size: h.size, Length: h.length, Src: h.src, Dst: h.dst, SrcPort: h.srcPort, DstPort: h.dstPort,
		Version: h.version, HasPorts: h.hasPorts, Dropped: h.verdict.Fate == Dropped, Port: policy.ports[h.port].Name,
		Class: policy.classNames[h.verdict.Class], App: policy.appName(&h.verdict), Rule: policy.RuleName(h.verdict.Rule),
	}
}

// Drain visits the samples and the frames that are waiting, from another goroutine than
// the engine's. Each is valid until its visit returns.
func (s *Sampler) Drain(visitSample func(*Sample), visitFrame func(*SampledFrame)) {
	var sample Sample
	drain(s.samples, sampleSlots, func(slot *sampled) {
		sample, slot.policy = slot.sample(slot.policy), nil
		visitSample(&sample)
	})
	if s.copies == nil {
		return
	}
	var frame SampledFrame
	drain(s.copies, copySlots, func(c *copied) {
		frame = SampledFrame{time.Unix(0, c.at), c.weight, c.lcore, Frame{Data: c.content[:c.kept], Length: c.size, Link: c.link, Port: c.port}}
		visitFrame(&frame)
	})
}

// drain visits and releases a ring's slots, up to a limit.
func drain[T any](r *ring.Ring[T], limit int, visit func(*T)) {
	for slots := r.Peek(limit); len(slots) > 0; slots = r.Peek(limit) {
		for i := range slots {
			visit(&slots[i])
		}
		r.Release(len(slots))
		if limit -= len(slots); limit == 0 {
			return
		}
	}
}

// FlowRole is what a datagram is to its flow. Without a live flow it is the zero value.
type FlowRole struct {
	// Confirmed is whether the flow has passed a packet each way.
	Confirmed bool
	// Answers is whether the datagram goes to the end that began the flow.
	Answers bool
}

// FlowRole looks up the frame of a trial among this engine's flows. It changes nothing.
func (e *Engine) FlowRole(t *Trial) FlowRole {
	p := &t.packet
	if e.read(p, &t.Frame); !p.HasPorts || !e.hasFlow(p) {
		return FlowRole{}
	}
	entry := e.table.Entry(p.flow.Ref)
	return FlowRole{Confirmed: entry.Flags&flow.Confirmed != 0, Answers: p.flow.Side != entry.Opener()}
}

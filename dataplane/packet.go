package dataplane

import (
	"encoding/binary"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/parse"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/hello"
	"classifier/internal/nowait"
	"classifier/ruleset"
	"classifier/wire"
)

var be = binary.BigEndian

// packet is a frame on the slow path.
type packet struct {
	frame   *Frame
	payload []byte
	// trialNames is the hello that a trial holds whole, or nil.
	trialNames *hello.Names
	findings
}

// findings is all that the engine works out about one frame. It holds no pointer.
type findings struct {
	wire.Packet
	id    identify.Result
	flow  track.Lookup
	facts ruleset.Facts

	// cache is what the flow should remember of the verdict, or 0 if it may not.
	cache verdict.Word
	// cached is whether the flow remembered the verdict already.
	cached bool

	// rule is known already if hasRule.
	rule    uint16
	hasRule bool

	trial      bool // it is only tried, so nothing may change
	identified bool // id and flow are filled in
	tracked    bool // it has a flow, or will make one if it passes
	answers    bool // it is an answer that a rule's `replies` allows
	follows    bool // it is a later piece, and has the verdict of the first

	tubeState   track.TubeState // after the packet
	badChecksum Reason
	hello       helloState
	// firstOf is one more than the number of the datagram whose first piece this is, or 0.
	firstOf uint16
	rewrite
}

// start points p at a frame. The verdict starts as a plain pass.
func (e *Engine) start(p *packet, f *Frame) {
	nowait.SetPointer(&p.frame, f)
	p.findings = findings{}
	f.Verdict = Verdict{To: e.policy.peers[f.Port], Mirror: NoPort}
}

// read parses any frame.
func (e *Engine) read(p *packet, f *Frame) {
	e.start(p, f)
	p.Parse(f.Data, int(f.Length), f.Link)
	f.Class = p.Class
	e.readTuple(p, f.Data, f.Port, e.table.Layout.ScopeOf(f.Port, p.VLAN, p.InnerVLAN))
}

// readTuple begins the look-up for a packet that has been parsed.
func (e *Engine) readTuple(p *packet, data []byte, port uint8, scope track.Scope) {
	nowait.SetSlice(&p.payload, p.Payload(data))
	if p.Version == 0 {
		return
	}
	l := &p.flow
	l.Side, l.Port, l.Scope = parse.Tuple(&p.Packet, data, &e.table.Seed, &l.Key, &l.Wide), port, scope
	e.table.Begin(l)
}

// readParsed is read for the i-th frame of a burst, whose headers the fast path has parsed.
func (e *Engine) readParsed(p *packet, f *Frame, i int) {
	b := &e.fast.Burst
	e.start(p, f)
	i %= MaxBurst
	b.Packet(i, &p.Packet)
	nowait.SetSlice(&p.payload, f.Data[b.Start[i]:][:b.Size[i]])
	e.beginLookup(&p.flow, i, f.Port)
}

// beginLookup fills in a zero Lookup for the 5-tuple of the i-th frame of a burst.
func (e *Engine) beginLookup(l *track.Lookup, i int, port uint8) {
	b := &e.fast.Burst
	i %= MaxBurst
	l.Key.Addrs, l.Key.Ports, l.Key.Kind = b.Addrs[i], uint32(b.Ports[i]), b.Kind(i)&(flow.V6|flow.Scoped)|flow.Plain
	l.Tuple, l.Side, l.Port, l.Scope = b.Tuples[i], uint8(b.Side[i]), port, e.scopeOf(i)
	if l.Key.Kind&flow.V6 != 0 {
		l.Wide = b.Wide[i]
	} else {
		l.Wide[0] = e.unscopedAddrs(i)
	}
}

// addresses returns the source and the destination of a packet that has an IP header.
func (p *packet) addresses() (src, dst track.Address) {
	w := &p.flow.Wide
	src, dst = track.Address{w[0], w[1]}, track.Address{w[2], w[3]}
	if p.Version == 4 {
		src, dst = track.Address{0, w[0] >> 32}, track.Address{0, uint64(uint32(w[0]))}
	}
	if p.flow.Side != 0 {
		return dst, src
	}
	return src, dst
}

// ipSize is what flows count: the bytes from the IP header on.
func (p *packet) ipSize() uint32 { return uint32(p.End - p.IP) }

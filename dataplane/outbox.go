package dataplane

import (
	"net/netip"
	"time"

	"classifier/internal/nowait"
	"classifier/wire"
)

const (
	// maxGenerated allows three packets for each frame of a burst, and reset hints.
	maxGenerated = 8 * MaxBurst
	// maxGeneratedIP is the least MTU of IPv6, so nothing made needs fragmenting.
	maxGeneratedIP = 1280
	maxLinkHeader  = 128
	minFrame       = 60
	generatedBurst = 100 * time.Millisecond
)

// madeKind is a kind of packet that the appliance makes.
type madeKind uint8

const (
	madeDeclaration madeKind = iota
	madeResetHint
	madeReject
	madeMirror
	madeKinds
)

var madeNames = [madeKinds]string{"declaration", "reset-hint", "reject", "mirror"}

type outbox struct {
	frames  [maxGenerated]Generated
	count   int
	buffers *outboxBuffers
	payload [maxGeneratedIP]byte
}

type outboxBuffers [maxGenerated][maxLinkHeader + maxGeneratedIP]byte

// path is how a generated packet reaches an endpoint. It borrows the link header
// of a real frame, with its MAC addresses and tags.
type path struct {
	port     uint8
	header   []byte
	pppoe    int  // as wire.Packet.PPPoE
	back     bool // towards the real frame's sender
	redirect *[6]byte
	src, dst netip.AddrPort
}

// canAnswer reports whether a frame may cause any packet at all.
func (e *Engine) canAnswer(p *packet) bool {
	return p.frame.Link == wire.LinkEthernet && !p.OtherTag && p.IP <= maxLinkHeader && e.policy.peers[p.frame.Port] != NoPort
}

func (p *packet) endpoints(data []byte) (src, dst netip.AddrPort) {
	from, to := p.Addrs(data)
	return netip.AddrPortFrom(from, p.SrcPort), netip.AddrPortFrom(to, p.DstPort)
}

// onward is the way that a frame itself goes.
func (p *packet) onward() path {
	to := path{port: p.frame.To, header: p.frame.Data[:p.IP], pppoe: p.PPPoE}
	if to.src, to.dst = p.endpoints(p.frame.Data); p.redirect {
		to.redirect = &p.mac
	}
	return to
}

// back is the way to a frame's sender. There is none behind MPLS, whose labels
// lead one way, nor to or from a group of hosts (RFC 1122 section 3.2.2).
func (p *packet) back() (to path, ok bool) {
	data := p.frame.Data
	to = path{port: p.frame.Port, header: data[:p.IP], pppoe: p.PPPoE, back: true}
	to.dst, to.src = p.endpoints(data)
	return to, !p.Labelled && (data[0]|data[6])&1 == 0 && oneHost(to.src.Addr()) && oneHost(to.dst.Addr())
}

func oneHost(a netip.Addr) bool {
	return a.IsValid() && !a.IsMulticast() && !a.IsUnspecified() && a != netip.AddrFrom4([4]byte{255, 255, 255, 255})
}

// mayGenerate takes one packet from the limit that all lcores share.
func (e *Engine) mayGenerate() bool {
	limit, clock := &e.policy.generated, &e.opts.Shared.generated
	if e.out.count == maxGenerated || limit.Unlimited() || !limit.Conforms(clock.Load(), e.now) {
		return false
	}
	clock.Charge(limit, e.now, limit.Cost(1))
	return true
}

// allow is mayGenerate, counting a refusal.
func (e *Engine) allow(kind madeKind) bool {
	ok := e.mayGenerate()
	if !ok {
		e.totals.suppressed[kind]++
	}
	return ok
}

// begin starts a frame that has been allowed. No header is longer than maxLinkHeader.
//
//nowait:fits
func (e *Engine) begin(to *path) []byte {
	b := append(e.out.buffers[e.out.count][:0], to.header...)
	switch {
	case to.back:
		copy(b, to.header[6:12])
		copy(b[6:], to.header[:6])
	case to.redirect != nil:
		copy(b, to.redirect[:])
	}
	return b
}

// endFrame sends a frame that begin started. Its buffer has room for the padding.
//
//nowait:fits
func (e *Engine) endFrame(kind madeKind, to *path, b []byte) {
	wire.SetLinkLengths(b, to.pppoe)
	for len(b) < minFrame {
		b = append(b, 0)
	}
	frame := &e.out.frames[e.out.count]
	nowait.SetSlice(&frame.Data, b)
	frame.Port = to.port
	e.out.count++
	e.totals.generated[kind]++
}

func (e *Engine) sendUDP(kind madeKind, to *path, payload []byte) {
	e.endFrame(kind, to, wire.Datagram{Src: to.src, Dst: to.dst, Payload: payload}.AppendIP(e.begin(to)))
}

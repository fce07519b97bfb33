package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/wire"
)

// reject tells a sender that its datagram was refused, in its own protocol.
// A refusal is never answered, or two appliances could answer each other.
// The ruleset limits a notice so that it fits.
//
//nowait:fits
func (e *Engine) reject(p *packet, s *step) {
	if !e.policy.rules.Generated.RejectTo[p.facts.From&1] || !p.mayBeRefused() || !e.canAnswer(p) || p.id.FromPath() || p.id.Resets() {
		return
	}
	to, ok := p.back()
	if !ok || !e.allow(madeReject) {
		return
	}
	switch data := p.frame.Data; p.id.Class {
	case wire.ClassSPUD:
		e.sendUDP(madeReject, &to, append(e.startDeclaration(p, wire.SPUDPath, s.notice.Count), s.notice.Bytes...))
	case wire.ClassPLUS:
		e.sendReset(madeReject, &to, p.id.Token, p.id.Responds())
	default:
		e.endFrame(madeReject, &to, wire.AppendProhibited(e.begin(&to), to.src.Addr(), to.dst.Addr(), data[p.IP:min(p.End, len(data))]))
	}
}

// mayBeRefused reports whether a packet may be answered with an error. A later piece may not, and
// neither may an ICMP message other than an echo request (RFC 1122 section 3.2.2).
func (p *packet) mayBeRefused() bool {
	const echo4, echo6 = 8, 128
	data := p.frame.Data
	switch {
	case p.Class != wire.ClassNonUDP:
		return p.HasPorts
	case p.Offset > 0 || p.L4 >= min(p.End, len(data)):
		return false
	case p.Protocol == wire.ProtocolICMP:
		return data[p.L4] == echo4
	case p.Protocol == wire.ProtocolICMPv6:
		return data[p.L4] == echo6
	}
	return true
}

// sendReset sends the header that the other end of an association would.
func (e *Engine) sendReset(kind madeKind, to *path, token uint32, toResponder bool) {
	if toResponder {
		e.sendUDP(kind, to, wire.AppendPLUSInitiator(e.out.payload[:0], token, wire.PLUSReset))
	} else {
		e.sendUDP(kind, to, wire.AppendPLUSResponder(e.out.payload[:0], wire.Indicator(token), wire.PLUSReset))
	}
}

// rememberLink keeps an initiator's link header, for hints after its last packet.
func (e *Engine) rememberLink(p *packet) {
	if _, ok := p.back(); !e.canAnswer(p) || !ok || p.IP > len(flow.Extra{}.Header) {
		return
	}
	x := e.table.Extra(p.flow.Ref)
	x.In, x.Out, x.PPPoE = p.frame.Port, p.frame.To, uint8(p.PPPoE)
	x.HeaderSize = uint8(copy(x.Header[:], p.frame.Data[:p.IP]))
}

// hintReset tells both ends that an association's timer has fired
// (draft-hildebrand-plus-protocol section 4.3).
func (e *Engine) hintReset(ref flow.Ref) {
	entry, x := e.table.Entry(ref), e.table.ExtraOf(ref)
	if entry.Kind.Sort() != flow.Association || entry.Flags&flow.Confirmed == 0 || x == nil || x.HeaderSize == 0 {
		return
	}
	to := path{port: x.Out, header: x.Header[:x.HeaderSize], pppoe: int(x.PPPoE)}
	src, dst := e.endpoints(ref)
	if to.src, to.dst = src.addrPort(), dst.addrPort(); x.HasHop {
		to.redirect = &x.HopMAC
	}
	if e.allow(madeResetHint) {
		e.sendReset(madeResetHint, &to, flow.Token(entry.ID), true)
	}
	to.port, to.back, to.src, to.dst = x.In, true, to.dst, to.src
	if e.allow(madeResetHint) {
		e.sendReset(madeResetHint, &to, flow.Token(entry.ID), false)
	}
}

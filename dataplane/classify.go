package dataplane

import (
	"encoding/binary"

	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

var be = binary.BigEndian

// packet is all that the engine works out about one frame.
type packet struct {
	wire.Packet
	frame   *Frame
	payload []byte
	facts   ruleset.Facts
	basis   basis

	key   flow.Key
	wide  flow.Wide
	tuple uint64 // the 5-tuple's hash
	side  uint8
	// ref is the live flow. Else dead may be one with the key, not yet swept.
	ref, dead flow.Ref

	token     uint32
	plusFlags wire.PLUSFlags
	tubeState tubeState // after the packet

	note        uint64 // what the verdict depends on: see cache.go
	cached      bool
	tracked     bool // it has a flow, or will make one if it passes
	badChecksum Reason
	rewrite
}

// basis is the step of classification that gave the class.
type basis uint8

const (
	byHeaders basis = iota
	byTrailer
	byIndicator
	byBinding
	byLiveFlow
	byShape
	byPayload
	byQUICFlow
)

// read parses a frame, and fills in the facts and the key that its headers give.
// The verdict starts as a plain pass.
func (e *Engine) read(p *packet, f *Frame) {
	*p = packet{frame: f}
	p.Parse(f.Data, int(f.Length), f.Link)
	p.facts.From, p.facts.Class = ruleset.Zone(e.policy.byPort[f.Port].zone), p.Class
	f.Verdict = Verdict{Class: p.Class, To: e.policy.byPort[f.Port].peer, Mirror: NoPort}
	p.facts.Tagged, p.facts.VLAN = p.Tagged, p.VLAN
	e.readAddresses(p, f.Data)
}

func (e *Engine) readAddresses(p *packet, data []byte) {
	facts := &p.facts
	facts.HasPorts, facts.SrcPort, facts.DstPort = p.HasPorts, p.SrcPort, p.DstPort
	switch ip := data[p.IP:]; p.Version {
	case 4:
		src, dst := be.Uint32(ip[12:]), be.Uint32(ip[16:])
		facts.Src[1], facts.Dst[1] = uint64(src), uint64(dst)
		p.key.Addrs, p.key.Ports, p.side = flow.Tuple4(src, dst, p.SrcPort, p.DstPort)
	case 6:
		readWide(&p.wide, (*[32]byte)(ip[8:]))
		facts.V6 = true
		facts.Src[0], facts.Src[1], facts.Dst[0], facts.Dst[1] = p.wide[0], p.wide[1], p.wide[2], p.wide[3]
		p.key.Addrs, p.key.Ports, p.side = e.table.Seed.Tuple6(&p.wide, p.SrcPort, p.DstPort)
		p.key.Kind = flow.V6
	}
	p.tuple = e.table.Seed.HashTuple(p.key.Addrs, p.key.Ports)
	p.payload = p.Payload(data)
}

func readWide(w *flow.Wide, addrs *[32]byte) {
	w[0], w[1], w[2], w[3] = be.Uint64(addrs[:]), be.Uint64(addrs[8:]), be.Uint64(addrs[16:]), be.Uint64(addrs[24:])
}

// find looks for a live flow on the packet's 5-tuple. The last call leaves the
// key of the flow that the packet has or would make.
func (e *Engine) find(p *packet, kind flow.Kind, id uint64) bool {
	p.key.Kind, p.key.ID = p.key.Kind&flow.V6|kind, id
	p.ref, p.dead = e.table.Find(&p.key, &p.wide, e.table.Seed.Hash(p.tuple, id, p.key.Kind)), flow.None
	if p.ref != flow.None && !e.table.Entry(p.ref).Live(e.tick) {
		p.ref, p.dead = flow.None, p.ref
	}
	return p.ref != flow.None
}

func association(initiator uint8) flow.Kind {
	return flow.Association | flow.Kind(initiator)*flow.HighInitiator
}

// classify gives a datagram its class and its flow. It changes nothing else.
func (e *Engine) classify(p *packet) {
	if !p.HasPorts {
		return
	}
	facts := &p.facts
	umtp, bound := e.policy.bindings(p.SrcPort, p.DstPort)
	switch {
	case umtp && p.asUMTP():
	case e.asResponder(p), e.asSPUDOrPLUS(p, bound):
		facts.Established = p.ref != flow.None
		return
	default:
		facts.Class, facts.Detail = e.policy.byPayload(p.payload, p.Size, p.SrcPort, p.DstPort)
		p.basis = byPayload
	}
	facts.Established = e.find(p, flow.Plain, 0)
	if facts.Class == wire.ClassUDP && e.table.Entry(p.ref).Flags&flow.QUIC != 0 && wire.QUICShort(p.payload, p.Size) {
		facts.Class, p.basis = wire.ClassQUIC, byQUICFlow
	}
}

// bindings returns whether either port is bound to UMTP, and the binding that
// settles SPUD against PLUS, or ClassUDP.
func (p *Policy) bindings(srcPort, dstPort uint16) (umtp bool, bound wire.Class) {
	if !p.hasBindings {
		return false, wire.ClassUDP
	}
	src, dst := p.rules.Bindings[srcPort], p.rules.Bindings[dstPort]
	if src != wire.ClassUMTP {
		bound = src
	}
	if dst == wire.ClassSPUD || dst == wire.ClassPLUS {
		bound = dst
	}
	return src == wire.ClassUMTP || dst == wire.ClassUMTP, bound
}

func (p *packet) asUMTP() bool {
	trailer, _, ok := wire.ParseUMTP(p.payload)
	if !ok || len(p.payload) != p.Size {
		return false
	}
	p.facts.Class, p.facts.Detail, p.basis = wire.ClassUMTP, uint16(trailer.Command), byTrailer
	p.facts.UMTPGroup = be.Uint32(trailer.Group[:])
	return true
}

func (e *Engine) asResponder(p *packet) bool {
	indicator, flags, ok := wire.ParsePLUSResponder(p.payload)
	if !ok || !e.table.HasAssociations() || indicator == wire.SharedMagic>>8 && !e.table.MagicMayRespond(p.tuple) ||
		!e.find(p, association(p.side^1), flow.IndicatorID(indicator)) {
		return false
	}
	p.facts.Class, p.facts.Detail, p.basis = wire.ClassPLUS, uint16(wire.PLUSResponder), byIndicator
	p.token, p.plusFlags = flow.Token(e.table.Entry(p.ref).ID), flags
	return true
}

func (e *Engine) asSPUDOrPLUS(p *packet, bound wire.Class) bool {
	token, flags, ok := wire.ParsePLUSInitiator(p.payload)
	spud := wire.SPUD(p.payload)
	if !ok || bound == wire.ClassSPUD && !spud.Valid() {
		return false
	}
	isSPUD := false
	if bound != wire.ClassPLUS && spud.Valid() {
		isSPUD = e.find(p, flow.Tube, spud.Tube()) || bound == wire.ClassSPUD
	}
	if !isSPUD {
		deadTube := p.dead
		live := e.find(p, association(p.side), flow.TokenID(token))
		if isSPUD = !live && bound == wire.ClassUDP && spud.Valid() && spud.WellFormed(p.Size); isSPUD {
			p.key.Kind, p.key.ID, p.dead = p.key.Kind&flow.V6|flow.Tube, spud.Tube(), deadTube
		}
	}
	switch {
	case bound != wire.ClassUDP:
		p.basis = byBinding
	case p.ref != flow.None:
		p.basis = byLiveFlow
	default:
		p.basis = byShape
	}
	if isSPUD {
		p.facts.Class, p.facts.Detail = wire.ClassSPUD, uint16(spud.Command())<<2|uint16(spud.Declaration())
		if p.ref != flow.None {
			p.tubeState = tubeState(e.table.Entry(p.ref).State)
		}
	} else {
		p.facts.Class, p.facts.Detail = wire.ClassPLUS, uint16(wire.PLUSInitiator)
		p.token, p.plusFlags = token, flags
	}
	return true
}

// byPayload is the part of classification that needs no flow: magic numbers,
// the ruleset's signatures, and the built-in classes.
func (p *Policy) byPayload(payload []byte, size int, srcPort, dstPort uint16) (class wire.Class, detail uint16) {
	if protocolType, ok := wire.ParseMagic(payload); ok {
		return wire.ClassMagic, protocolType
	}
	for i := range p.rules.Signatures {
		if s := &p.rules.Signatures[i]; len(payload) >= s.End && s.Pattern.MatchStart(payload[s.Offset:]) {
			return wire.FirstSignature + wire.Class(i), 0
		}
	}
	return wire.Builtin(payload, size, srcPort, dstPort), 0
}

// tooShort reports whether a first piece ends before bytes that could decide
// its class, which is how a sender would slip past a rule.
func (p *Policy) tooShort(first *packet) bool {
	have := len(first.payload)
	sent := first.End - first.L4 - wire.UDPHeader // a snap length is not the sender's doing
	switch {
	case sent < min(first.Size, wire.MagicSize):
		return true
	case sent < min(first.Size, wire.SPUDSize) && have >= 4 && be.Uint32(first.payload) == wire.SharedMagic:
		return true
	case sent < min(first.Size, wire.BuiltinHeader) && wire.BuiltinUndecided(first.payload, first.Size, first.SrcPort, first.DstPort):
		return true
	}
	for i := range p.rules.Signatures {
		s := &p.rules.Signatures[i]
		if sent < s.End && s.End <= first.Size && s.Pattern.MatchStart(first.payload[min(s.Offset, have):]) {
			return true
		}
	}
	return false
}

func (p *packet) spudCommand() wire.SPUDCommand { return wire.SPUDCommand(p.facts.Detail >> 2) }

func (p *packet) spudDeclaration() wire.SPUDDeclaration {
	return wire.SPUDDeclaration(p.facts.Detail & 3)
}

// fromPath reports whether it is a SPUD packet with the pdec bit.
func (p *packet) fromPath() bool {
	return p.facts.Class == wire.ClassSPUD && p.spudDeclaration()&wire.SPUDPath != 0
}

func (p *packet) responds() bool { return p.basis == byIndicator }

func (p *packet) resets() bool { return p.plusFlags&wire.PLUSReset != 0 }

// ipSize is what flows count: the bytes from the IP header on.
func (p *packet) ipSize() uint32 { return uint32(p.End - p.IP) }

// Package identify gives a datagram its class, its app and its flow. It is the only
// place in the engine that tells protocols apart, and it changes no flow.
//
// Identifier.Datagram takes any datagram through the steps in the order that
// docs/classes.md gives. Burst reaches the same answers for many at once.
package identify

import (
	"encoding/binary"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/app"
	"classifier/ruleset"
	"classifier/wire"
)

var be = binary.BigEndian

// Identifier holds what a ruleset adds to the built-in classes.
type Identifier struct {
	bindings   *[1 << 16]wire.Class // nil if there are none
	signatures []ruleset.Signature

	// The rest is for bursts.
	screen   *wire.Screen
	settled  *settledIdentities
	short    quicShortcut
	spudData Identity
}

// New returns the Identifier of a ruleset.
func New(rules *ruleset.Set) *Identifier {
	id := &Identifier{signatures: rules.Signatures, screen: wire.NewScreen(), settled: settled, spudData: spudData}
	lastPort := wire.LastAssignedPort()
	for _, s := range rules.Signatures {
		id.screen.AddPattern(s.Pattern, s.Offset)
	}
	for port, class := range &rules.Bindings {
		if class == wire.ClassUDP {
			continue
		}
		id.bindings = &rules.Bindings
		if class != wire.ClassSPUD && class != wire.ClassPLUS {
			id.screen.AddPort(uint16(port))
			lastPort = max(lastPort, uint16(port))
		}
	}
	id.short = newQUICShortcut(rules, lastPort)
	return id
}

// Result is what a datagram is.
type Result struct {
	Class   wire.Class
	App     app.ID
	Message app.Message
	Basis   Basis
	// Detail is as in ruleset.Facts.
	Detail    uint16
	PLUSFlags wire.PLUSFlags
	Token     uint32 // of PLUS
	Group     uint32 // of UMTP
	// Next is what a 5-tuple flow should remember if the datagram passes. Where
	// Settled is true, the flow has nothing new to remember.
	Next    app.Flow
	Settled bool
}

// Basis is the step that gave the class.
type Basis uint8

// The steps.
const (
	ByHeaders Basis = iota
	ByTrailer
	ByIndicator
	ByBinding
	ByLiveFlow
	ByShape
	ByPayload
	ByQUICFlow
)

// Kind returns what the verdict cache keys on.
func (r *Result) Kind() verdict.Kind {
	detail := uint8(r.Message)
	switch r.Class {
	case wire.ClassSPUD, wire.ClassUMTP:
		detail = uint8(r.Detail)
	case wire.ClassPLUS:
		detail = plusDetail(wire.PLUSRole(r.Detail), r.PLUSFlags)
	}
	return verdict.KindOf(r.Class, r.App, detail)
}

// plusDetail has the R bit beside the role, so that a reset never takes the fast path.
func plusDetail(role wire.PLUSRole, flags wire.PLUSFlags) uint8 {
	return uint8(role) | uint8(flags/wire.PLUSReset)<<1
}

// SPUDCommand returns the command of a SPUD packet.
func (r *Result) SPUDCommand() wire.SPUDCommand { return wire.SPUDCommand(r.Detail >> 2) }

// SPUDDeclaration returns the declaration bits of a SPUD packet.
func (r *Result) SPUDDeclaration() wire.SPUDDeclaration { return wire.SPUDDeclaration(r.Detail & 3) }

// FromPath reports whether it is a SPUD packet with the pdec bit.
func (r *Result) FromPath() bool {
	return r.Class == wire.ClassSPUD && r.SPUDDeclaration()&wire.SPUDPath != 0
}

// Responds reports whether it is a PLUS responder's packet.
func (r *Result) Responds() bool { return r.Basis == ByIndicator }

// Resets reports whether it is a PLUS packet with the R bit.
func (r *Result) Resets() bool { return r.PLUSFlags&wire.PLUSReset != 0 }

// Datagram fills a zero Result for a datagram that has ports, and ends its Lookup.
func (id *Identifier) Datagram(r *Result, p *wire.Packet, payload []byte, t *track.Table, l *track.Lookup) {
	bound := id.boundPorts(p.SrcPort, p.DstPort)
	switch {
	case bound.toUMTP() && r.asUMTP(payload, p.Size):
	case r.asResponder(payload, t, l), r.asSPUDOrPLUS(payload, p.Size, bound.sharedMagic(), t, l):
		r.App, r.Settled = app.OfClass(r.Class), true
		return
	default:
		r.Class, r.Detail = id.byPayload(payload, p.Size, p.SrcPort, p.DstPort, bound)
		r.Basis = ByPayload
	}
	t.Find(l, flow.Plain, 0)
	if r.Class == wire.ClassUDP && t.Entry(l.Ref).Flags&flow.QUIC != 0 && wire.QUICShort(payload, p.Size) {
		r.Class, r.Basis = wire.ClassQUIC, ByQUICFlow
	}
	r.App, r.Message, r.Next = app.Identify(payload, p.Size, p.SrcPort, p.DstPort, r.Class, l.Side, remembered(t, l.Ref))
}

// remembered returns what a 5-tuple flow, which may be flow.None, has shown of its app.
func remembered(t *track.Table, ref flow.Ref) app.Flow {
	entry := t.Entry(ref)
	if ref == flow.None || entry.Flags&track.HelloRead != 0 {
		return app.Flow{Stage: app.Stage(entry.State)}
	}
	return app.Flow{Stage: app.Stage(entry.State), Memory: *t.Word(ref)}
}

// boundPorts is the classes to which a datagram's ports are bound, or wire.ClassUDP.
type boundPorts struct{ src, dst wire.Class }

func (id *Identifier) boundPorts(srcPort, dstPort uint16) boundPorts {
	if id.bindings == nil {
		return boundPorts{}
	}
	return boundPorts{id.bindings[srcPort], id.bindings[dstPort]}
}

func (b boundPorts) toUMTP() bool { return b.src == wire.ClassUMTP || b.dst == wire.ClassUMTP }

// sharedMagic returns the binding that settles SPUD against PLUS, or wire.ClassUDP.
func (b boundPorts) sharedMagic() wire.Class {
	switch {
	case b.dst == wire.ClassSPUD || b.dst == wire.ClassPLUS:
		return b.dst
	case b.src == wire.ClassSPUD || b.src == wire.ClassPLUS:
		return b.src
	}
	return wire.ClassUDP
}

func (r *Result) asUMTP(payload []byte, size int) bool {
	trailer, _, ok := wire.ParseUMTP(payload)
	if !ok || len(payload) != size {
		return false
	}
	r.Class, r.Detail, r.Basis = wire.ClassUMTP, uint16(trailer.Command), ByTrailer
	r.Group = be.Uint32(trailer.Group[:])
	return true
}

// byPayload is the steps that need no flow: magic numbers, the ruleset's signatures,
// and the built-in classes.
func (id *Identifier) byPayload(payload []byte, size int, srcPort, dstPort uint16, bound boundPorts) (class wire.Class, detail uint16) {
	if protocolType, ok := wire.ParseMagic(payload); ok {
		return wire.ClassMagic, protocolType
	}
	for i := range id.signatures {
		if s := &id.signatures[i]; len(payload) >= s.End && s.Pattern.MatchStart(payload[s.Offset:]) {
			return wire.FirstSignature + wire.Class(i), 0
		}
	}
	return wire.BuiltinBound(payload, size, srcPort, dstPort, bound.src, bound.dst), 0
}

// TooShort reports whether a datagram's first piece ends before bytes that could
// decide its class, which is how a sender would slip past a rule.
func (id *Identifier) TooShort(first *wire.Packet, payload []byte) bool {
	have, bound := len(payload), id.boundPorts(first.SrcPort, first.DstPort)
	sent := first.End - first.L4 - wire.UDPHeader // a snap length is not the sender's doing
	switch {
	case sent < min(first.Size, wire.MagicSize):
		return true
	case sent < min(first.Size, wire.SPUDSize) && have >= 4 && be.Uint32(payload) == wire.SharedMagic:
		return true
	case sent < min(first.Size, wire.BuiltinHeader) &&
		wire.BuiltinUndecidedBound(payload, first.Size, first.SrcPort, first.DstPort, bound.src, bound.dst):
		return true
	}
	for i := range id.signatures {
		s := &id.signatures[i]
		if sent < s.End && s.End <= first.Size && s.Pattern.MatchStart(payload[min(s.Offset, have):]) {
			return true
		}
	}
	return false
}

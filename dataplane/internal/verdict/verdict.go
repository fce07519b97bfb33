// Package verdict is the verdict cache: one word for each direction of a flow, which
// holds the rule that its packets took last, and all that the rule depended on.
//
// The ruleset says of each match field whether it is fixed for a direction of a
// flow, depends on the kind of packet, or may differ in every packet. The flow's key
// and Context cover the first sort, and Kind covers the second. A verdict that the
// third sort could change is Guarded. So a new match field needs no change here.
package verdict

import (
	"classifier/dataplane/internal/parse"
	"classifier/internal/app"
	"classifier/ruleset"
	"classifier/wire"
)

// Word is a cached verdict:
//
//	epoch (9) | Steady | Guarded | VLAN and port (21) | Kind (16) | rule (16)
//
// The zero word is valid for no packet, since epochs start at 1.
type Word uint64

// Context is the high half of a Word.
type Context uint32

const (
	// Guarded means that rules which test single packets come before the cached one.
	Guarded Context = 1 << parse.OriginBits
	// Steady means that the rule passes the packet, which then only refreshes its
	// flow, is counted and perhaps policed. The fast path does that much itself.
	Steady Context = Guarded << 1

	epochShift = parse.OriginBits + 2
	// MaxEpoch is the last epoch before they start again. Each ruleset has its own.
	MaxEpoch = 1<<(32-epochShift) - 1
)

// ContextOf returns the context of a packet, given parse.OriginOf it.
func ContextOf(epoch, origin uint32) Context { return Context(epoch<<epochShift | origin) }

// Kind is a packet's class and app, and its command, role or message.
type Kind uint16

// AnyKind marks a verdict that holds for all the kinds of packet that share a flow,
// such as the STUN, DTLS and RTP of one call.
const AnyKind Kind = 0xffff

// AppShift is where a Kind has the app.
const AppShift = 9

// KindOf returns a Kind. The detail has four bits.
func KindOf(class wire.Class, id app.ID, detail uint8) Kind {
	if id == app.Signature {
		return Kind(id)<<AppShift | Kind(class)
	}
	return Kind(id)<<AppShift | Kind(class)<<4 | Kind(detail&0xf)
}

// Parts undoes KindOf, but for the details of SPUD, PLUS and UMTP.
func (k Kind) Parts() ruleset.Kind {
	parts := ruleset.Kind{Class: wire.Class(k >> 4 & 0x1f), App: app.ID(k >> AppShift)}
	if parts.App == app.Signature {
		parts.Class = wire.Class(k)
	} else if parts.Class < wire.ClassMagic || parts.Class > wire.ClassUMTP {
		parts.Message = app.Message(k & 0xf)
	}
	return parts
}

// New makes a Word. The context may have Guarded and Steady.
func New(context Context, kind Kind, rule uint16) Word {
	return Word(context)<<32 | Word(kind)<<16 | Word(rule)
}

// Context returns the word's context, with Guarded and Steady.
func (w Word) Context() Context { return Context(w >> 32) }

// Rule returns the cached rule.
func (w Word) Rule() uint16 { return uint16(w) }

// Kind returns the kind of packet for which the word was made.
func (w Word) Kind() Kind { return Kind(w >> 16) }

// Covers reports whether the verdict holds for a kind of packet.
func (w Word) Covers(kind Kind) bool { return w.Kind() == kind || w.Kind() == AnyKind }

// Holds reports whether the word was made for packets like this one.
func (w Word) Holds(context Context, kind Kind) bool {
	return w.Context()&^(Guarded|Steady) == context && w.Covers(kind)
}

// Epoch returns the epoch in which the word was made.
func (w Word) Epoch() uint32 { return uint32(w.Context() >> epochShift) }

// With returns the word with another context.
func (w Word) With(context Context) Word { return Word(context)<<32 | Word(uint32(w)) }

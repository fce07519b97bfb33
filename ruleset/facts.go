package ruleset

import (
	"classifier/internal/addrset"
	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/wire"
)

// Facts is what rules can ask about a packet's headers and its flow. Packet
// holds the rest.
type Facts struct {
	// Src and Dst are big-endian halves. An IPv4 address is the low 32 bits of
	// the second.
	Src, Dst [2]uint64
	V6       bool

	// HasPorts is false for protocols other than UDP and TCP, and where a snap
	// length cut the header.
	HasPorts         bool
	SrcPort, DstPort uint16
	Tagged           bool
	VLAN             uint16
	From             Zone
	Established      bool
	Class            wire.Class

	// Detail is the magic type, the wire.PLUSRole, the wire.UMTPCommand, or
	// wire.SPUDCommand<<2 | wire.SPUDDeclaration, by class.
	Detail    uint16
	UMTPGroup uint32

	OptionStatus wire.OptionStatus

	// Confirmed is whether the flow has passed a packet each way, counting this one.
	Confirmed bool
	NotUDP    bool
	Protocol  uint8 // read only if NotUDP
	App       app.ID
	Message   app.Message
	Length    uint16 // of the UDP payload
	TTL, DSCP uint8

	OptionKinds [4]uint64 // a bit for each kind; all zero unless the status is ok
}

// Packet is what rules can ask about that does not fit in Facts. No method of a
// Set keeps it or lets it escape, so it can stay on the caller's stack.
type Packet struct {
	Payload []byte
	// Now is the time in nanoseconds, on the clock of the sets' lifetimes.
	Now int64
	// Sets holds what was added to each set while the appliance runs, indexed like
	// Set.Sets. It may be nil. The ruleset's own addresses need not be in it.
	Sets []*addrset.Set
	// Hello is nil if no hello is known for the flow.
	Hello *hello.Names
	// HelloPending is whether the flow's hello has begun and is not whole yet.
	HelloPending bool
}

// dimension is a fact that is a number or an address.
type dimension uint8

// The first dimensions are those that most often tell rules apart.
const (
	dimSrc dimension = iota
	dimDst
	dimDstPort
	dimSrcPort
	dimClass
	dimVLAN
	dimDetail
	dimMagicType
	dimGroup
	dimZone
	dimState
	dimProtocol
	dimApp
	dimMessage
	dimLength
	dimTTL
	dimDSCP
	dimOptionStatus
	dimOptionKind // a datagram can have many, so it has a test of its own
	dimensions
)

// What a packet lacks has a value that no match can name.
const (
	noPort = 1 << 16
	noVLAN = 1 << 12
	noKind = 1 << 8
)

// The values of dimState.
const (
	stateNew        = iota
	stateUnanswered // established, but not confirmed
	stateConfirmed
)

// signatureApps plus a signature's class is that signature's value of dimApp.
const signatureApps = 256

// value returns a fact that is one number.
func (f *Facts) value(d dimension) uint64 {
	switch d {
	case dimDstPort:
		return numberOr(f.HasPorts, f.DstPort, noPort)
	case dimSrcPort:
		return numberOr(f.HasPorts, f.SrcPort, noPort)
	case dimClass:
		return uint64(f.Class)
	case dimVLAN:
		return f.vlan()
	case dimDetail, dimMagicType:
		return uint64(f.Detail)
	case dimGroup:
		return uint64(f.UMTPGroup)
	case dimZone:
		return uint64(f.From & 1)
	case dimState:
		return f.state()
	case dimProtocol:
		return numberOr(f.NotUDP, uint16(f.Protocol), protocolUDP)
	case dimApp:
		return f.app()
	case dimMessage:
		return uint64(f.Message & 3)
	case dimLength:
		return uint64(f.Length)
	case dimTTL:
		return uint64(f.TTL)
	case dimDSCP:
		return uint64(f.DSCP & 63)
	case dimOptionStatus:
		return uint64(f.OptionStatus & 3)
	}
	return 0
}

func (f *Facts) vlan() uint64 { return numberOr(f.Tagged, f.VLAN%noVLAN, noVLAN) }

func (f *Facts) state() uint64 { return max(bit(f.Established), 2*bit(f.Confirmed)) }

func (f *Facts) app() uint64 {
	return numberOr(f.Class < wire.FirstSignature, uint16(f.App), signatureApps+uint64(f.Class))
}

// address returns the source or the destination.
func (f *Facts) address(d dimension) point {
	halves := &f.Src
	if d == dimDst {
		halves = &f.Dst
	}
	if f.V6 {
		return point{halves[0], halves[1], true}
	}
	return point{low: uint64(uint32(halves[1]))}
}

func numberOr(present bool, n uint16, otherwise uint64) uint64 {
	if present {
		return uint64(n)
	}
	return otherwise
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

package ruleset

import (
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
	// Hello is nil if no hello is known for the flow.
	Hello *hello.Names
	// HelloPending is whether the flow's hello has begun and is not whole yet.
	HelloPending bool
}

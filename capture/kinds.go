package capture

import (
	"encoding/binary"
	"net/netip"

	"classifier/internal/app"
	"classifier/wire"
)

// UMTPPort is the server port of made-up UMTP, which is told only on a port that
// the ruleset binds to it.
const UMTPPort = 9000

const (
	spudPort  = 1402 // SPUDlib's
	plusPort  = 1403
	plainPort = 7777
)

// kind is one kind of made-up traffic.
type kind struct {
	name    string
	port    uint16
	payload func([]byte, wire.Example) []byte
	dialect wire.Dialect // of its UDP options; DialectAuto for none
	// group, if valid, is the IPv4 group to which every datagram goes, with no replies.
	group netip.Addr
	// damage turns a valid frame into what is sent in its place.
	damage func(frame []byte, e wire.Example) [][]byte
}

// Kinds returns the kinds of made-up traffic: every class, and plain UDP with
// options in each format.
func Kinds() []string { return namesOf(kinds()) }

// AppKinds returns the further kinds of made-up traffic: every app that is not a
// class. Most have messages of the size that their protocol gives them, so their
// frames may be larger than Spec.Sizes asks, or be padded to it. HSRP goes one way,
// to its IPv4 group.
func AppKinds() []string { return namesOf(appKinds()) }

func namesOf(kinds []kind) []string {
	var names []string
	for _, k := range kinds {
		names = append(names, k.name)
	}
	return names
}

// appGroups has the apps that decoders know only by their multicast group.
var appGroups = map[app.ID]netip.Addr{app.HSRP: netip.AddrFrom4([4]byte{224, 0, 0, 2})}

func appKinds() []kind {
	var all []kind
	for id := range app.ID(app.Count) {
		if port := id.SamplePort(); port != 0 {
			all = append(all, kind{name: id.String(), port: port, payload: id.AppendSample, group: appGroups[id]})
		}
	}
	return all
}

func kinds() []kind {
	all := []kind{
		{name: "magic", port: plainPort, payload: appendMagic},
		{name: "plus", port: plusPort, payload: appendPLUS},
		{name: "spud", port: spudPort, payload: appendSPUD},
		{name: "umtp", port: UMTPPort, payload: appendUMTP},
		{name: "options-draft-03", port: plainPort, payload: appendPlain, dialect: wire.DialectDraft03},
		{name: "options-rfc9868", port: plainPort, payload: appendPlain, dialect: wire.DialectRFC9868},
	}
	for i, name := range wire.ClassNames() {
		if class := wire.Class(i); class.ExamplePort() != 0 {
			all = append(all, kind{name: name, port: class.ExamplePort(), payload: class.AppendExample})
		}
	}
	return append(all,
		kind{name: "udp", port: plainPort, payload: appendPlain},
		kind{name: "fragment", port: plainPort, payload: appendTwoPieces, damage: inTwoPieces},
		kind{name: "non-udp", port: plainPort, payload: appendPlain, damage: asOtherProtocol},
		kind{name: "malformed", port: plainPort, payload: appendPlain, damage: withShortLength},
	)
}

// appendPlain starts with bytes that no class does.
func appendPlain(b []byte, e wire.Example) []byte {
	return e.AppendFiller(append(b, "data"...), e.Size-4)
}

func appendMagic(b []byte, e wire.Example) []byte {
	const gue = 6080
	return e.AppendFiller(wire.NewMagic(gue).Append(b), e.Size-wire.MagicSize)
}

func appendPLUS(b []byte, e wire.Example) []byte {
	start, token := len(b), uint32(e.ID)&0xffffff
	if e.Reply {
		return e.AppendFiller(wire.AppendPLUSResponder(b, wire.Indicator(token), 0), e.Size-wire.PLUSResponderSize)
	}
	b = e.AppendFiller(wire.AppendPLUSInitiator(b, token, 0), e.Size-wire.PLUSInitiatorSize)
	if flags := start + wire.SPUDSize - 1; flags < len(b) {
		b[flags] |= 1 // a reserved bit of SPUD, which has the same magic
	}
	return b
}

// appendSPUD opens a tube, acknowledges it, and then sends data, under key 0.
func appendSPUD(b []byte, e wire.Example) []byte {
	command := wire.SPUDData
	if e.Count == 0 {
		command = wire.SPUDOpen
	} else if e.Count == 1 && e.Reply {
		command = wire.SPUDAck
	}
	b = wire.AppendSPUD(b, e.ID, command, wire.SPUDNone)
	const mapOfOne, byteString, head = 0xa1, 0x40, 3
	switch size := e.Size - wire.SPUDSize - head; {
	case size < 0:
		return b
	case size < 24:
		return e.AppendFiller(append(b, mapOfOne, 0, byteString|byte(size)), size)
	case size <= 256:
		return e.AppendFiller(append(b, mapOfOne, 0, byteString|24, byte(size-1)), size-1)
	default:
		return e.AppendFiller(append(b, mapOfOne, 0, byteString|25, byte((size-2)>>8), byte(size-2)), size-2)
	}
}

func appendUMTP(b []byte, e wire.Example) []byte {
	t := wire.UMTP{
		Command: wire.UMTPData, SrcCookie: uint16(e.ID), DstCookie: uint16(e.ID >> 16),
		Group: [4]byte{233, 252, 0, byte(e.ID >> 32)}, Port: 5004, TTL: 15, // RFC 5771's range for examples
	}
	if e.Reply {
		t.SrcCookie, t.DstCookie = t.DstCookie, t.SrcCookie
	}
	e.Size -= wire.UMTPSize
	return t.Append(appendPlain(b, e))
}

// appendTwoPieces is long enough to fill two frames of the size asked for, and
// for the first of them to be classified.
func appendTwoPieces(b []byte, e wire.Example) []byte {
	e.Size = 2*max(e.Size&^7, 64) - wire.UDPHeader
	return appendPlain(b, e)
}

func inTwoPieces(frame []byte, e wire.Example) [][]byte {
	return wire.Fragments(frame, uint32(e.ID)+e.Count, (len(frame)-transportOffset(frame))/2)
}

// asOtherProtocol takes a protocol number for experiments (RFC 3692).
func asOtherProtocol(frame []byte, _ wire.Example) [][]byte {
	const experimental = 253
	ip := frame[ethernetHeader:]
	if ip[0]>>4 == 6 {
		ip[6] = experimental
		return [][]byte{frame}
	}
	ip[9] = experimental
	sum := uint32(^binary.BigEndian.Uint16(ip[10:])) + experimental - wire.ProtocolUDP
	binary.BigEndian.PutUint16(ip[10:], ^uint16(sum+sum>>16))
	return [][]byte{frame}
}

func withShortLength(frame []byte, _ wire.Example) [][]byte {
	binary.BigEndian.PutUint16(frame[transportOffset(frame)+4:], wire.UDPHeader-1)
	return [][]byte{frame}
}

func transportOffset(frame []byte) int {
	if frame[ethernetHeader]>>4 == 6 {
		return ethernetHeader + wire.IPv6Header
	}
	return ethernetHeader + wire.IPv4Header
}

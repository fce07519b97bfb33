package demo

import (
	"net/netip"

	"classifier/wire"
)

// Scene is one frame of the demo, and what the appliance did with it.
type Scene struct {
	What   string
	Inside bool
	frame  []byte

	Class, Verdict, Rule, Reason string
}

var (
	client = netip.MustParseAddr("192.0.2.10")
	server = netip.MustParseAddr("198.51.100.20")
)

// story returns the frames in the order in which one lcore takes them: all that
// wait on the inside port, then all on the outside.
func story() []Scene {
	const (
		tube  = 0x0011223344556677
		token = 0x123456
	)
	hello := []byte("hello")
	out := func(what string, port uint16, payload, surplus []byte) Scene {
		d := wire.Datagram{Src: netip.AddrPortFrom(client, 50000), Dst: netip.AddrPortFrom(server, port), Payload: payload, Surplus: surplus}
		return Scene{What: what, Inside: true, frame: d.AppendFrame(nil)}
	}
	in := func(what string, from, to uint16, payload []byte) Scene {
		d := wire.Datagram{Src: netip.AddrPortFrom(server, from), Dst: netip.AddrPortFrom(client, to), Payload: payload}
		return Scene{What: what, frame: d.AppendFrame(nil)}
	}
	spud := func(tube uint64, command wire.SPUDCommand) []byte {
		return wire.AppendSPUD(nil, tube, command, wire.SPUDNone)
	}
	umtp := func(command wire.UMTPCommand, group [4]byte, data []byte) []byte {
		return wire.UMTP{Command: command, SrcCookie: 914, DstCookie: 1442, Group: group, Port: 5004, TTL: 15}.Append(data)
	}
	options := wire.AppendOptions(nil, wire.DialectRFC9868, len(hello), wire.Option{Kind: 4, Data: []byte{0x05, 0xc0}})
	tampered := wire.AppendOptions(nil, wire.DialectDraft03, len(hello), wire.Option{Kind: wire.OptionExperiment, Data: []byte{1, 2}})
	tampered[len(tampered)-1]++
	gue := wire.NewMagic(6080)

	return []Scene{
		out("SPUD: open a tube", 1402, spud(tube, wire.SPUDOpen), nil),
		out("PLUS: begin an association", 443, wire.AppendPLUSInitiator(nil, token, 0), nil),
		out("UMTP: join 232.1.2.3", 9000, umtp(wire.UMTPJoinGroup, [4]byte{232, 1, 2, 3}, nil), nil),
		out("UMTP: join the private group 239.255.0.1", 9000, umtp(wire.UMTPJoinGroup, [4]byte{239, 255, 0, 1}, nil), nil),
		out("UDP options: a valid MDS option", 7000, hello, options),
		out("UDP options: FORGED, changed after their checksum", 7000, hello, tampered),

		in("SPUD: acknowledge the tube", 1402, 50000, spud(tube, wire.SPUDAck)),
		in("SPUD: FORGED, right ports and wrong tube ID", 1402, 50000, spud(tube+1, wire.SPUDData)),
		in("SPUD: close the tube", 1402, 50000, spud(tube, wire.SPUDClose)),
		in("SPUD: FORGED, data after the close", 1402, 50000, spud(tube, wire.SPUDData)),
		in("PLUS: respond with the right Indicator", 443, 50000, wire.AppendPLUSResponder(nil, wire.Indicator(token), 0)),
		in("PLUS: FORGED, right ports and wrong Indicator", 443, 50000, wire.AppendPLUSResponder(nil, wire.Indicator(token)^1, 0)),
		in("UMTP: data for the joined group", 9000, 50000, umtp(wire.UMTPData, [4]byte{232, 1, 2, 3}, hello)),
		in("Magic number: GUE, to the gateway's port", 40000, 6080, gue.Append(nil)),
		in("Magic number: FORGED, wrong checksum", 40001, 6080, (gue ^ 1).Append(nil)),
	}
}

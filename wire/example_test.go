package wire_test

import (
	"fmt"
	"net/netip"

	"classifier/wire"
)

// Build a tagged frame with a DNS query, then find its headers and its class.
func Example() {
	frame := wire.Datagram{
		Src:     netip.MustParseAddrPort("192.0.2.1:50000"),
		Dst:     netip.MustParseAddrPort("198.51.100.7:53"),
		Payload: wire.ClassDNS.AppendExample(nil, wire.Example{}),
		VLANs:   []uint16{10},
	}.AppendFrame(nil)

	var p wire.Packet
	p.Parse(frame, len(frame), wire.LinkEthernet)
	src, dst := p.Addrs(frame)
	class := wire.Builtin(p.Payload(frame), p.Size, p.SrcPort, p.DstPort)
	fmt.Printf("VLAN %d, %s to %s, %d bytes of %s\n", p.VLAN, src, dst, p.Size, wire.ClassNames()[class])
	// Output: VLAN 10, 192.0.2.1 to 198.51.100.7, 33 bytes of dns
}

package wire

import "net/netip"

// IP protocol numbers.
const (
	ProtocolICMP   = 1
	ProtocolUDP    = 17
	ProtocolICMPv6 = 58
)

// Header sizes, without options.
const (
	IPv4Header = 20
	IPv6Header = 40
	UDPHeader  = 8
)

const (
	protocolHopByHop = 0
	protocolRouting  = 43
	protocolFragment = 44
	protocolAH       = 51
	protocolDestOpts = 60
	maxExtensions    = 16
)

// Packet is where things are in a frame. Offsets count from the frame's start.
// Sizes are as sent: a snap length may have left fewer bytes.
type Packet struct {
	// Class is ClassUDP for any datagram or its first piece, else ClassNonUDP,
	// ClassMalformed or ClassFragment.
	Class Class

	Tagged    bool
	VLAN      uint16 // the outermost ID
	InnerVLAN uint16 // the second ID, or 0
	Labelled  bool   // behind MPLS
	PPPoE     int    // offset of the PPPoE payload, or 0

	// OtherTag is set behind any other header that switches put in front of IP,
	// such as a VN-Tag or 802.1ah. Those hold directions, sequence numbers or
	// signatures, so the link header is not fit to be copied to another packet.
	OtherTag  bool
	Signed    bool // by MACsec, so that a changed frame would be thrown away
	Encrypted bool // an 802.11 frame whose contents cannot be read

	Version  uint8 // 4 or 6 once the addresses can be read, else 0
	Protocol uint8
	Routed   bool // a source route or a home address may change the checksum's addresses
	IP       int
	L4       int // offset of the transport header, or of a later piece's bytes
	End      int // where the IP length ends the packet

	Fragmented bool
	MaybeUDP   bool // its fragment header names an extension header, so only the first piece knows
	More       bool // other pieces follow this one
	Offset     int  // of this piece in its datagram
	ID         uint32

	HasPorts         bool // the whole UDP header is there
	SrcPort, DstPort uint16
	Size             int // of the UDP payload
}

// Parse reads the outer headers of a frame that was length bytes on the wire.
func (p *Packet) Parse(f []byte, length int, link Link) {
	*p = Packet{Class: ClassNonUDP}
	length = max(length, len(f))
	etherType, ok := p.unwrap(f, link)
	switch etherType {
	case EtherTypeIPv4:
		ok = p.ipv4(f, length)
	case EtherTypeIPv6:
		ok = p.ipv6(f, length)
	}
	switch {
	case !ok && p.Labelled && p.Version == 0 && etherType != etherTypeNone:
		// MPLS does not name its payload. This was a pseudowire whose first
		// nibble only looked like an IP version.
	case !ok, p.Protocol == ProtocolUDP && !p.udp(f):
		p.Class = ClassMalformed
	}
}

func (p *Packet) ipv4(f []byte, length int) bool {
	h := f[p.IP:]
	if len(h) < IPv4Header {
		return length-p.IP >= IPv4Header
	}
	size, total := int(h[0]&0xf)*4, int(be.Uint16(h[2:]))
	if total == 0 { // left by segmentation offload
		total = length - p.IP
	}
	if h[0]>>4 != 4 || size < IPv4Header || total < size || p.IP+total > length {
		return false
	}
	p.Version, p.Protocol, p.L4, p.End = 4, h[9], p.IP+size, p.IP+total
	p.Routed = size > IPv4Header && sourceRouted(h[IPv4Header:min(size, len(h))])
	if flags := be.Uint16(h[6:]); flags&0x3fff != 0 {
		p.Fragmented, p.More = true, flags&0x2000 != 0
		p.Offset, p.ID = int(flags&0x1fff)*8, uint32(be.Uint16(h[4:]))
	}
	return true
}

func sourceRouted(options []byte) bool {
	const nop, loose, strict = 1, 131, 137
	for len(options) >= 2 && options[0] != 0 {
		switch options[0] {
		case loose, strict:
			return true
		case nop:
			options = options[1:]
		default:
			options = options[min(max(2, int(options[1])), len(options)):]
		}
	}
	return false
}

func (p *Packet) ipv6(f []byte, length int) bool {
	h := f[p.IP:]
	if len(h) < IPv6Header {
		return length-p.IP >= IPv6Header
	}
	next, at := h[6], p.IP+IPv6Header
	end := at + int(be.Uint16(h[4:]))
	if end == at { // a jumbogram, or left by segmentation offload
		end = length
	}
	if h[0]>>4 != 6 || end > length {
		return false
	}
	p.Version, p.End = 6, end
	for range maxExtensions + 1 {
		if p.Offset > 0 || !isExtension(next) {
			p.Protocol, p.L4 = next, at
			return true
		}
		if at+8 > end {
			return false
		}
		if at+8 > len(f) { // the snap length hides the rest
			p.Protocol, p.L4 = next, at
			return true
		}
		size := p.extension(next, f[at:at+8])
		if next, at = f[at], at+size; at > end {
			return false
		}
	}
	return false
}

func isExtension(protocol uint8) bool {
	switch protocol {
	case protocolHopByHop, protocolRouting, protocolFragment, protocolAH, protocolDestOpts:
		return true
	}
	return false
}

// extension notes what an IPv6 extension header says, and returns its size.
func (p *Packet) extension(kind uint8, h []byte) int {
	switch kind {
	case protocolFragment:
		// An atomic fragment is a whole datagram (RFC 6946).
		if field := be.Uint16(h[2:]); field&0xfff9 != 0 {
			p.Fragmented, p.More, p.MaybeUDP = true, field&1 != 0, isExtension(h[0])
			p.Offset, p.ID = int(field&0xfff8), be.Uint32(h[4:])
		}
		return 8
	case protocolAH:
		return (int(h[1]) + 2) * 4
	case protocolRouting:
		p.Routed = p.Routed || h[3] > 0
	case protocolDestOpts:
		p.Routed = p.Routed || h[1] >= 2 // room for a home address
	}
	return (int(h[1]) + 1) * 8
}

func (p *Packet) udp(f []byte) bool {
	if p.Offset > 0 {
		p.Class = ClassFragment
		return true
	}
	p.Class = ClassUDP
	room := p.End - p.L4
	if room < UDPHeader {
		return p.Fragmented
	}
	if len(f) < p.L4+UDPHeader {
		return true
	}
	h := f[p.L4:]
	p.HasPorts, p.SrcPort, p.DstPort = true, be.Uint16(h), be.Uint16(h[2:])
	size := int(be.Uint16(h[4:]))
	if size == 0 && room > 0xffff { // too large for the field (RFC 2675 section 4)
		size = room
	}
	if size < UDPHeader || size > room && !p.Fragmented {
		return false
	}
	p.Size = size - UDPHeader
	return true
}

// Addrs returns the source and destination, or zero values if Version is 0.
func (p *Packet) Addrs(f []byte) (src, dst netip.Addr) {
	switch p.Version {
	case 4:
		return netip.AddrFrom4([4]byte(f[p.IP+12:])), netip.AddrFrom4([4]byte(f[p.IP+16:]))
	case 6:
		return netip.AddrFrom16([16]byte(f[p.IP+8:])), netip.AddrFrom16([16]byte(f[p.IP+24:]))
	}
	return src, dst
}

// Payload returns as much of the UDP payload as the frame holds.
func (p *Packet) Payload(f []byte) []byte {
	if !p.HasPorts {
		return nil
	}
	start := p.L4 + UDPHeader
	return f[start:min(start+p.Size, p.End, len(f))]
}

// Surplus returns the bytes between the UDP length and the IP length. It is
// empty unless the frame holds all of them.
func (p *Packet) Surplus(f []byte) Surplus {
	start := p.L4 + UDPHeader + p.Size
	if !p.HasPorts || p.Fragmented || p.End > len(f) || start >= p.End {
		return Surplus{}
	}
	return Surplus{Area: f[start:p.End], PayloadSize: p.Size, UDPChecksum: be.Uint16(f[p.L4+6:])}
}

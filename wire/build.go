package wire

import "net/netip"

const hopLimit = 64

// Datagram is a UDP datagram to write. Both addresses are of one family.
type Datagram struct {
	Src, Dst netip.AddrPort
	Payload  []byte
	Surplus  []byte   // see AppendOptions
	VLANs    []uint16 // outermost first; for AppendFrame
}

// AppendFrame appends the datagram as an Ethernet frame, unpadded. Its MAC
// addresses are locally administered ones made from the IP addresses.
func (d Datagram) AppendFrame(b []byte) []byte {
	for _, addr := range [2]netip.Addr{d.Dst.Addr(), d.Src.Addr()} {
		ip := addr.As16()
		b = append(append(b, 0x02, 0), ip[12:]...)
	}
	for _, id := range d.VLANs {
		b = be.AppendUint16(be.AppendUint16(b, etherTypeVLAN), id)
	}
	etherType := uint16(EtherTypeIPv6)
	if d.Src.Addr().Is4() {
		etherType = EtherTypeIPv4
	}
	return d.AppendIP(be.AppendUint16(b, etherType))
}

// AppendIP appends the datagram from its IP header on, with valid checksums.
func (d Datagram) AppendIP(b []byte) []byte {
	ip, size := len(b), UDPHeader+len(d.Payload)
	b = appendIPHeader(b, d.Src.Addr(), d.Dst.Addr(), ProtocolUDP, size+len(d.Surplus))
	udp := len(b)
	b = be.AppendUint16(be.AppendUint16(b, d.Src.Port()), d.Dst.Port())
	b = append(be.AppendUint16(b, uint16(size)), 0, 0)
	b = append(b, d.Payload...)
	be.PutUint16(b[udp+6:], nonZero(transportChecksum(b[ip:], ProtocolUDP, b[udp:])))
	return append(b, d.Surplus...)
}

func appendIPHeader(b []byte, src, dst netip.Addr, protocol uint8, size int) []byte {
	s, d := src.As16(), dst.As16()
	if !src.Is4() {
		b = be.AppendUint16(append(b, 0x60, 0, 0, 0), uint16(size))
		return append(append(append(b, protocol, hopLimit), s[:]...), d[:]...)
	}
	const dontFragment = 0x40
	ip := len(b)
	b = be.AppendUint16(append(b, 0x45, 0), uint16(IPv4Header+size))
	b = append(b, 0, 0, dontFragment, 0, hopLimit, protocol, 0, 0)
	b = append(append(b, s[12:]...), d[12:]...)
	be.PutUint16(b[ip+10:], ^fold(sum(b[ip:], 0)))
	return b
}

// Fragments splits a frame that AppendFrame made into pieces that carry size
// bytes of the datagram each. Size is a multiple of 8.
func Fragments(frame []byte, id uint32, size int) [][]byte {
	var p Packet
	p.Parse(frame, len(frame), LinkEthernet)
	var pieces [][]byte
	for at := p.L4; at < p.End; at += size {
		data, offset := frame[at:min(at+size, p.End)], uint16(at-p.L4)
		var more uint16
		if at+size < p.End {
			more = 1
		}
		piece := append([]byte(nil), frame[:p.L4]...)
		ip := piece[p.IP:]
		if p.Version == 4 {
			be.PutUint16(ip[2:], uint16(len(ip)+len(data)))
			be.PutUint16(ip[4:], uint16(id))
			be.PutUint16(ip[6:], more<<13|offset/8)
			be.PutUint16(ip[10:], 0)
			be.PutUint16(ip[10:], ^fold(sum(ip, 0)))
		} else {
			be.PutUint16(ip[4:], uint16(8+len(data)))
			ip[6] = protocolFragment
			piece = be.AppendUint32(be.AppendUint16(append(piece, p.Protocol, 0), offset|more), id)
		}
		pieces = append(pieces, append(piece, data...))
	}
	return pieces
}

// SetLinkLengths corrects the lengths in a link header that was copied from
// another frame: that of 802.3, and that of PPPoE, whose payload is at pppoe.
func SetLinkLengths(frame []byte, pppoe int) {
	if be.Uint16(frame[12:]) <= maxEthernetLength {
		be.PutUint16(frame[12:], uint16(len(frame)-ethernetHeaderBytes))
	}
	if pppoe > 0 {
		be.PutUint16(frame[pppoe-2:], uint16(len(frame)-pppoe))
	}
}

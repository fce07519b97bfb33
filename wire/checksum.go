package wire

import "math/bits"

// sum adds b, as big-endian 16-bit words, to a one's-complement sum.
func sum(b []byte, total uint64) uint64 {
	var carry uint64
	for ; len(b) >= 8; b = b[8:] {
		total, carry = bits.Add64(total, be.Uint64(b), carry)
	}
	var tail [8]byte
	copy(tail[:], b)
	total, carry = bits.Add64(total, be.Uint64(tail[:]), carry)
	total, carry = bits.Add64(total, 0, carry)
	return total + carry
}

func fold(total uint64) uint16 {
	total = total>>32 + total&0xffffffff
	total = total>>16 + total&0xffff
	total = total>>16 + total&0xffff
	return uint16(total>>16 + total)
}

// nonZero sends a computed 0 as ffff, where 0 would mean "no checksum".
func nonZero(checksum uint16) uint16 {
	if checksum == 0 {
		return 0xffff
	}
	return checksum
}

// transportChecksum covers a segment and the pseudo-header of the IP header ip.
func transportChecksum(ip []byte, protocol uint8, segment []byte) uint16 {
	addrs := ip[12:20]
	if ip[0]>>4 == 6 {
		addrs = ip[8:40]
	}
	return ^fold(sum(segment, sum(addrs, uint64(protocol)+uint64(len(segment)))))
}

// BadIPChecksum reports whether an IPv4 header is there and fails its checksum.
func (p *Packet) BadIPChecksum(f []byte) bool {
	return p.Version == 4 && p.L4 <= len(f) && fold(sum(f[p.IP:p.L4], 0)) != 0xffff
}

// BadUDPChecksum reports whether the datagram fails its checksum. One that
// cannot be verified (absent, fragmented, cut short, source-routed) does not.
// An absent one is allowed over IPv6 too, as tunnels use it (RFC 6935).
func (p *Packet) BadUDPChecksum(f []byte) bool {
	end := p.L4 + UDPHeader + p.Size
	if !p.HasPorts || p.Fragmented || p.Routed || end > len(f) || be.Uint16(f[p.L4+6:]) == 0 {
		return false
	}
	return transportChecksum(f[p.IP:], ProtocolUDP, f[p.L4:end]) != 0
}

// SetDSCP rewrites the DSCP of the IP header ip and keeps its ECN bits. An IPv4
// checksum is adjusted (RFC 1624), so that a wrong one stays wrong.
func SetDSCP(ip []byte, dscp uint8) {
	old := be.Uint16(ip)
	if ip[0]>>4 == 6 {
		be.PutUint16(ip, old&0xf03f|uint16(dscp)<<6)
		return
	}
	marked := old&0xff03 | uint16(dscp)<<2
	be.PutUint16(ip, marked)
	be.PutUint16(ip[10:], ^fold(uint64(^be.Uint16(ip[10:]))+uint64(^old)+uint64(marked)))
}

// Congested reports whether the IP header ip has the CE mark (RFC 3168).
func Congested(ip []byte) bool {
	if ip[0]>>4 == 6 {
		return ip[1]>>4&3 == 3
	}
	return ip[1]&3 == 3
}

package wire

import "net/netip"

const (
	icmpHeader = 8
	// The most that an error may quote (RFC 1812 section 4.3.2.3, RFC 4443 section 2.4).
	maxQuote4 = 576 - IPv4Header - icmpHeader
	maxQuote6 = 1280 - IPv6Header - icmpHeader
)

// ICMPError is an ICMP or ICMPv6 error message: type, code, checksum, four
// bytes that depend on the type, and the start of the packet that caused it.
type ICMPError []byte

// ICMPError returns the error message that the frame carries, or nil.
func (p *Packet) ICMPError(f []byte) ICMPError {
	end := min(p.End, len(f))
	if p.Class != ClassNonUDP || p.Fragmented || p.L4+icmpHeader > end {
		return nil
	}
	switch kind := f[p.L4]; {
	case p.Version == 4 && p.Protocol == ProtocolICMP && (kind == 3 || kind == 11 || kind == 12),
		p.Version == 6 && p.Protocol == ProtocolICMPv6 && kind < 128:
		return f[p.L4:end]
	}
	return nil
}

// Type returns the message's type.
func (m ICMPError) Type() uint8 { return m[0] }

// Code returns the message's code.
func (m ICMPError) Code() uint8 { return m[1] }

// Quoted parses the quoted packet into p, and returns its bytes.
func (m ICMPError) Quoted(p *Packet) []byte {
	quote := m[icmpHeader:]
	p.Parse(quote, IPv6Header+0xffff, LinkRaw)
	return quote
}

// AppendProhibited appends an IP packet that tells dst that packet, given from
// its IP header on, was administratively prohibited.
func AppendProhibited(b []byte, src, dst netip.Addr, packet []byte) []byte {
	protocol, kind, code, limit := uint8(ProtocolICMPv6), byte(1), byte(1), maxQuote6
	if src.Is4() {
		protocol, kind, code, limit = ProtocolICMP, 3, 13, maxQuote4
	}
	packet = packet[:min(len(packet), limit)]
	ip := len(b)
	b = appendIPHeader(b, src, dst, protocol, icmpHeader+len(packet))
	at := len(b)
	b = append(append(b, kind, code, 0, 0, 0, 0, 0, 0), packet...)
	checksum := ^fold(sum(b[at:], 0))
	if !src.Is4() {
		checksum = transportChecksum(b[ip:], protocol, b[at:])
	}
	be.PutUint16(b[at+2:], checksum)
	return b
}

package wire

// Generic UDP Encapsulation (draft-ietf-intarea-gue sections 3.1 and 4):
//
//	variant 0: 00 C words of fields (5 bits) | protocol or control type | flags (2) | fields
//	variant 1: a bare IP packet, whose version starts with the bits 01
const (
	gueHeader = 4

	protocolIPv4 = 4
	protocolIPv6 = 41
)

func isGUE(p []byte, size int) bool {
	const control, experimental = 0x20, 255
	header := gueHeader + 4*int(p[0]&0x1f)
	switch {
	case p[0]>>6 != 0:
		return isInnerIP(p, 0, size)
	case header > size, header == gueHeader && be.Uint16(p[2:]) != 0: // every flag has a field
		return false
	case p[0]&control != 0:
		return p[1] <= 1 || p[1] == experimental
	}
	switch p[1] {
	case protocolIPv4, protocolIPv6:
		return isInnerIP(p, header, size)
	case ProtocolICMP, 6, ProtocolUDP, 33, 47, 50, protocolAH, ProtocolICMPv6, 59, 97, 115, 132, 137, 143:
		// TCP, DCCP, GRE, ESP, nothing, EtherIP, L2TP, SCTP, MPLS, Ethernet
		return true
	}
	return false
}

// isInnerIP reports whether an IP packet that fits the payload starts at p[at],
// as far as p goes. Offload leaves a length of 0.
func isInnerIP(p []byte, at, size int) bool {
	room := size - at
	if at+6 > len(p) {
		return room >= IPv4Header && at > 0
	}
	switch ip := p[at:]; ip[0] >> 4 {
	case 4:
		return room >= IPv4Header && ip[0]&0xf >= 5 && int(be.Uint16(ip[2:])) <= room
	case 6:
		return IPv6Header+int(be.Uint16(ip[4:])) <= room
	}
	return false
}

func appendGUE(b []byte, e Example) []byte {
	return e.appendInnerIP(append(b, 0, protocolIPv4, 0, 0), gueHeader)
}

package wire

// VXLAN (RFC 7348 section 5) and its generic protocol extension
// (draft-ietf-nvo3-vxlan-gpe section 3.1):
//
//	VXLAN: G R R R I R R R   | group policy, or reserved (3) | VNI (3) | reserved
//	GPE:   R R version I P B O | reserved (2) | next protocol | VNI (3) | reserved
const (
	vxlanHeader      = 8
	vxlanGroupPolicy = 0x80
	vxlanValidVNI    = 0x08
	vxlanHasProtocol = 0x04
)

// isVXLAN ignores reserved bits, as a receiver must, and vendors use them. Where
// any is set, the one flag is too little to go by, so the frame must look real.
func isVXLAN(p []byte, size int) bool {
	if len(p) < vxlanHeader || size < vxlanHeader+ethernetHeaderBytes || p[0]&vxlanValidVNI == 0 {
		return false
	}
	return p[0]&^vxlanGroupPolicy == vxlanValidVNI && p[7] == 0 || isInnerFrame(p, vxlanHeader, size)
}

func isVXLANGPE(p []byte, size int) bool {
	const version, nextEthernet, lastAssigned, firstExperimental = 0x30, 3, 5, 0x7e
	if len(p) < vxlanHeader || size == vxlanHeader || p[0]&(version|vxlanValidVNI) != vxlanValidVNI {
		return false
	}
	next := p[3]
	if p[0]&vxlanHasProtocol == 0 {
		if next != 0 {
			return isInnerFrame(p, vxlanHeader, size)
		}
		next = nextEthernet
	}
	return next != 0 && next <= lastAssigned || next >= firstExperimental && p[0]>>6|p[1]|p[2]|p[7] == 0
}

// isInnerFrame reports whether an Ethernet frame of a common type starts at p[at].
// One that was cut off in its header counts.
func isInnerFrame(p []byte, at, size int) bool {
	const arp, reverseARP, slow, lldp, ptp, cfm, pppoeDiscovery, eapol = 0x0806, 0x8035, 0x8809, 0x88cc, 0x88f7, 0x8902, 0x8863, 0x888e
	body := at + ethernetHeaderBytes
	if body > len(p) {
		return body <= size
	}
	switch etherType := be.Uint16(p[at+12:]); etherType {
	case EtherTypeIPv4, EtherTypeIPv6, etherTypeMPLS, etherTypeMPLSMulti, etherTypePPPoE, etherTypeMACsec,
		arp, reverseARP, slow, lldp, ptp, cfm, pppoeDiscovery, eapol:
		return true
	default: // LLC mostly goes from a service to the same one
		return isVLANTag(etherType) || etherType <= maxEthernetLength && body+2 <= len(p) && p[body] == p[body+1] && p[body] != 0 && body+int(etherType) <= size
	}
}

func appendVXLAN(b []byte, e Example) []byte {
	b = be.AppendUint32(append(b, vxlanValidVNI, 0, 0, 0), uint32(e.ID)<<8)
	return e.appendInnerFrame(b, vxlanHeader)
}

func appendVXLANGPE(b []byte, e Example) []byte {
	const nextIPv4 = 1
	b = be.AppendUint32(append(b, vxlanValidVNI|vxlanHasProtocol, 0, 0, nextIPv4), uint32(e.ID)<<8)
	return e.appendInnerIP(b, vxlanHeader)
}

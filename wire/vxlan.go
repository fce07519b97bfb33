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

func isVXLAN(p []byte, size int) bool {
	return len(p) >= vxlanHeader && size >= vxlanHeader+ethernetHeaderBytes &&
		p[0]&^vxlanGroupPolicy == vxlanValidVNI && p[7] == 0
}

func isVXLANGPE(p []byte, size int) bool {
	const lastAssigned, firstExperimental = 5, 0x7e
	if len(p) < vxlanHeader || size == vxlanHeader || p[0]&0xf8 != vxlanValidVNI || p[1]|p[2]|p[7] != 0 {
		return false
	}
	if p[0]&vxlanHasProtocol == 0 { // Ethernet follows
		return p[3] == 0
	}
	return p[3] != 0 && p[3] <= lastAssigned || p[3] >= firstExperimental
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

package wire

// GTP-U (3GPP TS 29.281 section 5.1):
//
//	version (3 bits) PT spare E S PN | message type | length of what follows the TEID (2) | TEID (4)
const (
	gtpHeader   = 8
	gtpVersion1 = 0x30 // with PT, which tells it from GTP'
	gtpData     = 255
)

func isGTPU(p []byte, size int) bool {
	const optionalFields = 0x07
	length := int(be.Uint16(p[2:]))
	if p[0]&0xf0 != gtpVersion1 || gtpHeader+length > size || p[0]&optionalFields != 0 && length < 4 {
		return false
	}
	switch p[1] {
	case 1, 2, 26, 31, 253, 254, gtpData: // echoes, error, supported extensions, status, end marker
		return true
	}
	return false
}

func appendGTPU(b []byte, e Example) []byte {
	b = be.AppendUint16(append(b, gtpVersion1, gtpData), uint16(e.innerSize(gtpHeader)))
	return e.appendInnerIP(be.AppendUint32(b, uint32(e.ID)|1), gtpHeader)
}

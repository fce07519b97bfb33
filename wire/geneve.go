package wire

// Geneve (RFC 8926 section 3.4):
//
//	version (2 bits) words of options (6 bits) | O C reserved (6 bits) | EtherType (2) | VNI (3) | reserved
const (
	geneveHeader   = 8
	leastEtherType = 0x0600
)

func isGeneve(p []byte, size int) bool {
	const control, bridging = 0x80, 0x6558 // a control message may carry nothing, and name no type
	if len(p) < geneveHeader || p[0]>>6 != 0 || geneveHeader+4*int(p[0]) > size {
		return false
	}
	etherType := be.Uint16(p[2:])
	if p[1]&0x3f|p[7] != 0 { // A receiver ignores reserved bits, but then only a usual type is evidence enough.
		return etherType == bridging || etherType == EtherTypeIPv4 || etherType == EtherTypeIPv6
	}
	return etherType >= leastEtherType || p[1]&control != 0
}

func appendGeneve(b []byte, e Example) []byte {
	const bridging = 0x6558
	b = be.AppendUint32(be.AppendUint32(b, bridging), uint32(e.ID)<<8)
	return e.appendInnerFrame(b, geneveHeader)
}

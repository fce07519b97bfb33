package wire

// Geneve (RFC 8926 section 3.4):
//
//	version (2 bits) words of options (6 bits) | O C reserved (6 bits) | EtherType (2) | VNI (3) | reserved
const (
	geneveHeader   = 8
	leastEtherType = 0x0600
)

func isGeneve(p []byte, size int) bool {
	const control = 0x80 // such a message may carry nothing, and name no type
	return len(p) >= geneveHeader && p[0]>>6 == 0 && p[1]&0x3f == 0 && p[7] == 0 &&
		geneveHeader+4*int(p[0]) <= size && (be.Uint16(p[2:]) >= leastEtherType || p[1]&control != 0)
}

func appendGeneve(b []byte, e Example) []byte {
	const bridging = 0x6558
	b = be.AppendUint32(be.AppendUint32(b, bridging), uint32(e.ID)<<8)
	return e.appendInnerFrame(b, geneveHeader)
}

package wire

// MPLS in UDP (RFC 7510 section 3) is a stack of labels, then what they carry:
//
//	label (20 bits) traffic class (3 bits) bottom of stack | TTL
const (
	mplsLabel  = 4
	mplsBottom = 1
)

// isMPLS goes by what follows the stack, since any four bytes are a label: an IP
// packet, a pseudowire's control word (RFC 4385), or an Ethernet frame.
func isMPLS(p []byte, size int) bool {
	at := mplsLabel
	for ; p[at-2]&mplsBottom == 0; at += mplsLabel {
		if at+mplsLabel > len(p) || at == maxEncapsulations*mplsLabel {
			return false
		}
	}
	if isInnerIP(p, at, size) || at+4 <= len(p) && (p[at] == 0 || p[at] == 0x10) && p[at+1] == 0 {
		return true
	}
	if at+ethernetHeaderBytes > len(p) {
		return false
	}
	const arp = 0x0806
	etherType := be.Uint16(p[at+12:])
	return etherType == EtherTypeIPv4 || etherType == EtherTypeIPv6 || etherType == arp || etherType == etherTypeVLAN
}

func appendMPLS(b []byte, e Example) []byte {
	label := 16 + uint32(e.ID)%1000
	return e.appendInnerIP(be.AppendUint32(b, label<<12|mplsBottom<<8|hopLimit), mplsLabel)
}

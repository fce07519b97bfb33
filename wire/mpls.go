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
	return isInnerIP(p, at, size) || at+4 <= len(p) && isControlWord(p[at:], size-at) || isInnerFrame(p, at, size)
}

// isControlWord tells the word that starts a pseudowire's packet or its associated
// channel's (RFC 4385 sections 3 and 5). Only a packet under 64 bytes has a length.
//
//	0000 flags (4 bits) | fragmentation (2 bits) length (6 bits) | sequence number (2)
//	0001 version 0 | reserved | channel type (2)
func isControlWord(p []byte, size int) bool {
	const channel, mostPadded = 0x10, 64 + 4
	length := int(p[1] & 0x3f)
	return p[0] == channel || p[0]>>4 == 0 && (length == 0 || length <= size && size <= mostPadded)
}

func appendMPLS(b []byte, e Example) []byte {
	label := 16 + uint32(e.ID)%1000
	return e.appendInnerIP(be.AppendUint32(b, label<<12|mplsBottom<<8|hopLimit), mplsLabel)
}

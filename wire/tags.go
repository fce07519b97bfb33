package wire

// EtherTypes of the two network layers.
const (
	EtherTypeIPv4 = 0x0800
	EtherTypeIPv6 = 0x86dd
)

const (
	etherTypeNone      = 0
	etherTypeEncrypted = 0xffff // reserved by the IEEE, so it can stand for one that is hidden
	etherTypeVLAN      = 0x8100
	etherTypeQinQ      = 0x88a8
	etherTypeMPLS      = 0x8847
	etherTypeMPLSMulti = 0x8848
	etherTypePPPoE     = 0x8864
	etherTypeJumboLLC  = 0x8870
	etherTypeMACsec    = 0x88e5

	maxEthernetLength   = 1500 // a type field up to this is an 802.3 length
	maxEncapsulations   = 24   // tags, MPLS labels and PPPoE headers together
	pppoeSessionHeader  = 6
	snapHeaderWithType  = 8
	ethernetHeaderBytes = 14
)

func isVLANTag(etherType uint16) bool {
	// The last three are what switches used for an outer tag before 802.1ad.
	return etherType == etherTypeVLAN || etherType == etherTypeQinQ || etherType == 0x9100 || etherType == 0x9200 || etherType == 0x9300
}

// startsSNAP reports whether an LLC header leads to an EtherType, in the form of
// RFC 1042 or in that of 802.1H.
func startsSNAP(b []byte) bool {
	return len(b) >= snapHeaderWithType && be.Uint32(b) == 0xaaaa0300 && b[4] == 0 && (b[5] == 0 || b[5] == 0xf8)
}

// unwrap steps over tags, labels and PPPoE to the network layer. It fails on a
// stack too deep to read, which must not pass as non-UDP.
func (p *Packet) unwrap(f []byte, link Link) (etherType uint16, ok bool) {
	at := ethernetHeaderBytes
	if link == LinkEthernet && len(f) >= at {
		etherType = be.Uint16(f[12:])
	} else {
		etherType, at = linkHeader(f, link)
		p.Encrypted = etherType == etherTypeEncrypted
	}
	vlans := 0
	for range maxEncapsulations + 1 {
		rest := f[at:]
		switch {
		case etherType == EtherTypeIPv4, etherType == EtherTypeIPv6, etherType == etherTypeNone, len(rest) < 4:
			p.IP = at
			return etherType, true
		case isVLANTag(etherType):
			switch vlans++; vlans {
			case 1:
				p.Tagged, p.VLAN = true, be.Uint16(rest)&0xfff
			case 2:
				p.InnerVLAN = be.Uint16(rest) & 0xfff
			}
			etherType, at = be.Uint16(rest[2:]), at+4
		case etherType == etherTypeMPLS, etherType == etherTypeMPLSMulti:
			p.Labelled = true
			if at += 4; rest[2]&1 == 1 {
				etherType = byVersion(rest[4:])
			}
		case etherType == etherTypePPPoE && len(rest) >= pppoeSessionHeader:
			p.PPPoE = at + pppoeSessionHeader
			etherType, at = pppProtocol(f, p.PPPoE)
		case (etherType <= maxEthernetLength || etherType == etherTypeJumboLLC) && startsSNAP(rest):
			etherType, at = be.Uint16(rest[6:]), at+snapHeaderWithType
		default:
			next, size := otherTag(etherType, rest)
			if size == 0 {
				p.IP = at
				return etherType, true
			}
			p.OtherTag, p.Signed = true, p.Signed || etherType == etherTypeMACsec
			etherType, at = next, at+size
		}
	}
	return etherTypeNone, false
}

// otherTag reads a header, other than a VLAN tag, that a switch may put in front
// of IP. It takes the four or more bytes behind the header's EtherType, and returns
// the next EtherType and where that one's payload starts, or zeros.
func otherTag(etherType uint16, b []byte) (next uint16, size int) {
	const addresses = 12 // of a frame inside the frame
	switch etherType {
	case 0x22e9: // congestion notification (802.1Qau)
		size = 2
	case 0x8926, 0xf1c1, 0x892f: // Cisco's VN-Tag, redundancy (802.1CB), HSR (IEC 62439-3)
		size = 4
	case 0x893f: // a port extender's E-tag (802.1BR)
		size = 6
	case 0x8909: // Cisco metadata: a version, a count of words, and those words
		size = 2 + 4*max(int(b[1]), 1)
	case 0xd28b: // Arista's timestamp, of 64 or 48 bits
		if size = 4 + 8; b[3] == 0x20 {
			size = 4 + 6
		}
	case etherTypeMACsec: // 802.1AE, which may sign a frame and leave it in the clear
		const hasChannel, encryptedOrChanged = 0x20, 0x0c
		if b[0]&encryptedOrChanged != 0 {
			return etherTypeNone, 0
		}
		if size = 6; b[0]&hasChannel != 0 {
			size += 8
		}
	case 0x88e7: // provider backbone bridging (802.1ah)
		size = 4 + addresses
	case 0x8903: // Cisco FabricPath
		size = 2 + addresses
	case 0x22f3: // TRILL (RFC 6325 section 3.2), with its words of options
		size = 6 + 4*int(be.Uint16(b)>>6&0x1f) + addresses
	case 0x894f: // the network service header (RFC 8300 section 2.2), which numbers what follows
		if size = 4 * int(b[1]&0x3f); size < 8 || size > len(b) {
			return etherTypeNone, 0
		}
		switch b[3] {
		case 1:
			return EtherTypeIPv4, size
		case 2:
			return EtherTypeIPv6, size
		case 3:
			size += addresses
		case 4:
			return etherType, size
		case 5:
			return etherTypeMPLS, size
		default:
			return etherTypeNone, 0
		}
	}
	if size == 0 || size+2 > len(b) {
		return etherTypeNone, 0
	}
	return be.Uint16(b[size:]), size + 2
}

package wire

// Link is a frame's link layer, numbered as in pcap files.
type Link uint16

// The link layers that Packet.Parse reads.
const (
	LinkNull             Link = 0 // BSD loopback, in the capturing host's byte order
	LinkEthernet         Link = 1
	LinkPPP              Link = 9
	LinkPPPSerial        Link = 50
	LinkPPPoE            Link = 51
	LinkRaw              Link = 101
	LinkLoop             Link = 108
	LinkCooked           Link = 113
	LinkPPI              Link = 192
	LinkPPPWithDirection Link = 204
	LinkIPv4             Link = 228
	LinkIPv6             Link = 229
	LinkCooked2          Link = 276
)

// LinkWiFi is IEEE 802.11, which Packet.Parse reads where PPI carries it.
const LinkWiFi Link = 105

// Known reports whether Packet.Parse reads this link layer.
func (l Link) Known() bool {
	switch l {
	case LinkNull, LinkEthernet, LinkPPP, LinkPPPSerial, LinkPPPoE, LinkRaw, LinkLoop, LinkCooked,
		LinkPPI, LinkPPPWithDirection, LinkIPv4, LinkIPv6, LinkCooked2:
		return true
	}
	return false
}

// EtherTypes of the two network layers.
const (
	EtherTypeIPv4 = 0x0800
	EtherTypeIPv6 = 0x86dd
)

const (
	etherTypeNone       = 0
	etherTypeVLAN       = 0x8100
	etherTypeQinQ       = 0x88a8
	etherTypeOldQinQ    = 0x9100
	etherTypeMPLS       = 0x8847
	etherTypeMPLSMulti  = 0x8848
	etherTypePPPoE      = 0x8864
	maxEthernetLength   = 1500 // a type field up to this is an 802.3 length
	maxEncapsulations   = 24   // VLAN tags, MPLS labels and PPPoE headers together
	pppoeSessionHeader  = 6
	snapHeaderWithType  = 8
	ethernetHeaderBytes = 14
)

// linkHeader returns the EtherType of what follows the link header, and where.
func linkHeader(f []byte, link Link) (etherType uint16, at int) {
	switch {
	case link == LinkEthernet && len(f) >= ethernetHeaderBytes:
		return be.Uint16(f[12:]), ethernetHeaderBytes
	case link == LinkCooked && len(f) >= 16:
		return be.Uint16(f[14:]), 16
	case link == LinkCooked2 && len(f) >= 20:
		return be.Uint16(f), 20
	case link == LinkRaw, link == LinkIPv4, link == LinkIPv6:
		return byVersion(f), 0
	case (link == LinkNull || link == LinkLoop) && len(f) >= 4:
		// The family is one byte wide, at either end of the word.
		switch f[0] | f[3] {
		case 2:
			return EtherTypeIPv4, 4
		case 10, 23, 24, 28, 30: // Linux, Windows, NetBSD, FreeBSD, macOS
			return EtherTypeIPv6, 4
		}
	case link == LinkPPPSerial && len(f) >= 4 && f[0]&0x7f == 0x0f: // Cisco's HDLC framing
		return be.Uint16(f[2:]), 4
	case link == LinkPPP, link == LinkPPPSerial, link == LinkPPPWithDirection && len(f) > 0:
		if link == LinkPPPWithDirection {
			at++
		}
		if len(f) >= at+2 && f[at] == 0xff && f[at+1] == 0x03 {
			at += 2
		}
		return pppProtocol(f, at)
	case link == LinkPPPoE:
		return etherTypePPPoE, 0
	case link == LinkPPI && len(f) >= 8:
		size, inner := int(f[2])|int(f[3])<<8, Link(f[4])|Link(f[5])<<8
		if size >= 8 && size <= len(f) && inner != LinkPPI {
			if inner == LinkWiFi {
				etherType, at = wifiHeader(f[size:])
			} else {
				etherType, at = linkHeader(f[size:], inner)
			}
			return etherType, size + at
		}
	}
	return etherTypeNone, 0
}

// wifiHeader steps over the header of an 802.11 data frame that is in the clear.
// LLC follows it, as it does an 802.3 length.
func wifiHeader(f []byte) (etherType uint16, at int) {
	const data, qos, fourAddresses, protected, htControl = 0x08, 0x80, 0x03, 0x40, 0x80
	if at = 24; len(f) < at || f[0]&0x0f != data || f[1]&protected != 0 {
		return etherTypeNone, 0
	}
	if f[1]&fourAddresses == fourAddresses {
		at += 6
	}
	if f[0]&qos != 0 {
		if at += 2; f[1]&htControl != 0 {
			at += 4
		}
	}
	return maxEthernetLength, min(at, len(f))
}

func byVersion(ip []byte) uint16 {
	if len(ip) > 0 {
		switch ip[0] >> 4 {
		case 4:
			return EtherTypeIPv4
		case 6:
			return EtherTypeIPv6
		}
	}
	return etherTypeNone
}

// pppProtocol reads a PPP protocol field, which is one byte if that is odd.
func pppProtocol(f []byte, at int) (etherType uint16, next int) {
	var protocol uint16
	switch {
	case at < len(f) && f[at]&1 == 1:
		protocol, next = uint16(f[at]), at+1
	case at+2 <= len(f):
		protocol, next = be.Uint16(f[at:]), at+2
	}
	switch protocol {
	case 0x0021:
		return EtherTypeIPv4, next
	case 0x0057:
		return EtherTypeIPv6, next
	case 0x0281, 0x0283:
		return etherTypeMPLS, next
	}
	return etherTypeNone, next
}

// unwrap steps over tags, labels and PPPoE to the network layer. It fails on a
// stack too deep to read, which must not pass as non-UDP.
func (p *Packet) unwrap(f []byte, link Link) (etherType uint16, ok bool) {
	etherType, at := linkHeader(f, link)
	tags := 0
	for range maxEncapsulations + 1 {
		rest := f[at:]
		switch {
		case len(rest) >= 4 && (etherType == etherTypeVLAN || etherType == etherTypeQinQ || etherType == etherTypeOldQinQ):
			switch tags++; tags {
			case 1:
				p.Tagged, p.VLAN = true, be.Uint16(rest)&0xfff
			case 2:
				p.InnerVLAN = be.Uint16(rest) & 0xfff
			}
			etherType, at = be.Uint16(rest[2:]), at+4
		case len(rest) >= 4 && (etherType == etherTypeMPLS || etherType == etherTypeMPLSMulti):
			p.Labelled = true
			if at += 4; rest[2]&1 == 1 {
				etherType = byVersion(rest[4:])
			}
		case len(rest) >= pppoeSessionHeader && etherType == etherTypePPPoE:
			p.PPPoE = at + pppoeSessionHeader
			etherType, at = pppProtocol(f, p.PPPoE)
		case len(rest) >= snapHeaderWithType && etherType != etherTypeNone && etherType <= maxEthernetLength &&
			string(rest[:6]) == "\xaa\xaa\x03\x00\x00\x00":
			etherType, at = be.Uint16(rest[6:]), at+snapHeaderWithType
		default:
			p.IP = at
			return etherType, true
		}
	}
	return etherTypeNone, false
}

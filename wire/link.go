package wire

import "encoding/binary"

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
	LinkCiscoHDLC        Link = 104
	LinkWiFi             Link = 105 // IEEE 802.11
	LinkLoop             Link = 108
	LinkCooked           Link = 113
	LinkPrism            Link = 119
	LinkRadiotap         Link = 127
	LinkAVS              Link = 163
	LinkPPI              Link = 192
	LinkPPPWithDirection Link = 204
	LinkIPv4             Link = 228
	LinkIPv6             Link = 229
	LinkNFLOG            Link = 239
	LinkPKTAP            Link = 258
	LinkCooked2          Link = 276
)

// Known reports whether Packet.Parse reads this link layer.
func (l Link) Known() bool {
	switch l {
	case LinkNull, LinkEthernet, LinkPPP, LinkPPPSerial, LinkPPPoE, LinkRaw, LinkCiscoHDLC, LinkWiFi, LinkLoop, LinkCooked,
		LinkPrism, LinkRadiotap, LinkAVS, LinkPPI, LinkPPPWithDirection, LinkIPv4, LinkIPv6, LinkNFLOG, LinkPKTAP, LinkCooked2:
		return true
	}
	return false
}

// Inner steps over a header that the capturing host has put in front of a frame,
// and returns the frame's own link layer and where it starts. If there is no such
// header, or it is damaged, it returns l and 0.
func (l Link) Inner(f []byte) (inner Link, at int) {
	const leastHeader, avsMagic, pktapRaw = 8, 0x8021, 12
	if len(f) < leastHeader {
		return l, 0
	}
	le := binary.LittleEndian
	switch inner = LinkWiFi; {
	case l == LinkPPI:
		inner, at = Link(le.Uint16(f[4:])), int(le.Uint16(f[2:]))
	case l == LinkRadiotap:
		at = int(le.Uint16(f[2:]))
	case l == LinkAVS, l == LinkPrism && be.Uint16(f) == avsMagic:
		at = int(be.Uint16(f[6:]))
	case l == LinkPrism:
		at = 144
	case l == LinkPKTAP && len(f) >= 12:
		if inner, at = Link(le.Uint16(f[8:])), int(le.Uint16(f)); inner == pktapRaw {
			inner = LinkRaw
		}
	}
	if at < leastHeader || at > len(f) {
		return l, 0
	}
	return inner, at
}

// linkHeader returns the EtherType of what follows the link header, and where.
func linkHeader(f []byte, link Link) (etherType uint16, at int) {
	link, start := link.Inner(f)
	link, more := link.Inner(f[start:]) // PPI and PKTAP may hold radiotap
	etherType, at = frameHeader(f[start+more:], link)
	return etherType, start + more + at
}

func frameHeader(f []byte, link Link) (etherType uint16, at int) {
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
	case len(f) >= 4 && (link == LinkCiscoHDLC || link == LinkPPPSerial && f[0]&0x7f == 0x0f):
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
	case link == LinkWiFi:
		return wifiHeader(f)
	case link == LinkNFLOG:
		return nflogHeader(f)
	}
	return etherTypeNone, 0
}

// wifiHeader steps over the header of an 802.11 data frame. LLC follows it, as it
// does an 802.3 length. Of an aggregate (A-MSDU), the first packet is read.
func wifiHeader(f []byte) (etherType uint16, at int) {
	const (
		data, noBody, qos                                  = 0x08, 0x40, 0x80       // in the first byte
		fourAddresses, moreFragments, protected, htControl = 0x03, 0x04, 0x40, 0x80 // in the second
		aggregate, meshHeader                              = 0x80, 6
	)
	switch at = 24; {
	case len(f) < at, f[0]&(0x0f|noBody) != data, f[1]&moreFragments != 0:
		return etherTypeNone, 0
	case f[1]&protected != 0:
		return etherTypeEncrypted, 0
	case f[1]&fourAddresses == fourAddresses:
		at += 6
	}
	subframe := 0
	if f[0]&qos != 0 {
		if at < len(f) && f[at]&aggregate != 0 {
			subframe = ethernetHeaderBytes
		}
		if at += 2; f[1]&htControl != 0 {
			at += 4
		}
	}
	// Some drivers pad the header to a multiple of four bytes, and a mesh adds a
	// header of its own. Not every capture says so, so look for LLC in each place.
	for _, body := range [2]int{at + subframe, (at+3)&^3 + subframe} {
		if body >= len(f) {
			break
		}
		if f[body] <= 2 && f[0]&qos != 0 { // a mesh's flags, which count its extra addresses
			body += meshHeader + 6*int(f[body])
		}
		if body < len(f) && startsSNAP(f[body:]) {
			return maxEthernetLength, body
		}
	}
	return etherTypeNone, 0
}

// nflogHeader finds the IP packet among the attributes that Linux's netfilter logs:
//
//	family | version | group (2) | attributes, each: length (2) | type (2) | value, padded to four bytes
func nflogHeader(f []byte) (etherType uint16, at int) {
	const header, payload, mostAttributes = 4, 9, 32
	at = header
	for i := 0; i < mostAttributes && at+header <= len(f); i++ {
		// The byte order is the capturing host's. Every type is from 1 to 63, and
		// may have flags in its top two bits.
		size, kind := be.Uint16(f[at:]), f[at+3]
		if f[at+2]&0x3f != 0 {
			size, kind = binary.LittleEndian.Uint16(f[at:]), f[at+2]
		}
		if kind == payload {
			return byVersion(f[at+header:]), at + header
		}
		at += max(int(size)+3, header) &^ 3
	}
	return etherTypeNone, 0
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

package app

import "classifier/wire"

// DHCP (RFC 2131 section 2), and BOOTP before it, which may lack the cookie:
//
//	op | hardware type | address length | hops | XID (4) | ... | cookie, at 236 | options
const (
	dhcpCookieAt = 236
	dhcpCookie   = "\x63\x82\x53\x63"
)

var dhcpStarts = []start{{first: oneOf(1, 2), second: oneOf(1)}}

func tellDHCP(p []byte, size int, c clues) finding {
	const request, reply, ethernet, mostHops = 1, 2, "\x01\x06", 16
	if len(p) < 4 || size < dhcpCookieAt || p[0] != request && p[0] != reply {
		return finding{}
	}
	ok := has(p, dhcpCookieAt, dhcpCookie) || c.onPort() && has(p, 1, ethernet) && p[3] <= mostHops
	return namedIf(ok, DHCP, responseIf(p[0] == reply))
}

// appendDHCP renews a lease.
func appendDHCP(b []byte, e wire.Example) []byte {
	const leastBOOTP, request, ack = 300, 3, 5
	first := len(b)
	b = appendZeros(be.AppendUint32(append(b, pick[byte](e, 1, 2), 1, 6, 0), transaction(e)), 4)
	b = append(appendZeros(append(b, sampleClient+pick(e, "\x00\x00\x00\x00", sampleClient)...), 8), sampleMAC...)
	b = append(appendZeros(b, first+dhcpCookieAt-len(b)), dhcpCookie...)
	b = append(b, 53, 1, pick[byte](e, request, ack), 0xff)
	return appendZeros(b, first+leastBOOTP-len(b))
}

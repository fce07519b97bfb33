package app

import "classifier/wire"

// Kerberos 5 (RFC 4120 section 5), its password service (RFC 3244) and Kerberos 4:
//
//	[APPLICATION type] SEQUENCE { [0 or 1] 5, ... }
//	length (2) | version, 0001 or ff80 | length of the AP message (2) | AP-REQ, AP-REP or KRB-ERROR
//	04 | type (7 bits), byte order | name 00 ...
const (
	kpasswdPort = 464

	kerberosASRequest  = 0x6a
	kerberosTGSRequest = 0x6c
	kerberosAPRequest  = 0x6e
	kerberosAPReply    = 0x6f
	kerberosError      = 0x7e
)

var kerberosStarts = []start{{first: oneOf(kerberosASRequest, 0x6b, kerberosTGSRequest, 0x6d, kerberosError), second: between(0x40, 0x84), early: true}}

func tellKerberos(p []byte, size int, c clues) finding {
	const kpasswdHeader = 6
	if len(p) < kpasswdHeader {
		return finding{}
	}
	at := 0
	if c.port == kpasswdPort && be16(p, 0) == size {
		at = kpasswdHeader
	} else if c.onPort() && p[0] == 4 {
		return ofKerberos4(p)
	}
	kind, at, end := berValue(p, at)
	if (kind < kerberosASRequest || kind > kerberosAPReply) && kind != kerberosError || end > size {
		return finding{}
	}
	tag, at, _ := berValue(p, at)
	field, at, _ := berValue(p, at)
	request := kind == kerberosASRequest || kind == kerberosTGSRequest || kind == kerberosAPRequest
	return namedIf(tag == berSequence && field&^1 == 0xa0 && has(p, at, "\x02\x01\x05"), Kerberos, responseIf(!request))
}

func ofKerberos4(p []byte) finding {
	const request, reply, withTicket, errorReply, mostName = 1, 2, 3, 5, 40
	switch kind := p[1] >> 1; kind {
	case request, reply, errorReply:
		return namedIf(has(p, 2+textSize(upTo(p[2:], mostName)), "\x00"), Kerberos, responseIf(kind != request))
	case withTicket: // A key version comes before the realm.
		realm := textSize(upTo(p[3:], mostName))
		return namedIf(realm > 0 && has(p, 3+realm, "\x00"), Kerberos, Request)
	}
	return finding{}
}

// appendKerberos asks for a ticket, and is told to authenticate first.
func appendKerberos(b []byte, e wire.Example) []byte {
	const generalString, generalTime, five = 0x1b, 0x18, "\x02\x01\x05"
	realm, when := ber(generalString, "EXAMPLE.COM"), ber(generalTime, "20250101000000Z")
	name := func(parts ...string) string {
		return ber(berSequence, ber(0xa0, "\x02\x01\x01"), ber(0xa1, ber(berSequence, parts...)))
	}
	service := name(ber(generalString, "krbtgt"), realm)
	if e.Reply {
		return append(b, ber(kerberosError, ber(berSequence, ber(0xa0, five), ber(0xa1, "\x02\x01\x1e"), ber(0xa4, when),
			ber(0xa5, "\x02\x01\x00"), ber(0xa6, "\x02\x01\x19"), ber(0xa9, realm), ber(0xaa, service)))...)
	}
	body := ber(berSequence, ber(0xa0, "\x03\x05\x00\x00\x00\x00\x00"), ber(0xa1, name(ber(generalString, "user"))), ber(0xa2, realm),
		ber(0xa3, service), ber(0xa5, when), ber(0xa7, berID(transaction(e))), ber(0xa8, ber(berSequence, "\x02\x01\x12")))
	return append(b, ber(kerberosASRequest, ber(berSequence, ber(0xa1, five), ber(0xa2, "\x02\x01\x0a"), ber(0xa4, body)))...)
}

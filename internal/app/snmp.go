package app

import "classifier/wire"

// SNMP in versions 1 and 2c (RFC 1157, RFC 1901), 2u (RFC 1910) and 3 (RFC 3412 section 6):
//
//	SEQUENCE { version, community, PDU }
//	SEQUENCE { 3, SEQUENCE { ID, size, flags, model }, security, SEQUENCE { engine, context, PDU } or ciphertext }
const (
	snmpTrapPort = 162

	snmpGet      = 0xa0
	snmpResponse = 0xa2
	snmpTrap1    = 0xa4
	snmpTrap2    = 0xa7
	snmpReport   = 0xa8
)

var snmpStarts = []start{{first: oneOf(berSequence), second: between(0x10, 0x84)}}

func tellSNMP(p []byte, size int, c clues) finding {
	tag, at, end := berValue(p, 0)
	if tag != berSequence || end > size || end < size && !c.onPort() || !has(p, at, "\x02\x01") || at+3 >= len(p) {
		return finding{}
	}
	version := p[at+2]
	tag, inner, next := berValue(p, at+3)
	switch {
	case version == 3 && tag == berSequence:
		return ofSNMP3(p, inner, next, c)
	case version > 2 || tag != berString || next >= size:
		return finding{}
	case next >= len(p):
		return namedIf(c.onPort(), SNMP, c.byPort())
	}
	return ofSNMPPDU(p[next])
}

func ofSNMPPDU(tag byte) finding {
	if tag == snmpTrap1 || tag == snmpTrap2 {
		return finding{app: SNMP}
	}
	return namedIf(tag >= snmpGet && tag <= snmpReport, SNMP, responseIf(tag == snmpResponse || tag == snmpReport))
}

// ofSNMP3 reads on from the header's contents. Only requests are reportable, so
// an encrypted message that is not is a response or a trap.
func ofSNMP3(p []byte, header, security int, c clues) finding {
	const reportable = 0x04
	idTag, _, at := berValue(p, header)
	sizeTag, _, at := berValue(p, at)
	if idTag != berInteger || sizeTag != berInteger || !has(p, at, "\x04\x01") || at+2 >= len(p) {
		return finding{}
	}
	flags := p[at+2]
	_, _, at = berValue(p, security)
	if tag, scoped, _ := berValue(p, at); tag == berSequence {
		_, _, at = berValue(p, scoped)
		if _, _, at = berValue(p, at); at < len(p) {
			return ofSNMPPDU(p[at])
		}
	}
	if flags&reportable == 0 && c.toPort && !c.fromPort && c.port == snmpTrapPort {
		return finding{app: SNMP}
	}
	return finding{app: SNMP, message: responseIf(flags&reportable == 0)}
}

// appendSNMP gets sysName.0.
func appendSNMP(b []byte, e wire.Example) []byte {
	const sysName, zero = "\x06\x08\x2b\x06\x01\x02\x01\x01\x05\x00", "\x02\x01\x00"
	bindings := ber(berSequence, ber(berSequence, sysName, pick(e, "\x05\x00", ber(berString, "router"))))
	pdu := ber(pick[byte](e, snmpGet, snmpResponse), berID(transaction(e)), zero, zero, bindings)
	return append(b, ber(berSequence, "\x02\x01\x01", ber(berString, "public"), pdu)...)
}

package app

import "classifier/wire"

// RMCP (DMTF DSP0136 section 3.2.2), which carries ASF and IPMI (IPMI 2.0 section 13):
//
//	06 | 00 | sequence | ACK bit, class
//	ASF:      enterprise (4) | type | tag | 00 | length
//	IPMI 1.5: authentication type | sequence (4) | session (4) | [code (16)] | length | address | function (6 bits) ...
//	IPMI 2.0: 06 | encrypted, authenticated, payload type (6 bits) | session (4) | sequence (4) | length (2) | address | function ...
func tellRMCP(p []byte, size int, c clues) finding {
	const asf, ipmi, oem, ack = 6, 7, 8, 0x80
	if len(p) < 4 || be16(p, 0) != 0x0600 {
		return finding{}
	}
	switch class := p[3] &^ ack; {
	case class < asf || class > oem:
		return finding{}
	case p[3]&ack != 0 || size == 4:
		return finding{app: RMCP}
	case class == asf && len(p) > 8 && p[8] >= 0x40:
		return finding{app: RMCP, message: responseIf(p[8] < 0x80)}
	case class == ipmi && len(p) > 5:
		return finding{app: RMCP, message: ipmiMessage(p, c)}
	}
	return finding{app: RMCP, message: c.byPort()}
}

func ipmiMessage(p []byte, c clues) Message {
	const none, version2, encrypted, openSession, lastRAKP = 0, 6, 0x80, 0x10, 0x15
	function := 31
	switch kind := p[5] & 0x3f; {
	case p[4] == none:
		function = 15
	case p[4] != version2:
	case kind >= openSession && kind <= lastRAKP:
		return responseIf(kind&1 == 1)
	case kind != 0: // serial over LAN
		return NoMessage
	case p[5]&encrypted != 0:
		return c.byPort()
	default:
		function = 17
	}
	if function >= len(p) {
		return c.byPort()
	}
	return responseIf(p[function]>>2&1 == 1)
}

// appendRMCP is a presence ping, or its pong.
func appendRMCP(b []byte, e wire.Example) []byte {
	const asf = "\x00\x00\x11\xbe"
	b = append(append(b, "\x06\x00\xff\x06"+asf...), pick[byte](e, 0x80, 0x40), byte(transaction(e)%0xff), 0)
	return append(b, pick(e, "\x00", "\x10"+asf+"\x00\x00\x00\x00\x81\x00\x00\x00\x00\x00\x00\x00")...)
}

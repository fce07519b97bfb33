package app

import "classifier/wire"

// BACnet/IP (ASHRAE 135 annex J) and BACnet/IPv6 (annex U):
//
//	81 or 82 | function | length (2) | [addresses] | NPDU
//	NPDU: 01 | control | [destination] | [source] | [hops] | APDU, or a network message
const (
	bacnetIPv4      = 0x81
	bacnetIPv6      = 0x82
	bacnetForwarded = 0x04
	bacnetUnicast   = 0x0a
	bacnetBroadcast = 0x0b
)

var bacnetStarts = []start{{first: oneOf(bacnetIPv4), second: oneOf(bacnetForwarded, bacnetUnicast, bacnetBroadcast)}}

// bacnetNPDU is where the NPDU is, for each function of the two link layers that has one.
var bacnetNPDU = [2][13]uint8{
	{bacnetForwarded: 10, 0x09: 4, bacnetUnicast: 4, bacnetBroadcast: 4},
	{0x01: 10, 0x02: 7, 0x08: 25, 0x0c: 7},
}

// bacnetResults are the link layers' functions that answer another.
var bacnetResults = [2]uint64{1<<0 | 1<<3 | 1<<7, 1<<0 | 1<<5 | 1<<7}

func tellBACnet(p []byte, size int, c clues) finding {
	if len(p) < 4 || p[0] != bacnetIPv4 && p[0] != bacnetIPv6 || int(p[1]) >= len(bacnetNPDU[0]) || be16(p, 2) != size {
		return finding{}
	}
	link := p[0] - bacnetIPv4
	at := int(bacnetNPDU[link][p[1]])
	switch {
	case at == 0:
		return namedIf(c.onPort(), BACnet, responseIf(inSet(bacnetResults[link], p[1])))
	case at+2 > len(p) || p[at] != 1:
		return namedIf(c.onPort(), BACnet, NoMessage)
	}
	return finding{app: BACnet, message: bacnetMessage(p[at:])}
}

func bacnetMessage(npdu []byte) Message {
	const (
		network, destination, source       = 0x80, 0x20, 0x08
		confirmed, unconfirmed, segmentAck = 0, 1, 4
		iAm, iHave, whoHas, whoIs          = 0, 1, 7, 8
		whoIsRouter, iAmRouter             = 0, 1
	)
	control, rest := npdu[1], npdu[2:]
	if control&destination != 0 && len(rest) > 2 {
		rest = from(rest, 3+int(rest[2]))
	}
	if control&source != 0 && len(rest) > 2 {
		rest = from(rest, 3+int(rest[2]))
	}
	if control&destination != 0 {
		rest = from(rest, 1)
	}
	switch {
	case len(rest) > 0 && control&network != 0 && (rest[0] == whoIsRouter || rest[0] == iAmRouter):
		return responseIf(rest[0] == iAmRouter)
	case len(rest) < 2 || control&network != 0 || rest[0]>>4 == segmentAck:
		return NoMessage
	case rest[0]>>4 != unconfirmed:
		return responseIf(rest[0]>>4 != confirmed)
	case inSet(1<<iAm|1<<iHave|1<<whoHas|1<<whoIs, rest[1]):
		return responseIf(rest[1] <= iHave)
	}
	return NoMessage
}

// appendBACnet reads a device's vendor ID.
func appendBACnet(b []byte, e wire.Example) []byte {
	const property = "\x0c\x0c\x02\x00\x00\x01\x19\x78"
	id := string([]byte{byte(transaction(e))})
	npdu := pick(e, "\x01\x04\x00\x05"+id+property, "\x01\x00\x30"+id+property+"\x3e\x21\x00\x3f")
	return append(append(b, bacnetIPv4, bacnetUnicast, 0, byte(4+len(npdu))), npdu...)
}

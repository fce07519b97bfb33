package app

import "classifier/wire"

// IKE version 2 (RFC 7296 section 3.1) and version 1 (RFC 2408 section 3.1):
//
//	initiator's SPI (8) | responder's SPI (8) | next payload | version | exchange | flags | message ID (4) | length (4)
//
// Where it shares a flow with ESP, four zero bytes come first (RFC 3948).
const (
	natTraversalPort = 4500
	nonESPMarker     = "\x00\x00\x00\x00"

	ikeHeader   = 28
	ikeVersion1 = 0x10
	ikeVersion2 = 0x20
)

var ikeStarts = []start{{first: oneOf(0), second: oneOf(0)}}

func tellIKE(p []byte, size int, c clues) finding {
	if has(p, 0, nonESPMarker) {
		if message, ok := readIKE(p[len(nonESPMarker):], size-len(nonESPMarker), c); ok {
			return finding{app: IKE, message: message, shown: shownESP}
		}
	}
	if message, ok := readIKE(p, size, c); ok {
		return finding{app: IKE, message: message}
	}
	if c.port == natTraversalPort || c.shown == shownESP {
		return ofESP(p, size, c)
	}
	return finding{}
}

func readIKE(p []byte, size int, c clues) (message Message, ok bool) {
	const (
		securityAssociation, informational, encrypted = 1, 5, 0x01 // of version 1
		firstExchange, lastExchange, response         = 34, 44, 0x20
		mostPadding                                   = 16
	)
	if len(p) < ikeHeader {
		return NoMessage, false
	}
	length, exchange, flags := be32(p, 24), p[18], p[19]
	if length != uint32(size) && (!c.onPort() || length < ikeHeader || uint32(size)-length > mostPadding) {
		return NoMessage, false
	}
	switch version := p[17] & 0xf0; {
	case version == ikeVersion2:
		return responseIf(flags&response != 0), exchange >= firstExchange && (exchange <= lastExchange || exchange >= 240)
	case version != ikeVersion1 || exchange == 0:
		return NoMessage, false
	// Version 1 has no such flag, but its first exchange, which is the one that can be reflected, shows.
	case flags&encrypted != 0:
		return NoMessage, true
	case exchange == informational:
		return Response, true
	case be.Uint64(p[8:]) == 0:
		return Request, true
	case p[16] == securityAssociation:
		return Response, true
	}
	return NoMessage, true
}

// appendIKE is version 2's check that the peer is alive.
func appendIKE(b []byte, e wire.Example) []byte {
	const encrypted, informational, initiator, response, payload = 46, 37, 0x08, 0x20, 52
	b = be.AppendUint64(be.AppendUint64(b, e.ID|1<<63), ^e.ID|1)
	b = be.AppendUint32(append(b, encrypted, ikeVersion2, informational, pick[byte](e, initiator, response)), 2+e.Count/2)
	return e.AppendFiller(be.AppendUint32(be.AppendUint32(b, ikeHeader+payload), payload), payload-4)
}

package app

import "classifier/wire"

// NetFlow versions 1, 5 and 7 have records of one size. Version 9 (RFC 3954) and IPFIX
// (RFC 7011) have sets, each with an ID (2) and a length (2):
//
//	version (2) | count, or IPFIX's length (2) | the rest of the header | records or sets
//
// Collectors listen on any port.
var netFlowStarts = []start{{first: oneOf(0), second: oneOf(1, 5, 7, 9, 10)}}

func tellNetFlow(p []byte, size int, c clues) finding {
	const header9, headerIPFIX = 20, 16
	if len(p) < 4 || p[0] != 0 {
		return finding{}
	}
	ok := false
	switch count := be16(p, 2); p[1] {
	case 1:
		ok = count > 0 && size == 16+48*count
	case 5:
		ok = count > 0 && size == 24+48*count
	case 7:
		ok = count > 0 && size == 24+52*count
	case 9:
		ok = count <= size && areFlowSets(p, header9, size, 0, c.onPort())
	case 10:
		ok = count == size && areFlowSets(p, headerIPFIX, size, 2, c.onPort())
	}
	return namedIf(ok, NetFlow, NoMessage)
}

// areFlowSets reports whether sets fill the message. Off the usual ports there must
// be one to see. The two IDs from template on are templates, and those from 256 are data.
func areFlowSets(p []byte, first, size, template int, onPort bool) bool {
	const setHeader, firstData, mostSets = 4, 256, 64
	at := first
	for sets := 0; at+setHeader <= len(p) && sets < mostSets; sets++ {
		id, length := be16(p, at), be16(p, at+2)
		switch {
		case id == 0 && length == 0: // padding
			return sets > 0
		case length < setHeader || at+length > size || id < firstData && id&^1 != template:
			return false
		case onPort:
			return true
		}
		at += length
	}
	return at <= size && (at > first || onPort)
}

// appendNetFlow is version 5 with as many records as fit.
func appendNetFlow(b []byte, e wire.Example) []byte {
	count := min(max((e.Size-24)/48, 1), 30)
	b = be.AppendUint32(be.AppendUint32(append(b, 0, 5, 0, byte(count)), 60_000), sampleTime)
	b = appendZeros(be.AppendUint32(appendZeros(b, 4), e.Count), 4)
	for i := range count {
		b = appendZeros(append(b, sampleClient+sampleServer...), 8)
		b = appendZeros(be.AppendUint32(be.AppendUint32(b, 1), 76), 8)
		b = appendZeros(append(b, 0xc0, byte(i), 0, 123, 0, 0, wire.ProtocolUDP), 9)
	}
	return b
}

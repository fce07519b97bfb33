package app

import "classifier/wire"

// RakNet's messages outside a connection have a type and a 16-byte magic, with a
// time or IDs between them in some. Those inside have the top bit set:
//
//	1000 flags | sequence (3) | frames, each: reliability (3 bits) split 0000 | length in bits (2) | ...
//	c0 ACK or a0 NACK | count (2) | records, each: 01 sequence (3), or 00 first (3) last (3)
const (
	rakNetMagic = "\x00\xff\xff\x00\xfe\xfe\xfe\xfe\xfd\xfd\xfd\xfd\x12\x34\x56\x78"

	rakNetPing, rakNetOpenPing, rakNetPong = 0x01, 0x02, 0x1c
	rakNetRequest1, rakNetReply1           = 0x05, 0x06
	rakNetRequest2                         = 0x07
	rakNetIncompatible                     = 0x19
	rakNetAck, rakNetNack                  = 0xc0, 0xa0
)

var (
	rakNetStarts = []start{
		{first: between(1, 0x7f), second: oneOf(0)}, // Games renumber the types.
		{first: oneOf(rakNetPing, rakNetOpenPing, rakNetPong, rakNetIncompatible), second: anyByte, early: true},
		{first: oneOf(0x84, 0x8c), second: anyByte, early: true},
		{first: oneOf(rakNetAck), second: oneOf(0)},
	}
	rakNetBulk = bulkRule{RakNet, between(0x80, 0xff), anyByte, 4}
)

func tellRakNet(p []byte, size int, c clues) finding {
	const youngSequence = 8 // in its top byte
	if len(p) < 7 {
		return finding{}
	}
	message, magicAt := NoMessage, 1
	switch kind := p[0]; {
	case kind == rakNetAck || kind == rakNetNack:
		return shownIf(isRakNetAck(p, size), RakNet, NoMessage, shownRakNet)
	case kind >= 0x80:
		return shownIf(kind < 0x90 && (c.onPort() || p[3] < youngSequence) && areRakNetFrames(p, size), RakNet, NoMessage, shownRakNet)
	case kind == rakNetPing || kind == rakNetOpenPing:
		message, magicAt = Request, 9
	case kind == rakNetPong || kind == rakNetPong+1:
		message, magicAt = Response, 17
	case kind == rakNetIncompatible:
		message, magicAt = Response, 2
	case kind < rakNetPong:
		message = responseIf(kind != rakNetRequest1 && kind != rakNetRequest2)
	}
	if has(p, magicAt, rakNetMagic) {
		return finding{app: RakNet, message: message, shown: shownRakNet}
	}
	// Version 3 has other numbers, and its protocol version and an ID before the magic.
	return shownIf(has(p, 10, rakNetMagic) || has(p, 1, rakNetMagic) || has(p, 9, rakNetMagic), RakNet, NoMessage, shownRakNet)
}

func isRakNetAck(p []byte, size int) bool {
	at, count := 3, be16(p, 1)
	for ; count > 0 && at < len(p) && p[at] <= 1; count-- {
		at += 7 - 3*int(p[at])
	}
	return count == 0 && at == size
}

func areRakNetFrames(p []byte, size int) bool {
	const split, splitHeader = 0x10, 10
	// Each reliability has its own choice of message, sequence and order numbers.
	const numbers = "\x00\x07\x03\x07\x0a\x00\x03\x07"
	at := 4
	for at+3 <= len(p) && p[at]&0xf == 0 && be16(p, at+1) != 0 {
		at += 3 + int(numbers[p[at]>>5]) + splitHeader*int(p[at]&split>>4) + (be16(p, at+1)+7)/8
	}
	return at == size
}

// appendRakNet opens a connection, and then sends pings in it.
func appendRakNet(b []byte, e wire.Example) []byte {
	const protocol, connectedPing = 10, 0
	switch {
	case !opens(e):
		b = append(b, 0x84, byte(e.Count), byte(e.Count>>8), byte(e.Count>>16), 0, 0, 8*9, connectedPing)
		return be.AppendUint64(b, uint64(e.Count))
	case e.Reply:
		return append(be.AppendUint64(append(append(b, rakNetReply1), rakNetMagic...), e.ID), 0, 0x05, 0xd4)
	}
	return appendZeros(append(append(append(b, rakNetRequest1), rakNetMagic...), protocol), max(e.Size-18, 1))
}

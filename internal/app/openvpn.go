package app

import "classifier/wire"

// OpenVPN's first byte is an opcode (5 bits) and a key ID. Its control packets have
// three forms:
//
//	plain:     opcode | session (8) | count of ACKs | [ACKs (4 each) | peer's session (8)] | packet ID (4)
//	tls-auth:  opcode | session (8) | HMAC | replay ID (4) | time (4) | count of ACKs | ...
//	tls-crypt: opcode | session (8) | replay ID (4) | time (4) | tag (32) | ciphertext
//
// and its data packets two:
//
//	version 1: opcode | ciphertext
//	version 2: opcode | peer ID (3) | packet ID (4), with an AEAD cipher | ...
const (
	openVPNClientReset1 = 1 + iota
	openVPNServerReset1
	openVPNSoftReset
	openVPNControl
	openVPNAck
	openVPNData1
	openVPNClientReset2
	openVPNServerReset2
	openVPNData2
	openVPNClientReset3
	openVPNWrappedKey

	openVPNHeader      = 9
	openVPNClientReset = 1<<openVPNClientReset1 | 1<<openVPNClientReset2 | 1<<openVPNClientReset3
	openVPNServerReset = 1<<openVPNServerReset1 | 1<<openVPNServerReset2
)

var (
	openVPNStarts = []start{
		{first: oneOf(openVPNClientReset2<<3, openVPNClientReset3<<3), second: anyByte},
		{first: oneOf(openVPNClientReset1<<3, openVPNServerReset1<<3, openVPNServerReset2<<3), second: anyByte, early: true},
		{first: between(openVPNData2<<3, openVPNData2<<3|7), second: oneOf(0)},
	}
	openVPNBulk = bulkRule{OpenVPN, func(b byte) bool {
		return b>>3 >= openVPNSoftReset && b>>3 <= openVPNWrappedKey && !inSet(openVPNClientReset|openVPNServerReset, b>>3)
	}, anyByte, openVPNHeader + 5}
)

func tellOpenVPN(p []byte, size int, c clues) finding {
	const leastData, noPeer = 4 + 4 + 16, 0xffffff
	if len(p) < openVPNHeader || size < openVPNHeader+5 {
		return finding{}
	}
	opcode, session := p[0]>>3, be32(p, 1)^be32(p, 5)
	switch {
	case inSet(openVPNClientReset|openVPNServerReset, opcode) && p[0]&7 == 0:
		server := inSet(openVPNServerReset, opcode)
		if c.shown == shownOpenVPN || isOpenVPNReset(p, size, server) || c.onPort() && c.own() == mark(OpenVPN, session) {
			return finding{app: OpenVPN, message: responseIf(server), shown: shownOpenVPN}
		}
	case opcode == openVPNData2 && size >= leastData:
		if c.onPort() && (p[1] == 0 && p[2] < 16 || be32(p, 0)&noPeer == noPeer) {
			return finding{app: OpenVPN, shown: shownOpenVPN}
		}
		return c.advances(OpenVPN, shownOpenVPN, be32(p, 0), be32(p, 4))
	}
	// Off its port, the connection ID of a QUIC short header would pass for a session.
	switch {
	case !c.onPort():
		return finding{}
	case opcode == openVPNData1 && size >= leastData: // It shows nothing but its opcode, so that must come three times running.
		if c.own() == mark(OpenVPN, uint32(p[0])) || c.own() == mark(OpenVPN, uint32(p[0])<<8) {
			return c.repeats(OpenVPN, shownOpenVPN, uint32(p[0])<<8)
		}
		return c.remember(mark(OpenVPN, uint32(p[0])))
	case opcode >= openVPNClientReset1 && opcode <= openVPNWrappedKey:
		return c.repeats(OpenVPN, shownOpenVPN, session)
	}
	return c.remember(1)
}

// isOpenVPNReset tells the first packet of a session by its counters, which have
// only begun. The server's acknowledges the client's.
func isOpenVPNReset(p []byte, size int, server bool) bool {
	const replay, tag, acknowledgement, mostOptions, mostRepeats = 8, 32, 4 + 8, 16, 64
	body, start := 1+4, "\x00\x00\x00\x00\x00"
	if server {
		body, start = body+acknowledgement, "\x01\x00\x00\x00\x00"
	}
	switch hmac := size - openVPNHeader - replay - body; hmac {
	case -replay:
		return has(p, openVPNHeader, start)
	case 16, 20, 28, 32, 48, 64:
		if has(p, openVPNHeader+hmac+replay, start) {
			return true
		}
	}
	if len(p) < openVPNHeader+replay {
		return false
	}
	extra := size - openVPNHeader - replay - tag - body
	if p[0]>>3 == openVPNClientReset3 { // The top of its replay ID holds flags, and a key ends it, with its length last.
		return len(p) == size && uint(be16(p, 11)-1) < mostRepeats && uint(extra-be16(p, size-2)) <= mostOptions
	}
	return be32(p, openVPNHeader)-1 < mostRepeats && uint(extra) <= mostOptions
}

// appendOpenVPN is each side's reset, and then data.
func appendOpenVPN(b []byte, e wire.Example) []byte {
	switch {
	case !opens(e):
		return e.AppendFiller(be.AppendUint32(append(b, openVPNData2<<3, 0, 0, 1), e.Count), max(e.Size-8, 32))
	case e.Reply:
		b = append(be.AppendUint64(append(b, openVPNServerReset2<<3), ^e.ID), 1, 0, 0, 0, 0)
		return appendZeros(be.AppendUint64(b, e.ID), 4)
	}
	return appendZeros(be.AppendUint64(append(b, openVPNClientReset2<<3), e.ID), 5)
}

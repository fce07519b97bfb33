package wire

// A DNS message (RFC 1035 section 4.1), which mDNS's and LLMNR's are too:
//
//	ID (2) | QR opcode (4 bits) AA TC RD | RA Z AD CD rcode (4 bits) | four counts (2 each) | sections
const (
	dnsHeader        = 12
	dnsLeastQuestion = 1 + 4
	dnsLeastRecord   = 1 + 10
	dnsMaxName       = 255
	dnsResponse      = 0x8000
	dnsTruncated     = 0x0200
)

func isDNS(p []byte, size int) bool {
	const opcodes = 1<<0 | 1<<1 | 1<<2 | 1<<4 | 1<<5 // query, inverse, status, notify, update
	if len(p) < dnsHeader {
		return false
	}
	flags, questions := be.Uint16(p[2:]), int(be.Uint16(p[4:]))
	records := int(be.Uint16(p[6:])) + int(be.Uint16(p[8:])) + int(be.Uint16(p[10:]))
	if questions+records == 0 { // a bare refusal, or a status request
		return size == dnsHeader && flags != 0 && opcodes>>(flags>>11&0xf)&1 == 1
	}
	least := questions*dnsLeastQuestion + records*dnsLeastRecord
	if flags&dnsTruncated != 0 && questions == 1 { // some servers cut the message and leave the counts
		least = dnsLeastQuestion
	}
	return opcodes>>(flags>>11&0xf)&1 == 1 && dnsHeader+least <= size && startsDNSSection(p, size)
}

// startsDNSSection reads the first name, which has nothing before it to point
// to, and the type and class behind it.
func startsDNSSection(p []byte, size int) bool {
	const maxLabel = 63
	at := dnsHeader
	for ; at < len(p) && p[at] != 0; at += 1 + int(p[at]) {
		if p[at] > maxLabel || at-dnsHeader >= dnsMaxName {
			return false
		}
	}
	if at+dnsLeastQuestion > len(p) {
		return at+dnsLeastQuestion <= size
	}
	const typeOPT, unicastBit = 41, 0x8000
	switch be.Uint16(p[at+3:]) &^ unicastBit {
	case 1, 3, 4, 254, 255: // IN, CH, HS, NONE, ANY
		return true
	}
	return be.Uint16(p[at+1:]) == typeOPT // whose class is a size
}

// isValidDNS is stricter than isDNS, for a payload that also fits another class.
// The sections must end where the payload does, or be followed only by zeros.
func isValidDNS(p []byte, size int) bool {
	if !isDNS(p, size) {
		return false
	}
	questions := int(be.Uint16(p[4:]))
	entries := questions + int(be.Uint16(p[6:])) + int(be.Uint16(p[8:])) + int(be.Uint16(p[10:]))
	at := dnsHeader
	for i := range entries {
		if at = skipDNSName(p, at) + 4; i >= questions {
			if at += 6; at <= len(p) {
				at += int(be.Uint16(p[at-2:]))
			}
		}
		if at > len(p) {
			return len(p) < size || i > 0 && be.Uint16(p[2:])&dnsTruncated != 0
		}
	}
	for _, b := range p[at:] {
		if b != 0 {
			return false
		}
	}
	return true
}

// skipDNSName returns where the name at p[at] ends, which may be past the end of p.
func skipDNSName(p []byte, at int) int {
	const pointer = 0xc0
	for ; at < len(p) && p[at] != 0; at += 1 + int(p[at]) {
		if p[at] >= pointer {
			return at + 2
		}
	}
	return at + 1
}

// appendDNS asks for an address, or says that there is none. EDNS padding
// (RFC 7830) makes up the size.
func appendDNS(b []byte, e Example) []byte {
	const (
		question = "\x03www\x07example\x03com\x00\x00\x01\x00\x01"
		opt      = "\x00\x00\x29\x04\xd0\x00\x00\x00\x00"
		padding  = 12
	)
	flags := uint16(0x0100)
	if e.Reply {
		flags = dnsResponse | 0x0180
	}
	b = be.AppendUint16(be.AppendUint16(b, uint16(e.ID)+uint16(e.Count/2)), flags)
	room := e.Size - dnsHeader - len(question) - len(opt) - 6
	if room < 0 {
		return append(be.AppendUint64(b, 1<<48), question...)
	}
	b = be.AppendUint16(append(be.AppendUint64(b, 1<<48|1), question+opt...), uint16(4+room))
	return append(be.AppendUint16(be.AppendUint16(b, padding), uint16(room)), make([]byte, room)...)
}

package wire

// A DTLS record (RFC 6347 section 4.1; with a connection ID, RFC 9146 section 4):
//
//	type | version (2) | epoch (2) | sequence number (6) | [connection ID] | length (2)
//
// DTLS 1.3 keeps that for its hellos, and encrypts the rest under a header with
// almost no signature (RFC 9147 section 4):
//
//	001 C S L epoch (2 bits) | [connection ID] | sequence number (1 or 2) | [length (2)]
const (
	dtlsHeader = 13

	dtlsFirstType       = 20
	dtlsApplicationData = 23
	dtlsWithID          = 25
	dtlsLastType        = 26

	dtls10       = 0xfeff
	dtls12       = 0xfefd
	dtls13       = 0xfefc
	dtlsOpenSSL  = 0x0100 // from before the standard; AnyConnect still sends it
	dtlsMaxID    = 32
	dtlsLeastTag = 16
)

func startsDTLS(b byte) bool        { return b >= dtlsFirstType && b <= dtlsLastType }
func startsDTLSVersion(b byte) bool { return b == dtls12>>8 || b == dtlsOpenSSL>>8 }

func isDTLS(p []byte, size int) bool {
	if len(p) < dtlsHeader {
		return false
	}
	version := be.Uint16(p[1:])
	if version != dtls12 && version != dtls10 && version != dtls13 && version != dtlsOpenSSL {
		return false
	}
	// No connection lives through 256 epochs or 2^40 records.
	young := p[3] == 0 && p[5] == 0
	if p[0] == dtlsWithID {
		// Only the endpoints know the ID's length.
		for at := 12; young && version == dtls12 && at <= 11+dtlsMaxID; at++ {
			if at+2 > len(p) {
				return len(p) < size
			}
			if endsDTLSRecord(p, size, at) {
				return true
			}
		}
		return false
	}
	length := int(be.Uint16(p[11:]))
	// Anything may follow the first record: DTLS 1.3 records, or padding.
	return length > 0 && (endsDTLSRecord(p, size, 11) || young && version != dtlsOpenSSL && dtlsHeader+length <= size)
}

// endsDTLSRecord reports whether the length at p[at] leads to the datagram's end
// or to another record of the same version.
func endsDTLSRecord(p []byte, size, at int) bool {
	end := at + 2 + int(be.Uint16(p[at:]))
	return end == size || end+dtlsHeader <= len(p) && startsDTLS(p[end]) && p[end+1] == p[1] && p[end+2] == p[2]
}

// isDTLSUnified tells DTLS 1.3 records that have lengths, no connection ID, and
// fill the datagram. That is too little to go by except on a DTLS port.
func isDTLSUnified(p []byte, size int) bool {
	const fixedBits, withLength, longSequence, mostRecords = 0xf4, 0x24, 0x08, 16
	at := 0
	for i := 0; i < mostRecords && at+5 <= len(p) && p[at]&fixedBits == withLength; i++ {
		if p[at]&longSequence != 0 {
			at++
		}
		length := int(be.Uint16(p[at+2:]))
		if length < dtlsLeastTag {
			return false
		}
		at += 4 + length
	}
	return at == size
}

func appendDTLS(b []byte, e Example) []byte {
	const epoch = 1
	length := max(e.Size-dtlsHeader, 8+dtlsLeastTag+1)
	b = be.AppendUint64(be.AppendUint16(append(b, dtlsApplicationData), dtls12), epoch<<48|uint64(e.Count))
	return e.AppendFiller(be.AppendUint16(b, uint16(length)), length)
}

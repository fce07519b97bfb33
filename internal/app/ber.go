package app

// Tags of ASN.1's Basic Encoding Rules (X.690), which SNMP, LDAP and Kerberos use.
const (
	berInteger  = 0x02
	berString   = 0x04
	berSequence = 0x30
)

// berValue reads the tag and length at p[at], and returns where the contents
// start and end. The tag is 0 if they cannot be read. The contents may lie past p.
func berValue(p []byte, at int) (tag byte, start, end int) {
	const longForm, mostLengthBytes, mostLength = 0x80, 4, 1<<16 - 1
	if at+2 > len(p) {
		return 0, len(p), len(p)
	}
	start, length := at+2, uint32(p[at+1])
	if length >= longForm {
		count := int(length - longForm)
		if count == 0 || count > mostLengthBytes || start+count > len(p) {
			return 0, len(p), len(p)
		}
		length = 0
		for _, b := range p[start : start+count] {
			length = length<<8 | uint32(b)
		}
		start += count
	}
	if length > mostLength {
		return 0, len(p), len(p)
	}
	return p[at], start, start + int(length)
}

// ber encodes one value of a sample.
func ber(tag byte, contents ...string) string {
	var joined string
	for _, part := range contents {
		joined += part
	}
	switch size := len(joined); {
	case size < 0x80:
		return string([]byte{tag, byte(size)}) + joined
	case size < 0x100:
		return string([]byte{tag, 0x81, byte(size)}) + joined
	default:
		return string([]byte{tag, 0x82, byte(size >> 8), byte(size)}) + joined
	}
}

// berID encodes a positive four-byte integer that depends on id.
func berID(id uint32) string {
	return ber(berInteger, string(be.AppendUint32(nil, id>>2|1<<30)))
}

package hello

// The versions whose Initial keys are known.
const (
	Version1 = 0x00000001 // RFC 9000
	Version2 = 0x6b3343cf // RFC 9369
	Draft29  = 0xff00001d
	Draft34  = 0xff000022

	draft33 = 0xff000021 // the first with version 1's salt
)

const (
	longBit  = 0x80
	typeBits = 0x30
	maxID    = 20
)

// IsInitial reports whether a UDP payload starts with a QUIC Initial packet of a
// version whose keys are known. A server's Initials look the same as a client's.
func IsInitial(payload []byte) bool {
	if len(payload) < 6 || payload[5] > maxID {
		return false
	}
	kind, version := payload[0]&(longBit|typeBits), be.Uint32(payload[1:])
	if version == Version2 {
		return kind == longBit|0x10
	}
	return kind == longBit && (version == Version1 || version-Draft29 <= Draft34-Draft29)
}

package wire

// A UDP magic number (draft-herbert-udp-magic-numbers-00 section 2) starts the
// payload:
//
//	ffd871a2 | protocol type ^ 36b4 | checksum ^ 5ce9
const (
	MagicSize = 8

	magicValue       = 0xffd871a2
	magicTypeXor     = 0x36b4
	magicChecksumXor = 0x5ce9
)

// Magic is a magic number as a big-endian word.
type Magic uint64

// NewMagic makes the magic number of a protocol type (appendix A).
func NewMagic(protocolType uint16) Magic {
	field := uint64(protocolType ^ magicTypeXor)
	total := magicValue>>16 + magicValue&0xffff + field
	checksum := ^uint16(total+total>>16+(total&0xffff+total>>16)>>16) ^ magicChecksumXor
	return Magic(magicValue<<32 | field<<16 | uint64(checksum))
}

// Type returns the protocol type.
func (m Magic) Type() uint16 { return uint16(m>>16) ^ magicTypeXor }

// Append appends the eight bytes.
func (m Magic) Append(b []byte) []byte { return be.AppendUint64(b, uint64(m)) }

// Match reports whether the payload starts with this magic number (appendix B.1).
func (m Magic) Match(payload []byte) bool {
	return len(payload) >= MagicSize && Pattern{uint64(m), ^uint64(0)}.Match((*[8]byte)(payload))
}

// Valid reports whether m is the magic number of any type, without a branch.
func (m Magic) Valid() bool { return m == NewMagic(m.Type()) }

// ParseMagic returns the type of any well-formed magic number that starts the
// payload (appendix B.3).
func ParseMagic(payload []byte) (protocolType uint16, ok bool) {
	if len(payload) < MagicSize || be.Uint32(payload) != magicValue {
		return 0, false
	}
	m := Magic(be.Uint64(payload))
	return m.Type(), m.Valid()
}

// MagicSet is a set of protocol types. The zero value is empty.
type MagicSet [1 << 16 / 64]uint64

// Add puts a protocol type in the set.
func (s *MagicSet) Add(protocolType uint16) { s[protocolType/64] |= 1 << (protocolType % 64) }

// Match returns the type of the magic number that starts the payload, if that
// type is in the set (appendix B.2).
func (s *MagicSet) Match(payload []byte) (protocolType uint16, ok bool) {
	protocolType, ok = ParseMagic(payload)
	return protocolType, ok && s[protocolType/64]>>(protocolType%64)&1 == 1
}

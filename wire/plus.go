package wire

// PLUS headers (draft-hildebrand-plus-protocol sections 3.1 and 3.2):
//
//	initiator: d80000d8 | token (3) | R X tflags
//	responder: Indicator (3) | R X tflags
const (
	// SharedMagic starts both a PLUS initiator's header and a SPUD header.
	SharedMagic = 0xd80000d8

	PLUSInitiatorSize = 8
	PLUSResponderSize = 4
)

// PLUSFlags is the last byte of either header.
type PLUSFlags uint8

// The bits above the transport's six.
const (
	PLUSReset    PLUSFlags = 0x80
	PLUSReserved PLUSFlags = 0x40
)

// TFlags returns the bits that belong to the transport.
func (f PLUSFlags) TFlags() uint8 { return uint8(f) & 0x3f }

// PLUSRole is the side of an association that sent a packet.
type PLUSRole uint8

// The roles.
const (
	PLUSInitiator PLUSRole = iota
	PLUSResponder
)

// PLUSRoleNames is indexed by PLUSRole.
var PLUSRoleNames = [...]string{"initiator", "responder"}

func (r PLUSRole) String() string { return PLUSRoleNames[r] }

// ParsePLUSInitiator reads an initiator's header.
func ParsePLUSInitiator(payload []byte) (token uint32, flags PLUSFlags, ok bool) {
	if len(payload) < PLUSInitiatorSize || be.Uint32(payload) != SharedMagic {
		return 0, 0, false
	}
	return be.Uint32(payload[4:]) >> 8, PLUSFlags(payload[7]), true
}

// ParsePLUSResponder reads a responder's header. Any four bytes are one, so
// the caller must know which Indicator to expect.
func ParsePLUSResponder(payload []byte) (indicator uint32, flags PLUSFlags, ok bool) {
	if len(payload) < PLUSResponderSize {
		return 0, 0, false
	}
	return be.Uint32(payload) >> 8, PLUSFlags(payload[3]), true
}

// AppendPLUSInitiator appends an initiator's header.
func AppendPLUSInitiator(b []byte, token uint32, flags PLUSFlags) []byte {
	return be.AppendUint32(be.AppendUint32(b, SharedMagic), token<<8|uint32(flags))
}

// AppendPLUSResponder appends a responder's header.
func AppendPLUSResponder(b []byte, indicator uint32, flags PLUSFlags) []byte {
	return be.AppendUint32(b, indicator<<8|uint32(flags))
}

// Indicator returns the first three bytes of the HMAC-SHA256 of a 24-bit
// token, keyed with the magic (section 3.3).
func Indicator(token uint32) uint32 {
	return indicator(token)
}

// Indicators is Indicator for many tokens, which some processors can hash at once.
func Indicators(tokens, into []uint32) {
	for i := indicatorsAtOnce(tokens, into[:len(tokens)]); i < len(tokens); i++ {
		into[i] = indicator(tokens[i])
	}
}

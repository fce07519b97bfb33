package wire

import "math/bits"

// Screen sorts payloads into groups by their first two bytes and their ports,
// with no branch. Payloads of one group mostly take one path through the
// classes' tests. Those of group 0 are plain UDP, and need no test.
type Screen struct{ builtinIndex }

const (
	// ScreenGroups is more than any group's number.
	ScreenGroups = 32
	// LastBuiltinGroup is the last group whose payloads have a built-in class or none.
	LastBuiltinGroup = uint(len(builtins))
	// DNSGroup and WireGuardGroup are the groups for SurelyDNS and SurelyWireGuard.
	DNSGroup, WireGuardGroup = uint(ClassDNS-firstBuiltin) + 1, uint(ClassWireGuard-firstBuiltin) + 1
)

// A payload's group is its highest bit. The built-in classes have the lowest.
const (
	suspectMagic builtinSet = 1 << (len(builtins) + iota)
	suspectShared
	suspectStart
	suspectPort

	// This fails to compile once the groups outgrow ScreenGroups.
	_ = uint(1<<(ScreenGroups-1) - 1 - suspectPort)
)

// NewScreen returns a screen for magic numbers, SPUD, PLUS initiators and the
// built-in classes.
func NewScreen() *Screen {
	s := &Screen{candidates}
	s.suspect(suspectMagic, Pattern{magicValue << 32, 0xffff << 48})
	s.suspect(suspectShared, Pattern{SharedMagic << 32, 0xffff << 48})
	return s
}

func (s *Screen) suspect(bit builtinSet, start Pattern) {
	for b := range uint64(256) {
		if (b<<56^start.value)&start.mask>>56 == 0 {
			s.first[b] |= bit
		}
		if (b<<48^start.value)&start.mask>>48&0xff == 0 {
			s.second[b] |= bit
		}
	}
}

// AddPattern keeps out of group 0 every payload that could have a pattern at an offset.
func (s *Screen) AddPattern(p Pattern, offset int) {
	s.suspect(suspectStart, Pattern{p.value >> (8 * offset), p.mask >> (8 * offset)})
}

// AddPort keeps out of group 0 every payload to or from a port.
func (s *Screen) AddPort(port uint16) { s.port[port%portSlots] |= suspectPort }

// Group takes a payload's first four bytes, and its two ports in either order.
func (s *Screen) Group(head, ports uint32) uint8 {
	return uint8(bits.Len32(uint32(s.first[head>>24]&s.second[uint8(head>>16)] | s.port[ports>>16%portSlots] | s.port[ports%portSlots])))
}

// SurelyDNS takes a whole payload of DNSGroup. If it reports true, so would Builtin, which takes longer.
func SurelyDNS(payload []byte, srcPort, dstPort uint16) bool {
	if len(payload) < dnsHeader {
		return false
	}
	src, dst := assigned(srcPort), assigned(dstPort)
	return (src == ClassDNS && dst == ClassUDP || dst == ClassDNS && src == ClassUDP || src == ClassDNS && dst == ClassDNS) &&
		suspectedByStart(payload, len(payload)) == 0 && isDNS(payload, len(payload))
}

// SurelyWireGuard is SurelyDNS for WireGuardGroup. It knows only transport data.
func SurelyWireGuard(payload []byte) bool { return isWireGuardTransport(payload, len(payload)) }

// PlainQUICShort is QUICShort, as 1 or 0, for a whole payload of group 0. A short
// header without its fixed bit is never in that group, since it could be STUN.
func PlainQUICShort(head uint32, size int) uint8 {
	return uint8(^(head | uint32(size-quicLeastShort)) >> 31)
}

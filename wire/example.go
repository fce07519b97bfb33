package wire

import "net/netip"

// Example chooses a made-up payload.
type Example struct {
	ID    uint64 // of the flow; it decides every identifier
	Count uint32 // of the flow's packets before this one
	Reply bool   // from the server
	// Size is the size to come nearest to without passing it, unless the
	// protocol's least is more. It is at most 16,000.
	Size int
}

// ExamplePort returns the usual server port of a built-in class, or 0 for any
// other class.
func (c Class) ExamplePort() uint16 {
	if c < firstBuiltin || int(c-firstBuiltin) >= len(builtins) {
		return 0
	}
	return builtins[c-firstBuiltin].ports[0]
}

// AppendExample appends a valid payload of a built-in class. What the protocol
// would encrypt is filler.
func (c Class) AppendExample(b []byte, e Example) []byte {
	return builtins[c-firstBuiltin].example(b, e)
}

// AppendFiller appends size bytes, if that is above 0, that look random and
// depend only on the flow and the count.
func (e Example) AppendFiller(b []byte, size int) []byte {
	end := len(b) + max(size, 0)
	for x := e.ID + uint64(e.Count)*0x9e3779b97f4a7c15 | 1; len(b) < end; b = be.AppendUint64(b, x) {
		x ^= x << 13
		x ^= x >> 7
		x ^= x << 17
	}
	return b[:end]
}

// innerSize is the size of the IP packet that a tunnel carries behind its header.
func (e Example) innerSize(header int) int { return max(e.Size-header, IPv4Header+4) }

// appendInnerIP appends what a tunnel carries behind header bytes of its own.
func (e Example) appendInnerIP(b []byte, header int) []byte {
	const experimental = 253 // RFC 3692: no decoder looks further
	src, dst := netip.AddrFrom4([4]byte{203, 0, 113, 1}), netip.AddrFrom4([4]byte{203, 0, 113, 2})
	if e.Reply {
		src, dst = dst, src
	}
	size := e.innerSize(header) - IPv4Header
	return e.AppendFiller(appendIPHeader(b, src, dst, experimental, size), size)
}

func (e Example) appendInnerFrame(b []byte, header int) []byte {
	b = append(b, 2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1)
	return e.appendInnerIP(be.AppendUint16(b, EtherTypeIPv4), header+ethernetHeaderBytes)
}

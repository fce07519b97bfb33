package addrset

import (
	"encoding/binary"
	"math/bits"
	"net/netip"

	"classifier/internal/keyed"
)

// A list has one hash table for each kind of element.
type kind uint8

const (
	host4 kind = iota
	prefix4
	host6
	prefix6
	kinds
)

func (k kind) v6() bool { return k >= host6 }

// key is an element as a table stores it: an address in big-endian halves, with
// IPv4 in the low 32 bits. A prefix has its first host bit set and the rest
// clear, which records its length in no extra space.
type key struct{ high, low uint64 }

func (k key) hash() uint64 { return keyed.Hash(k.high, k.low) }

// covering returns the key of the prefix around k that has 1 to 128 host bits.
func (k key) covering(hostBits uint) key {
	if hostBits > 64 {
		marker := uint64(1) << (hostBits - 65)
		return key{k.high&-marker | marker, 0}
	}
	marker := uint64(1) << (hostBits - 1)
	return key{k.high, k.low&-marker | marker}
}

func keyOfAddr(addr netip.Addr) key {
	if addr.Is4() {
		b := addr.As4()
		return key{0, uint64(binary.BigEndian.Uint32(b[:]))}
	}
	b := addr.As16()
	return key{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

// keyOf takes a prefix that canonical has returned.
func keyOf(p netip.Prefix) (kind, key) {
	kind, k := host4, keyOfAddr(p.Addr())
	if p.Addr().Is6() {
		kind = host6
	}
	if hostBits := p.Addr().BitLen() - p.Bits(); hostBits > 0 {
		return kind + 1, k.covering(uint(hostBits))
	}
	return kind, k
}

// prefix is the inverse of keyOf.
func (k key) prefix(of kind) netip.Prefix {
	hostBits := 0
	switch {
	case of == host4 || of == host6:
	case k.low != 0:
		hostBits = bits.TrailingZeros64(k.low) + 1
		k.low &= k.low - 1
	default:
		hostBits = bits.TrailingZeros64(k.high) + 65
		k.high &= k.high - 1
	}
	addr := Addr([2]uint64{k.high, k.low}, of.v6())
	return netip.PrefixFrom(addr, addr.BitLen()-hostBits)
}

// canonical clears host bits, and turns an IPv4-mapped prefix, as dual-stack
// servers log them, into the IPv4 prefix that is seen on the wire.
func canonical(p netip.Prefix) netip.Prefix {
	if p.Addr().Is4In6() && p.Bits() >= 96 {
		p = netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
	}
	return p.Masked()
}

// Addr converts an address from the form that the packet path uses.
func Addr(addr [2]uint64, v6 bool) netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:8], addr[0])
	binary.BigEndian.PutUint64(b[8:], addr[1])
	if v6 {
		return netip.AddrFrom16(b)
	}
	return netip.AddrFrom4([4]byte(b[12:]))
}

// Halves converts an address to the form that the packet path uses.
func Halves(addr netip.Addr) (halves [2]uint64, v6 bool) {
	k := keyOfAddr(addr)
	return [2]uint64{k.high, k.low}, addr.Is6()
}

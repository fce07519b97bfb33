package ruleset

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"strings"

	"classifier/internal/yamldoc"
)

// parseAddresses reads an address, a prefix or a range "first-last".
func (p *parser) parseAddresses(v yamldoc.Value, key string) (span, bool) {
	word, ok := v.Word()
	if !ok {
		return span{}, false
	}
	if from, to, isRange := strings.Cut(word, "-"); isRange {
		first, err1 := netip.ParseAddr(strings.TrimSpace(from))
		last, err2 := netip.ParseAddr(strings.TrimSpace(to))
		switch {
		case err1 != nil || err2 != nil || first.Is4() != last.Is4() || strings.Contains(word, "%"):
			v.Invalid(word, "an address, a prefix, or a range such as 192.0.2.10-192.0.2.19")
		case last.Less(first):
			v.Errorf("%s %s runs backwards: write %s-%s", key, word, last, first)
		default:
			return span{pointOf(first), pointOf(last)}, true
		}
		return span{}, false
	}
	prefix, ok := parsePrefix(v, word, key)
	if !ok {
		return span{}, false
	}
	if prefix.Addr().Is4In6() && prefix.Bits() > 96 {
		p.set.doubts.Addf(v.Position(), "%s matches only IPv6 packets: for IPv4 write %s",
			prefixText(prefix), prefixText(netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)))
	}
	first := pointOf(prefix.Addr())
	return span{first, first.withHostBits(prefix.Addr().BitLen() - prefix.Bits())}, true
}

func parsePrefix(v yamldoc.Value, s, key string) (netip.Prefix, bool) {
	var prefix netip.Prefix
	var err error
	if strings.ContainsAny(s, "/%") {
		prefix, err = netip.ParsePrefix(s)
	} else {
		var addr netip.Addr
		addr, err = netip.ParseAddr(s)
		prefix = netip.PrefixFrom(addr, addr.BitLen())
	}
	switch {
	case err != nil && strings.Contains(err.Error(), "leading zero"):
		v.Errorf("%s %s has a leading zero, which some tools read as octal: remove it", key, yamldoc.Quote(s))
	case err != nil && strings.EqualFold(s, "any"):
		v.Errorf("%s: to match any address, leave the key out", key)
	case err != nil:
		v.Invalid(s, "an address or a prefix, such as 192.0.2.1 or 2001:db8::/32")
	case prefix != prefix.Masked():
		v.Errorf("%s %s has host bits set: write %s for the network, or %s for the host", key, s, prefix.Masked(), prefix.Addr())
	default:
		return prefix, true
	}
	return netip.Prefix{}, false
}

func pointOf(addr netip.Addr) point {
	b := addr.As16()
	if addr.Is4() {
		return point{low: uint64(binary.BigEndian.Uint32(b[12:]))}
	}
	return point{binary.BigEndian.Uint64(b[:]), binary.BigEndian.Uint64(b[8:]), true}
}

// withHostBits sets the lowest n bits.
func (p point) withHostBits(n int) point {
	p.low |= 1<<n - 1
	p.high |= 1<<max(n-64, 0) - 1
	return p
}

func (p point) addr() netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:], p.high)
	binary.BigEndian.PutUint64(b[8:], p.low)
	if p.v6 {
		return netip.AddrFrom16(b)
	}
	return netip.AddrFrom4([4]byte(b[12:]))
}

// prefixes yields the fewest prefixes that make up a set of addresses.
func (s spans) prefixes(yield func(netip.Prefix) bool) {
	for _, x := range s {
		for {
			addr := x.first.addr()
			host := bits.TrailingZeros64(x.first.low)
			if host == 64 {
				host += bits.TrailingZeros64(x.first.high)
			}
			for host = min(host, addr.BitLen()); x.last.less(x.first.withHostBits(host)); {
				host--
			}
			if !yield(netip.PrefixFrom(addr, addr.BitLen()-host)) {
				return
			}
			end := x.first.withHostBits(host)
			if end == x.last {
				break
			}
			x.first = end.next()
		}
	}
}

// addressTexts yields a set of addresses as YAML values.
func (s spans) addressTexts(yield func(string) bool) {
	for prefix := range s.prefixes {
		text := prefixText(prefix)
		if prefix.Addr().Is6() {
			text = `"` + text + `"`
		}
		if !yield(text) {
			return
		}
	}
}

func prefixText(prefix netip.Prefix) string {
	if prefix.IsSingleIP() {
		return prefix.Addr().String()
	}
	return prefix.String()
}

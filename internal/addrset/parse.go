package addrset

import (
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"strconv"
	"strings"
)

// Parse reads an address, a prefix or a first-last range, and returns the fewest
// prefixes that cover exactly that.
func Parse(s string) ([]netip.Prefix, error) { return appendParsed(nil, strings.TrimSpace(s)) }

func appendParsed(to []netip.Prefix, s string) ([]netip.Prefix, error) {
	if first, last, isRange := strings.Cut(s, "-"); isRange {
		a, errFirst := parseAddr(strings.TrimSpace(first))
		b, errLast := parseAddr(strings.TrimSpace(last))
		if errFirst != nil || errLast != nil {
			return nil, fmt.Errorf("%s is not an address, a prefix or a range: %w", quote(s), errForms)
		}
		return appendRange(to, a, b)
	}
	address, length, isPrefix := strings.Cut(s, "/")
	addr, err := parseAddr(address)
	if err != nil {
		return nil, fmt.Errorf("%s is not an address, a prefix or a range: %w", quote(s), err)
	}
	n := addr.BitLen()
	if isPrefix {
		if n = parseLength(length, addr); n < 0 {
			return nil, fmt.Errorf("%s has a bad prefix length: use 0 to %d", quote(s), addr.BitLen())
		}
	}
	return append(to, canonical(netip.PrefixFrom(addr, n))), nil
}

var (
	errForms = errors.New("write it like 192.0.2.9, 2001:db8::/32 or 192.0.2.1-192.0.2.9")
	errZeros = errors.New("leading zeros may mean octal, so remove them")
	errPort  = errors.New("a set holds no ports, so remove the port")
)

func parseAddr(s string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(s)
	if err == nil && addr.Zone() == "" {
		return addr, nil
	}
	if _, err := netip.ParseAddrPort(s); err == nil {
		return netip.Addr{}, errPort
	}
	octets := strings.Split(s, ".")
	padded := true
	for i, octet := range octets {
		padded = padded && len(octet) == 3
		if trimmed := strings.TrimLeft(octet, "0"); trimmed != "" || octet == "" {
			octets[i] = trimmed
		} else {
			octets[i] = "0"
		}
	}
	addr, err = netip.ParseAddr(strings.Join(octets, "."))
	switch {
	case err != nil || !addr.Is4():
		return netip.Addr{}, errForms
	case !padded:
		return netip.Addr{}, errZeros
	}
	// DShield pads every octet to three digits, as in 192.000.002.009, so that
	// lines sort. That form is decimal.
	return addr, nil
}

// parseLength reads a number of bits or an IPv4 netmask. It returns -1 for neither.
func parseLength(s string, of netip.Addr) int {
	if n, err := strconv.ParseUint(s, 10, 8); err == nil && int(n) <= of.BitLen() {
		return int(n)
	}
	if mask, err := netip.ParseAddr(s); err == nil && of.Is4() {
		return maskLength(mask)
	}
	return -1
}

// maskLength returns the length of an IPv4 netmask, or -1 if it is not one.
func maskLength(mask netip.Addr) int {
	if hostBits := ^uint32(keyOfAddr(mask).low); mask.Is4() && hostBits&(hostBits+1) == 0 {
		return bits.LeadingZeros32(hostBits)
	}
	return -1
}

func appendRange(to []netip.Prefix, first, last netip.Addr) ([]netip.Prefix, error) {
	first, last = first.Unmap(), last.Unmap()
	switch {
	case first.Is4() != last.Is4():
		return nil, fmt.Errorf("the range %s-%s mixes IPv4 and IPv6: write a range for each", first, last)
	case last.Less(first):
		return nil, fmt.Errorf("the range %s-%s runs backwards: put the lower address first", first, last)
	}
	for first.IsValid() && !last.Less(first) {
		p := netip.PrefixFrom(first, first.BitLen())
		for p.Bits() > 0 {
			wider := netip.PrefixFrom(first, p.Bits()-1).Masked()
			if wider.Addr() != first || last.Less(lastAddr(wider)) {
				break
			}
			p = wider
		}
		to, first = append(to, p), lastAddr(p).Next()
	}
	return to, nil
}

func lastAddr(p netip.Prefix) netip.Addr {
	k, hostBits := keyOfAddr(p.Addr()), p.Addr().BitLen()-p.Bits()
	return Addr([2]uint64{k.high | (1<<max(0, hostBits-64) - 1), k.low | (1<<hostBits - 1)}, p.Addr().Is6())
}

// quote makes the start of a user's text safe to print.
func quote(s string) string {
	const most = 60
	if len(s) > most {
		return strconv.Quote(s[:most]) + "..."
	}
	return strconv.Quote(s)
}

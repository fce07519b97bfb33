package app

import (
	"maps"
	"slices"
	"strconv"
	"strings"
)

const (
	dnsHeader   = 12
	dnsMaxLabel = 63
	dnsMaxName  = 253 // as text, without the final dot

	// LabelDot stands in Question.Name for a dot inside a label, so that the
	// label "www.example" cannot pass for two. Names are in lower case, so a
	// capital letter is free to mean this.
	LabelDot = 'D'
)

// Question is the first question of a DNS, mDNS or LLMNR message.
type Question struct {
	// Name[:Size] holds the labels in lower case, joined by dots, with no final
	// dot. The root is empty. A dot inside a label is LabelDot, and every other
	// byte stands for itself.
	Name [255]byte
	Size uint8
	Type uint16
}

var questionBytes = func() (table [256]byte) {
	for b := range table {
		table[b] = byte(b)
		if 'A' <= b && b <= 'Z' {
			table[b] += 'a' - 'A'
		}
	}
	table['.'] = LabelDot
	return table
}()

// ReadQuestion reads the first question into q. It reports false, with q in no
// useful state, if the message has none, or if it is broken or cut short.
//
// A first name has no earlier name to point to, but some servers follow a
// compression pointer wherever it leads, so this does too, up to a bound.
func ReadQuestion(payload []byte, q *Question) bool {
	const pointer, mostPointers = 0xc0, 16
	if len(payload) < dnsHeader || be.Uint16(payload[4:]) == 0 {
		return false
	}
	size, end, pointers := 0, 0, 0
	for at := dnsHeader; at < len(payload); {
		length := int(payload[at])
		switch {
		case length == 0:
			if pointers == 0 {
				end = at + 1
			}
			if end+2 > len(payload) {
				return false
			}
			q.Size, q.Type = uint8(max(size-1, 0)), be.Uint16(payload[end:])
			return true
		case length >= pointer && at+2 <= len(payload) && pointers < mostPointers:
			if pointers == 0 {
				end = at + 2
			}
			pointers++
			at = int(be.Uint16(payload[at:]) &^ (pointer << 8))
		case length > dnsMaxLabel || at+1+length > len(payload) || size+length > dnsMaxName:
			return false
		default:
			name := q.Name[size : size+length]
			for i, b := range payload[at+1:][:len(name)] {
				name[i] = questionBytes[b]
			}
			q.Name[size+length] = '.'
			size += length + 1
			at += length + 1
		}
	}
	return false
}

// String returns the name as a zone file would have it (RFC 1035 section 5.1),
// in printable ASCII: `\.` is a dot inside a label, `\\` a backslash, and `\DDD`
// any other byte in decimal. Spaces stay, as DNS-SD's names are full of them.
// The root is ".".
func (q *Question) String() string {
	if q.Size == 0 {
		return "."
	}
	text := make([]byte, 0, q.Size)
	for _, b := range q.Name[:q.Size] {
		switch {
		case b == LabelDot:
			text = append(text, `\.`...)
		case b == '\\':
			text = append(text, `\\`...)
		case b < ' ' || b > '~':
			text = append(text, '\\', '0'+b/100, '0'+b/10%10, '0'+b%10)
		default:
			text = append(text, b)
		}
	}
	return string(text)
}

// dnsTypes is IANA's registry of resource record types.
var dnsTypes = map[uint16]string{
	1: "a", 2: "ns", 3: "md", 4: "mf", 5: "cname", 6: "soa", 7: "mb", 8: "mg", 9: "mr", 10: "null",
	11: "wks", 12: "ptr", 13: "hinfo", 14: "minfo", 15: "mx", 16: "txt", 17: "rp", 18: "afsdb", 19: "x25", 20: "isdn",
	21: "rt", 22: "nsap", 23: "nsap-ptr", 24: "sig", 25: "key", 26: "px", 27: "gpos", 28: "aaaa", 29: "loc", 30: "nxt",
	31: "eid", 32: "nimloc", 33: "srv", 34: "atma", 35: "naptr", 36: "kx", 37: "cert", 38: "a6", 39: "dname", 40: "sink",
	41: "opt", 42: "apl", 43: "ds", 44: "sshfp", 45: "ipseckey", 46: "rrsig", 47: "nsec", 48: "dnskey", 49: "dhcid", 50: "nsec3",
	51: "nsec3param", 52: "tlsa", 53: "smimea", 55: "hip", 56: "ninfo", 57: "rkey", 58: "talink", 59: "cds", 60: "cdnskey",
	61: "openpgpkey", 62: "csync", 63: "zonemd", 64: "svcb", 65: "https", 66: "dsync", 99: "spf",
	104: "nid", 105: "l32", 106: "l64", 107: "lp", 108: "eui48", 109: "eui64", 128: "nxname",
	249: "tkey", 250: "tsig", 251: "ixfr", 252: "axfr", 253: "mailb", 254: "maila", 255: "any",
	256: "uri", 257: "caa", 258: "avc", 259: "doa", 260: "amtrelay", 261: "resinfo", 262: "wallet", 32768: "ta", 32769: "dlv",
}

// TypeName returns the lower-case name of a DNS type, or its number if it has none.
func TypeName(dnsType uint16) string {
	if name, ok := dnsTypes[dnsType]; ok {
		return name
	}
	return strconv.Itoa(int(dnsType))
}

// TypeByName returns the DNS type with this name, in any case. It also takes a
// number, bare or as in "type65" (RFC 3597 section 5).
func TypeByName(name string) (uint16, bool) {
	name = strings.ToLower(name)
	for dnsType, known := range dnsTypes {
		if known == name {
			return dnsType, true
		}
	}
	number, err := strconv.ParseUint(strings.TrimPrefix(name, "type"), 10, 16)
	return uint16(number), err == nil
}

// TypeNames returns the names that TypeByName knows, in alphabetical order.
func TypeNames() []string { return slices.Sorted(maps.Values(dnsTypes)) }

package hello

import "bytes"

// Limits of a Names. A hello that passes either is unreadable, since a list that
// was cut short could hide a protocol from a rule.
const (
	MaxServerName = 255
	MaxALPN       = 255 // bytes of the list, with a length before each protocol
)

// Names is what a client's hello asks for. It holds no pointer, so an lcore may
// copy it, and two are equal under == exactly when they say the same. The zero
// value is a hello with neither extension.
type Names struct {
	nameSize, alpnSize uint8
	name               [MaxServerName]byte
	alpn               [MaxALPN]byte
}

// NewNames returns the Names of a hello with this server name and these
// protocols. It reports false if a protocol is empty or a limit is passed.
func NewNames(serverName string, alpn ...string) (n Names, ok bool) {
	var list []byte
	for _, protocol := range alpn {
		if len(protocol) > MaxALPN {
			return Names{}, false
		}
		list = append(append(list, byte(len(protocol))), protocol...)
	}
	if !n.Set([]byte(serverName), list) {
		return Names{}, false
	}
	return n, true
}

// Set replaces n with a server name and an ALPN list in wire form. It reports
// false, and leaves n empty, if the list is malformed or a limit is passed.
func (n *Names) Set(serverName, alpn []byte) bool {
	*n = Names{}
	for len(serverName) > 0 && serverName[len(serverName)-1] == '.' {
		serverName = serverName[:len(serverName)-1]
	}
	if len(serverName) > MaxServerName || len(alpn) > MaxALPN {
		return false
	}
	for rest := alpn; len(rest) > 0; rest = rest[1+int(rest[0]):] {
		if rest[0] == 0 || int(rest[0]) >= len(rest) {
			return false
		}
	}
	for i, b := range serverName {
		if 'A' <= b && b <= 'Z' {
			b += 'a' - 'A'
		}
		n.name[i] = b
	}
	n.nameSize, n.alpnSize = uint8(len(serverName)), uint8(copy(n.alpn[:], alpn))
	return true
}

// ServerName returns the name in lower case and without a final dot. It is empty
// if the hello had none. The bytes are the sender's, so show ServerNameString.
func (n *Names) ServerName() []byte { return n.name[:n.nameSize] }

// ALPN returns the protocols that the client offers, the most wanted first.
func (n *Names) ALPN() ALPN { return n.alpn[:n.alpnSize] }

// Offers reports whether the ALPN list has this protocol.
func (n *Names) Offers(protocol []byte) bool {
	for offered, rest := n.ALPN().Next(); len(offered) > 0; offered, rest = rest.Next() {
		if bytes.Equal(offered, protocol) {
			return true
		}
	}
	return false
}

// ALPN is a list of protocols in wire form (RFC 7301 section 3.1). Walk it with
//
//	for protocol, rest := list.Next(); len(protocol) > 0; protocol, rest = rest.Next()
type ALPN []byte

// Next returns the first protocol and the rest of the list. The protocol is
// empty at the end.
func (l ALPN) Next() (protocol []byte, rest ALPN) {
	if len(l) == 0 || int(l[0]) >= len(l) {
		return nil, nil
	}
	end := 1 + int(l[0])
	return l[1:end], l[end:]
}

// ServerNameString returns the name as printable ASCII. Any other byte, a space
// and a backslash are written as \DDD in decimal, as in a zone file.
func (n *Names) ServerNameString() string { return printable(n.ServerName()) }

// ALPNStrings returns the protocols, escaped as by ServerNameString, or nil if
// there are none.
func (n *Names) ALPNStrings() []string {
	var list []string
	for protocol, rest := n.ALPN().Next(); len(protocol) > 0; protocol, rest = rest.Next() {
		list = append(list, printable(protocol))
	}
	return list
}

func printable(raw []byte) string {
	text := make([]byte, 0, 64)
	for _, b := range raw {
		if b > ' ' && b <= '~' && b != '\\' {
			text = append(text, b)
		} else {
			text = append(text, '\\', '0'+b/100, '0'+b/10%10, '0'+b%10)
		}
	}
	return string(text)
}

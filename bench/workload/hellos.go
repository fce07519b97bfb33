package workload

import (
	"fmt"
	"net/netip"

	"classifier/internal/hello/hellotest"
	"classifier/wire"
)

// The rulesets for Hellos that come from outside.
const (
	// DropByName is the firewall behind two rules on names. A hello that was not
	// read is dropped under the first, so the second counts those that were.
	DropByName = `version: 1
default: drop
rules:
  - {name: unread, match: {from: outside, server_name: other.example.org}, action: drop}
  - {name: read, match: {from: outside, server_name: "*.example.com"}, action: drop}
  - {name: replies, match: {state: established}, action: pass}
  - {name: outbound, match: {from: inside}, action: pass}
`
	// DropByPort drops the same flood without reading it.
	DropByPort = `version: 1
default: drop
rules:
  - {name: flood, match: {from: outside, dst_port: 443}, action: drop}
  - {name: replies, match: {state: established}, action: pass}
  - {name: outbound, match: {from: inside}, action: pass}
`
	PassByName = "version: 1\ndefault: drop\nrules:\n  - {match: {server_name: \"*.example.com\"}, action: pass}\n"
	PassByPort = "version: 1\ndefault: drop\nrules:\n  - {match: {dst_port: 443}, action: pass}\n"
)

// Hellos is the protected Initials of some QUIC clients over IPv4, each of which
// asks for another name. A hello takes one datagram of 1,200 bytes, or two with a
// post-quantum key share.
func Hellos(clients int, postQuantum bool) Frames {
	return func(yield func([]byte) bool) {
		var frame []byte
		for i := range clients {
			client := hellotest.Client{ServerName: fmt.Sprintf("host%d.example.com", i), ALPN: []string{"h3"}, PostQuantum: postQuantum}
			for _, payload := range client.Initials() {
				frame = smallest(frame, wire.Datagram{
					Src: netip.AddrPortFrom(address(10<<24|uint32(i)), uint16(49152+i%16384)),
					Dst: netip.MustParseAddrPort("198.51.100.1:443"), Payload: payload,
				})
				if !yield(frame) {
					return
				}
			}
		}
	}
}

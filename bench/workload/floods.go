package workload

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"strings"

	"classifier/wire"
)

// Guarded is a server's defences, none of which today's mix trips: every packet
// is held against each rule, and is then charged to its source's limit.
const Guarded = `version: 1
default: drop
sets: {feed: {}}
rules:
  - {name: feed, match: {src_set: feed}, action: drop}
  - {name: reflection, match: {app: [dns, ntp, memcached, cldap, ssdp], message: response}, action: drop}
  - {name: length, match: {length: 1400-1472}, action: drop}
  - {name: limit, match: {from: inside}, action: pass, police: {packets_per_second: 1000000, per: src}}
`

// The rulesets that drop Reflected, and pass all else.
const (
	DropBySet     = "version: 1\ndefault: pass\nsets: {feed: {}}\nrules:\n  - {name: feed, match: {src_set: feed}, action: drop}\n"
	DropByApp     = "version: 1\ndefault: pass\nrules:\n  - {name: reflection, match: {app: dns, message: response}, action: drop}\n"
	DropByPayload = "version: 1\ndefault: pass\nrules:\n  - {name: name, match: {payload: {offset: 12, value: 076578616d706c6503636f6d00}}, action: drop}\n"
)

// Addresses returns different addresses at random, of which some tenths are IPv6.
// None is in the ranges that the other workloads use.
func Addresses(count, tenthsIPv6 int) []netip.Addr {
	r := rand.New(rand.NewPCG(9, uint64(count)))
	all, seen := make([]netip.Addr, 0, count), make(map[uint32]bool, count)
	for len(all) < count {
		n := 11<<24 + r.Uint32N((127-11)<<24)
		if seen[n] {
			continue
		}
		seen[n] = true
		a := address(n)
		if len(all)%10 < tenthsIPv6 {
			v6 := [16]byte{0x20, 1, 0xd, 0xb8, 0xf0}
			binary.BigEndian.PutUint32(v6[5:], n)
			binary.BigEndian.PutUint32(v6[12:], r.Uint32())
			a = netip.AddrFrom16(v6)
		}
		all = append(all, a)
	}
	return all
}

// Feed returns addresses as a feed, one on each line.
func Feed(addresses []netip.Addr) string {
	var b strings.Builder
	for _, a := range addresses {
		b.WriteString(a.String())
		b.WriteByte('\n')
	}
	return b.String()
}

// Reflected is one DNS response from each of some IPv4 sources, to random ports
// of one victim, in frames of 87 bytes.
func Reflected(sources []netip.Addr) Frames {
	const response = "\x81\x80\x00\x01\x00\x01\x00\x00\x00\x00" + // one question, one answer
		"\x07example\x03com\x00\x00\x01\x00\x01" + "\xc0\x0c\x00\x01\x00\x01\x00\x00\x0e\x10\x00\x04\xc0\x00\x02\x01"
	return func(yield func([]byte) bool) {
		r := rand.New(rand.NewPCG(10, 0))
		var frame []byte
		for _, source := range sources {
			frame = smallest(frame, wire.Datagram{
				Src:     netip.AddrPortFrom(source, 53),
				Dst:     netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, 1}), uint16(49152+r.UintN(16384))),
				Payload: append(binary.BigEndian.AppendUint16(nil, uint16(r.Uint32())), response...),
			})
			if !yield(frame) {
				return
			}
		}
	}
}

// Package flood makes up UDP floods, and the normal traffic of the host that they
// are aimed at, as Ethernet frames. The same seed always gives the same frames.
// It sends nothing, and its addresses are all private or meant for documentation.
package flood

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"classifier/wire"
)

// The target's addresses.
var (
	Server4 = netip.MustParseAddr("192.0.2.10")
	Server6 = netip.MustParseAddr("2001:db8:1::10")
)

// The target's services.
const (
	DNSPort   = 53
	QUICPort  = 443
	VoicePort = 10000
	GamePort  = 27015
)

// Kinds returns the names of the floods.
func Kinds() []string {
	var names []string
	for _, k := range kinds {
		names = append(names, k.name)
	}
	return names
}

// Frames returns an endless flood. A datagram that does not fit 1,500 bytes comes
// as its fragments, in order. The caller may keep the frames.
func Frames(name string, seed uint64) (iter.Seq[[]byte], error) {
	i := slices.Index(Kinds(), name)
	if i < 0 {
		return nil, fmt.Errorf("unknown flood %q: use one of %s", name, strings.Join(Kinds(), ", "))
	}
	return endless(seed, uint64(i+1), func(r random) func() datagram {
		return func() datagram { return kinds[i].next(r) }
	}), nil
}

func endless(seed, stream uint64, start func(random) func() datagram) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		r := random{rand.New(rand.NewPCG(seed, stream))}
		for next := start(r); ; {
			for _, frame := range next().frames(r.Uint32()) {
				if !yield(frame) {
					return
				}
			}
		}
	}
}

type datagram struct {
	src, dst netip.AddrPort
	ttl      int
	payload  []byte
}

// host is a sender outside.
type host struct {
	addr netip.AddrPort
	ttl  int
}

func (h host) to(port int, payload []byte) datagram {
	server := Server4
	if h.addr.Addr().Is6() {
		server = Server6
	}
	return datagram{h.addr, netip.AddrPortFrom(server, uint16(port)), h.ttl, payload}
}

func (h host) from(port int) host {
	h.addr = netip.AddrPortFrom(h.addr.Addr(), uint16(port))
	return h
}

func (d datagram) frames(id uint32) [][]byte {
	const ip, mtu = 14, 1500
	frame := wire.Datagram{Src: d.src, Dst: d.dst, Payload: d.payload}.AppendFrame(nil)
	if d.src.Addr().Is6() {
		frame[ip+7] = byte(d.ttl)
	} else {
		// The header's checksum moves by as much as the TTL does (RFC 1624).
		sum := uint32(^binary.BigEndian.Uint16(frame[ip+10:])) + uint32(^(uint16(frame[ip+8]) << 8)) + uint32(d.ttl)<<8
		sum = sum&0xffff + sum>>16
		frame[ip+8] = byte(d.ttl)
		binary.BigEndian.PutUint16(frame[ip+10:], ^uint16(sum+sum>>16))
	}
	if len(frame) > ip+mtu {
		return wire.Fragments(frame, id, 1448)
	}
	return [][]byte{frame}
}

type random struct{ *rand.Rand }

// between returns a number from low to high, with both.
func (r random) between(low, high int) int { return low + r.IntN(high-low+1) }

func (r random) bytes(n int) []byte {
	b := make([]byte, 0, n+8)
	for len(b) < n {
		b = binary.LittleEndian.AppendUint64(b, r.Uint64())
	}
	return b[:n]
}

func (r random) letters(n int) string {
	b := r.bytes(n)
	for i := range b {
		b[i] = 'a' + b[i]%26
	}
	return string(b)
}

func pick[T any](r random, from ...T) T { return from[r.IntN(len(from))] }

// host returns a host from anywhere, a fifth of them on IPv6. Real clients,
// reflectors and forged sources all come from here, so that addresses tell nothing.
func (r random) host() host {
	addr := netip.AddrFrom4([4]byte(append([]byte{10}, r.bytes(3)...)))
	if r.IntN(5) == 0 {
		addr = netip.AddrFrom16([16]byte(append([]byte{0x20, 0x01, 0x0d, 0xb8, byte(r.between(16, 255))}, r.bytes(11)...)))
	}
	return host{netip.AddrPortFrom(addr, uint16(r.port())), pick(r, 64, 64, 128) - r.between(3, 24)}
}

func (r random) port() int { return r.between(1024, 65535) }

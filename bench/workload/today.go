package workload

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"classifier/capture"
	"classifier/wire"
)

const (
	// TodayFlows is how many flows QUIC, Today and TodayIMIX have.
	TodayFlows = 1024
	// TodayClients is where their IPv4 clients are.
	TodayClients = "198.18.0.0/15"
	// packetsPerFlow is, for QUIC, one long header and seven short ones.
	packetsPerFlow = 8
	// smallPayload keeps an untagged IPv4 frame under 100 bytes.
	smallPayload = 48
)

// TodayClasses are the classes of today's mix. RTP and unknown payloads are of class udp.
var TodayClasses = []string{"quic", "stun", "dtls", "dns", "wireguard", "udp"}

// QUIC is 1,024 IPv4 connections that take turns, each with one long header and
// then seven short ones, in frames of under 100 bytes.
func QUIC() Frames {
	flow := func(i int) todayFlow { return newTodayFlow(i, quicFlow, false, false) }
	return interleave(flow, inTurn(TodayFlows, packetsPerFlow), nil)
}

// Today is a mix of today's UDP: 1,024 flows of eight small packets, shuffled.
// Of the flows, 60% are QUIC, and 10% each are WebRTC (STUN, then DTLS, then
// RTP), DNS queries, WireGuard and random bytes. Whatever their protocol, 40%
// use IPv6 and 30% have a VLAN tag. Every packet goes from client to server.
func Today() Frames {
	return interleave(mixedFlow, shuffled(TodayFlows, packetsPerFlow, 0), nil)
}

// TodayIMIX is Today in frames of 60, 590 and 1,514 bytes, 7:4:1. A frame is
// larger than 60 bytes where its headers need it.
func TodayIMIX() Frames {
	return interleave(mixedFlow, shuffled(TodayFlows, packetsPerFlow, 0), capture.IMIX())
}

// TodayFirst is the first packet of each of up to 2^20 flows of today's mix, in random order.
func TodayFirst(flows int) Frames { return interleave(mixedFlow, shuffled(flows, 1, 1), nil) }

// TodayLater is one packet for each flow of TodayFirst, in another order. Each
// is drawn from the eight that the flow has in Today.
func TodayLater(flows int) Frames {
	return func(yield func([]byte) bool) {
		var b todayBuilder
		r := rand.New(rand.NewPCG(3, 0))
		for _, i := range shuffled(flows, 1, 2) {
			if !yield(b.build(mixedFlow(int(i)), r.Uint32N(packetsPerFlow), 0)) {
				return
			}
		}
	}
}

// Collect returns a copy of each frame.
func Collect(frames Frames) (all [][]byte) {
	for frame := range frames {
		all = append(all, slices.Clone(frame))
	}
	return all
}

// inTurn names each flow once in each of some rounds.
func inTurn(flows, rounds int) []int32 {
	order := make([]int32, flows*rounds)
	for i := range order {
		order[i] = int32(i % flows)
	}
	return order
}

func shuffled(flows, rounds int, seed uint64) []int32 {
	order := inTurn(flows, rounds)
	rand.New(rand.NewPCG(4, seed)).Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	return order
}

// interleave sends a flow's next packet each time that order names it, so that
// shuffling keeps a handshake before its data. Without sizes, payloads are small.
func interleave(flow func(int) todayFlow, order []int32, sizes []int) Frames {
	return func(yield func([]byte) bool) {
		var b todayBuilder
		r, sent := rand.New(rand.NewPCG(5, 0)), make([]uint8, len(order))
		for _, i := range order {
			size := 0
			if sizes != nil {
				size = pick(r, sizes)
			}
			if !yield(b.build(flow(int(i)), uint32(sent[i]), size)) {
				return
			}
			sent[i]++
		}
	}
}

// protocol is what a flow carries.
type protocol struct {
	port    uint16 // the server's, or 0 for one of the unassigned ports from 20,000
	payload func([]byte, wire.Example) []byte
}

var (
	quicFlow      = protocol{443, appendQUIC}
	webRTCFlow    = protocol{0, appendWebRTC}
	dnsFlow       = protocol{53, appendDNSQuery}
	wireGuardFlow = protocol{51820, classNamed("wireguard").AppendExample}
	unknownFlow   = protocol{0, func(b []byte, e wire.Example) []byte { return e.AppendFiller(b, e.Size) }}

	tenths = [10]protocol{quicFlow, webRTCFlow, quicFlow, dnsFlow, quicFlow, wireGuardFlow, quicFlow, unknownFlow, quicFlow, quicFlow}

	quicClass, stunClass, dtlsClass = classNamed("quic"), classNamed("stun"), classNamed("dtls")
)

func classNamed(name string) wire.Class { return wire.Class(slices.Index(wire.ClassNames(), name)) }

type todayFlow struct {
	protocol
	id             uint64
	client, server netip.AddrPort
	vlan           uint16 // 0 for no tag
}

// mixedFlow takes protocol, IP version and tag from different digits of the
// flow's number, so that the shares are exact and independent of each other.
func mixedFlow(i int) todayFlow { return newTodayFlow(i, tenths[i%10], i/10%10 < 4, i/100%10 >= 7) }

// newTodayFlow gives each of 2^20 flows its own client address and port.
func newTodayFlow(i int, p protocol, v6, tagged bool) todayFlow {
	const hostBits, portsPerBlock, firstEphemeral = 17, 2048, 49152
	r := rand.NewPCG(6, uint64(i))
	f := todayFlow{protocol: p, id: r.Uint64()}
	draw := func(n uint64) uint16 { return uint16(r.Uint64() % n) }
	host := uint32(i) * 0x9e3779b1 % (1 << hostBits) // the factor is odd, so no two are the same
	client, server := address(198<<24|18<<16|host), netip.AddrFrom4([4]byte{198, 51, 100, byte(1 + draw(254))})
	if v6 {
		a := [16]byte{0x20, 1, 0xd, 0xb8, 0, 1, 0, byte(host)}
		binary.BigEndian.PutUint64(a[8:], uint64(host)*0x9e3779b97f4a7c15)
		client, server = netip.AddrFrom16(a), netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0, 2, 15: server.As4()[3]})
	}
	if p.port == 0 {
		p.port = 20_000 + draw(5000)
	}
	f.client = netip.AddrPortFrom(client, firstEphemeral+uint16(i>>hostBits)*portsPerBlock+draw(portsPerBlock))
	f.server = netip.AddrPortFrom(server, p.port)
	if tagged {
		f.vlan = 100 + draw(16)
	}
	return f
}

type todayBuilder struct{ payload, frame []byte }

// build returns the packet of a flow that follows count others, as near to a frame size as its protocol allows.
func (b *todayBuilder) build(f todayFlow, count uint32, size int) []byte {
	d := wire.Datagram{Src: f.client, Dst: f.server}
	headers := ipAt + wire.IPv4Header + wire.UDPHeader
	if f.client.Addr().Is6() {
		headers += wire.IPv6Header - wire.IPv4Header
	}
	if f.vlan != 0 {
		d.VLANs, headers = []uint16{f.vlan}, headers+4
	}
	e := wire.Example{ID: f.id, Count: count, Size: smallPayload}
	if size != 0 {
		e.Size = max(size-headers, 18)
	}
	b.payload = f.payload(b.payload[:0], e)
	d.Payload = b.payload
	b.frame = smallest(b.frame, d)
	return b.frame
}

// appendQUIC makes a Handshake packet, and then short headers. Header
// protection makes the low bits of a first byte random (RFC 9001 section 5.4.1).
func appendQUIC(b []byte, e wire.Example) []byte {
	start, protected := len(b), byte(0x0f)
	if e.Count > 0 {
		e.Count, protected = e.Count+1, 0x1f // the example's second packet would be a long one
	}
	b = quicClass.AppendExample(b, e)
	b[start] |= b[len(b)-1] & protected
	return b
}

// appendWebRTC makes a STUN request, a DTLS record and then RTP (RFC 3550 section 5.1), on one 5-tuple.
func appendWebRTC(b []byte, e wire.Example) []byte {
	const version2, opus, header, samplesPerPacket = 0x80, 111, 12, 960
	switch e.Count {
	case 0:
		return stunClass.AppendExample(b, e)
	case 1:
		return dtlsClass.AppendExample(b, e)
	}
	b = binary.BigEndian.AppendUint16(append(b, version2, opus), uint16(e.ID>>8)+uint16(e.Count))
	b = binary.BigEndian.AppendUint32(b, uint32(e.ID>>16)+e.Count*samplesPerPacket)
	b = binary.BigEndian.AppendUint32(b, uint32(e.ID>>32))
	return e.AppendFiller(b, e.Size-header)
}

// appendDNSQuery asks for another name each time. EDNS padding (RFC 7830) makes up a large size.
func appendDNSQuery(b []byte, e wire.Example) []byte {
	const recursionDesired, optRecord, paddingOption = 0x0100, "\x00\x00\x29\x04\xd0\x00\x00\x00\x00", 12
	start, r := len(b), rand.NewPCG(e.ID, uint64(e.Count)).Uint64()
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, uint16(r)), recursionDesired)
	b = binary.BigEndian.AppendUint64(b, 1<<48) // one question
	label := fmt.Sprintf("%016x", r)[:3+r>>16%10]
	b = append(append(append(b, byte(len(label))), label...), "\x07example\x03com\x00"...)
	b = append(b, 0, []byte{1, 1, 28, 65}[r>>32%4], 0, 1) // A, AAAA or HTTPS, in class IN
	room := e.Size - (len(b) - start) - len(optRecord) - 6
	if room < 0 {
		return b
	}
	b[start+11] = 1
	b = binary.BigEndian.AppendUint16(append(b, optRecord...), uint16(4+room))
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, paddingOption), uint16(room))
	return append(b, make([]byte, room)...)
}

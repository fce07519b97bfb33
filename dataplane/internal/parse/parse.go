// Package parse reads the headers of a burst of frames into arrays, one for each
// field, which the later stages of the fast path walk.
//
// It takes only the commonest frames: a whole UDP datagram with at least four bytes
// of payload, in IPv4 without options or IPv6 without extension headers, behind
// Ethernet and at most one VLAN tag. wire.Packet.Parse is the one parser for all
// frames, and the assembly here is held to it by a test.
package parse

import (
	"encoding/binary"
	"math/bits"
	"unsafe"

	"classifier/dataplane/flow"
	"classifier/internal/vector"
	"classifier/wire"
)

var be = binary.BigEndian

// MaxBurst is the number of frames in a Burst, and of bits in its masks.
const MaxBurst = 64

// Frame has the layout of dataplane.Frame, which this package cannot import.
type Frame struct {
	Data []byte
	_    uintptr
	_    uint32
	Link wire.Link
	Port uint8
	_    [9]byte
}

// Burst holds the headers of up to MaxBurst frames. Only the elements of frames
// that have a bit in Parsed mean anything, except in Ports.
type Burst struct {
	// Addrs and Ports are the flow's key, the same in both directions. Ports has the
	// flow.Kind in its high half: Plain, with V6 for IPv6, or NoKind if the frame is not Parsed.
	Addrs, Ports [MaxBurst]uint64
	// Side is 1 where the source is the key's second end, else 0.
	Side [MaxBurst]uint32
	// Origin is the port that the frame came in on and its VLAN: see OriginOf.
	Origin [MaxBurst]uint32
	// Head is the first four bytes of the payload, big-endian.
	Head [MaxBurst]uint32
	// Start and Size are the payload's place in the frame, and IPSize counts from the IP header on.
	Start, Size, IPSize [MaxBurst]uint32
	// Wide holds the addresses of IPv6 frames, in the key's order.
	Wide [MaxBurst]flow.Wide

	// Each has a bit for each frame. Magic is for payloads that start with wire.SharedMagic.
	Parsed, V6, Magic uint64

	// last holds the frames after the last whole vector, with empty ones behind them. It has no
	// pointers, since it is used only while the caller holds the frames.
	last [vector.Width][unsafe.Sizeof(Frame{}) / 8]uint64
}

// NoKind is a flow.Kind that no flow has.
const NoKind flow.Kind = 0x80

// The parts of Burst.Origin above the port.
const (
	VLANShift = 8
	Tagged    = 1 << (VLANShift + 12)
	// OriginBits is how many bits of the word are in use.
	OriginBits = VLANShift + 13
)

const (
	ethernetHeader = 14
	vlanTag        = 4

	// LeastPayload is the size of Burst.Head.
	LeastPayload = 4
	// ShortestFrame has room for a tag and a Head. Ethernet pads frames to more than this.
	ShortestFrame = ethernetHeader + vlanTag + wire.IPv4Header + wire.UDPHeader + LeastPayload
)

// OriginOf packs a port and the outermost VLAN into one word.
func OriginOf(port uint8, tagged bool, vlan uint16) uint32 {
	if tagged {
		return Tagged | uint32(vlan)<<VLANShift | uint32(port)
	}
	return uint32(port)
}

// Kind returns the Kind of the i-th frame's key.
func (b *Burst) Kind(i int) flow.Kind { return flow.Kind(b.Ports[uint(i)%MaxBurst] >> 32) }

// SetKind changes the Kind of the i-th frame's key.
func (b *Burst) SetKind(i int, kind flow.Kind) {
	ports := &b.Ports[uint(i)%MaxBurst]
	*ports = uint64(uint32(*ports)) | uint64(kind)<<32
}

// Leave takes the i-th frame out of Parsed, so that the slow path starts on it afresh.
func (b *Burst) Leave(i int) {
	b.SetKind(i, NoKind)
	b.Parsed &^= 1 << (uint(i) % MaxBurst)
}

// SrcDstPorts returns the i-th frame's source and destination port.
func (b *Burst) SrcDstPorts(i int) (src, dst uint16) {
	ports := bits.RotateLeft32(uint32(b.Ports[uint(i)%MaxBurst]), int(b.Side[uint(i)%MaxBurst])*16)
	return uint16(ports >> 16), uint16(ports)
}

// Payload returns the i-th frame's UDP payload.
func (b *Burst) Payload(frames []Frame, i int) []byte {
	// Read has made sure that the frame holds it.
	start := unsafe.Add(unsafe.Pointer(unsafe.SliceData(frames[i].Data)), b.Start[uint(i)%MaxBurst])
	return unsafe.Slice((*byte)(start), uint16(b.Size[uint(i)%MaxBurst]))
}

// IP returns the offset of the i-th frame's IP header.
func (b *Burst) IP(i int) int {
	return ethernetHeader + int(b.Origin[uint(i)%MaxBurst]/Tagged&1)*vlanTag
}

// Packet fills a zero p with what wire.Packet.Parse would find in the i-th frame.
func (b *Burst) Packet(i int, p *wire.Packet) {
	origin := b.Origin[uint(i)%MaxBurst]
	p.Class, p.Protocol, p.HasPorts = wire.ClassUDP, wire.ProtocolUDP, true
	p.Tagged, p.VLAN = origin&Tagged != 0, uint16(origin>>VLANShift&0xfff)
	p.Version = 4 + 2*uint8(b.V6>>(uint(i)%MaxBurst)&1)
	p.IP, p.L4 = b.IP(i), int(b.Start[uint(i)%MaxBurst])-wire.UDPHeader
	p.End, p.Size = p.IP+int(b.IPSize[uint(i)%MaxBurst]), int(b.Size[uint(i)%MaxBurst])
	p.SrcPort, p.DstPort = b.SrcDstPorts(i)
}

// Tuple orders the two ends of a packet that has an IP header. For IPv4, wide
// gets the two addresses in its first word.
func Tuple(p *wire.Packet, data []byte, seed *flow.Seed, key *flow.Key, wide *flow.Wide) (side uint8) {
	ip := data[p.IP:]
	if p.Version == 4 {
		key.Addrs, key.Ports, side = flow.Tuple4(be.Uint32(ip[12:]), be.Uint32(ip[16:]), p.SrcPort, p.DstPort)
		key.Kind, *wide = flow.Plain, flow.Wide{key.Addrs}
		return side
	}
	addrs := (*[32]byte)(ip[8:])
	*wide = flow.Wide{be.Uint64(addrs[:]), be.Uint64(addrs[8:]), be.Uint64(addrs[16:]), be.Uint64(addrs[24:])}
	key.Addrs, key.Ports, side = seed.Tuple6(wide, p.SrcPort, p.DstPort)
	key.Kind = flow.Plain | flow.V6
	return side
}

// Read fills the burst from 1 to MaxBurst frames.
func (b *Burst) Read(frames []Frame, seed *flow.Seed) {
	b.Parsed, b.V6, b.Magic = 0, 0, 0
	if !vector.Enabled {
		b.readPortable(frames, seed)
		return
	}
	whole := len(frames) &^ (vector.Width - 1)
	if whole > 0 {
		readEights(b, &frames[0], 0, whole)
	}
	if rest := frames[whole:]; len(rest) > 0 {
		clear(b.last[copy(b.last[:], unsafe.Slice((*[len(b.last[0])]uint64)(unsafe.Pointer(&rest[0])), len(rest))):])
		readEights(b, (*Frame)(unsafe.Pointer(&b.last)), whole, len(frames))
	}
	if b.V6 != 0 {
		readIPv6(b, &frames[0], seed)
		b.Parsed |= b.V6
	}
}

func (b *Burst) readPortable(frames []Frame, seed *flow.Seed) {
	for i := range frames {
		f := &frames[i]
		var p wire.Packet
		if p.Parse(f.Data, len(f.Data), f.Link); !isCommon(&p, f) {
			b.Ports[i] = uint64(NoKind) << 32
			continue
		}
		var key flow.Key
		b.Side[i] = uint32(Tuple(&p, f.Data, seed, &key, &b.Wide[i]))
		b.Addrs[i], b.Ports[i] = key.Addrs, uint64(key.Kind)<<32|uint64(key.Ports)
		b.Origin[i] = OriginOf(f.Port, p.Tagged, p.VLAN)
		b.Start[i], b.Size[i], b.IPSize[i] = uint32(p.L4+wire.UDPHeader), uint32(p.Size), uint32(p.End-p.IP)
		b.Head[i] = be.Uint32(f.Data[b.Start[i]:])
		b.Parsed |= 1 << i
		if p.Version == 6 {
			b.V6 |= 1 << i
		}
		if b.Head[i] == wire.SharedMagic {
			b.Magic |= 1 << i
		}
	}
}

// isCommon reports whether a frame is of the sort that the package comment describes.
func isCommon(p *wire.Packet, f *Frame) bool {
	const etherTypeVLAN = 0x8100
	if f.Link != wire.LinkEthernet || !p.HasPorts || p.Class != wire.ClassUDP || p.Fragmented || p.Size < LeastPayload || len(f.Data) < ShortestFrame {
		return false
	}
	if p.IP != ethernetHeader && (p.IP != ethernetHeader+vlanTag || be.Uint16(f.Data[12:]) != etherTypeVLAN) {
		return false
	}
	// Segmentation offload leaves an IP length of 0.
	ip := f.Data[p.IP:]
	if p.Version == 4 {
		return p.L4 == p.IP+wire.IPv4Header && be.Uint16(ip[2:]) != 0
	}
	return p.L4 == p.IP+wire.IPv6Header && be.Uint16(ip[4:]) != 0
}

//go:build cgo

package dpdk

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

var be = binary.BigEndian

const (
	protoIPIP, protoTCP, protoUDP, protoIPv6, protoGRE, protoSCTP = 4, 6, 17, 41, 47, 132

	needsChecksum     = 1
	gsoTCPv4, gsoUDP  = 1, 5
	flagsFINPSHACKCWR = 0x99
)

func sum(parts ...[]byte) (total uint32) {
	for i, b := range slices.Concat(parts...) {
		total += uint32(b) << (8 * (1 - i%2))
		total = total&0xffff + total>>16
	}
	return total
}

// ip is one IP header. Extra is how many 8-byte options or extension headers it has.
type ip struct {
	v6    bool
	extra int
}

func (h ip) addresses() []byte {
	if h.v6 {
		return []byte("source of packet destination too")
	}
	return []byte("fromdest")
}

func (h ip) pseudoHeader(protocol uint8, length int) []byte {
	return be.AppendUint32(append(h.addresses(), 0, protocol), uint32(length))
}

func (h ip) etherType() []byte {
	if h.v6 {
		return []byte{0x86, 0xdd}
	}
	return []byte{8, 0}
}

// wrap gives a packet of over 64 kB the length 0, as Linux does.
func (h ip) wrap(protocol uint8, id int, payload []byte) []byte {
	length := func(n int) uint16 {
		if n > 0xffff {
			return 0
		}
		return uint16(n)
	}
	if h.v6 {
		for range h.extra {
			payload, protocol = append([]byte{protocol, 0, 1, 4, 0, 0, 0, 0}, payload...), 60
		}
		return slices.Concat(be.AppendUint16([]byte{0x60, 0, 0, 0}, length(len(payload))), []byte{protocol, 64}, h.addresses(), payload)
	}
	header := slices.Concat([]byte{byte(0x45 + 2*h.extra), 0, 0, 0, 0, 0, 0x40, 0, 64, protocol, 0, 0}, h.addresses(), bytes.Repeat([]byte{1}, 8*h.extra))
	be.PutUint16(header[2:], length(len(header)+len(payload)))
	be.PutUint16(header[4:], uint16(0xfffe+id))
	be.PutUint16(header[10:], ^uint16(sum(header)))
	return append(header, payload...)
}

// finish fills a checksum in. Left to the card, it is only the pseudo-header's sum.
func (h ip) finish(protocol uint8, segment []byte, field int, leftToCard bool) []byte {
	pseudo := h.pseudoHeader(protocol, len(segment))
	checksum := ^uint16(sum(pseudo, segment))
	if leftToCard {
		checksum = uint16(sum(pseudo))
	} else if checksum == 0 && protocol == protoUDP {
		checksum = 0xffff
	}
	be.PutUint16(segment[field:], checksum)
	return segment
}

func udpHeader(payload []byte) []byte {
	return slices.Concat(be.AppendUint16([]byte{1, 2, 3, 4}, uint16(8+len(payload))), []byte{0, 0}, payload)
}

// traffic builds frames from the inside out, as a sender with no offloads would.
type traffic struct {
	link, tunnel string
	outer, inner ip
	tcp          bool
	tcpOptions   int
}

// frame returns a frame, and where its transport header starts.
func (t traffic) frame(data []byte, index, offset int, flags byte, leftToCard bool) (frame []byte, transport int) {
	protocol, field, segment := uint8(protoUDP), 6, udpHeader(data)
	if t.tcp {
		header := be.AppendUint32([]byte{1, 2, 3, 4}, 0xffffff00+uint32(offset))
		header = append(header, 9, 9, 9, 9, byte(5+t.tcpOptions)<<4, flags, 1, 0, 0, 0, 0, 0)
		protocol, field, segment = protoTCP, 16, slices.Concat(header, bytes.Repeat([]byte{1}, 4*t.tcpOptions), data)
	}
	packet, last := t.inner.wrap(protocol, index, t.inner.finish(protocol, segment, field, leftToCard)), t.outer
	switch macs := []byte("innersinnerd"); t.tunnel {
	case "":
		last = t.inner
	case "vxlan", "vxlan with a checksum":
		udp := udpHeader(slices.Concat([]byte{8, 0, 0, 0, 0, 0, 7, 0}, macs, t.inner.etherType(), packet))
		if t.tunnel != "vxlan" {
			t.outer.finish(protoUDP, udp, 6, leftToCard)
		}
		packet = t.outer.wrap(protoUDP, index, udp)
	case "gre":
		packet = t.outer.wrap(protoGRE, index, slices.Concat([]byte{0, 0}, t.inner.etherType(), packet))
	case "gre with a checksum":
		gre := slices.Concat([]byte{0x80, 0}, t.inner.etherType(), []byte{0, 0, 0, 0}, packet)
		be.PutUint16(gre[4:], ^uint16(sum(gre)))
		packet = t.outer.wrap(protoGRE, index, gre)
	case "ip in ip":
		packet = t.outer.wrap(map[bool]uint8{false: protoIPIP, true: protoIPv6}[t.inner.v6], index, packet)
	}
	link := map[string][]byte{
		"":     last.etherType(),
		"tags": append([]byte{0x88, 0xa8, 0, 5, 0x81, 0, 0, 6}, last.etherType()...),
		"mpls": {0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64},
	}[t.link]
	frame = slices.Concat([]byte("outersouterd"), link, packet)
	return frame, len(frame) - len(segment)
}

// offloaded returns the one frame that the kernel would make of all the data.
func (t traffic) offloaded(data []byte, size int, leftToCard bool) ([]byte, virtioHeader) {
	frame, transport := t.frame(data, 0, 0, flagsFINPSHACKCWR, leftToCard)
	h := virtioHeader{gsoType: gsoUDP, gsoSize: uint16(size), checksumFieldOffset: 6}
	if t.tcp {
		h.gsoType, h.checksumFieldOffset = gsoTCPv4, 16
	}
	if leftToCard {
		h.flags, h.checksumStart = needsChecksum, uint16(transport)
	}
	return frame, h
}

func (t traffic) segments(data []byte, size int) (frames [][]byte) {
	for part := range slices.Chunk(data, size) {
		offset, flags := len(frames)*size, byte(0x10)
		if offset == 0 {
			flags |= 0x80
		}
		if offset+len(part) == len(data) {
			flags |= 0x09
		}
		frame, _ := t.frame(part, len(frames), offset, flags, false)
		frames = append(frames, frame)
	}
	return frames
}

func drawTraffic(t *rapid.T) traffic {
	drawIP := func() ip { return ip{rapid.Bool().Draw(t, "v6"), rapid.IntRange(0, 2).Draw(t, "extra")} }
	return traffic{
		link:   rapid.SampledFrom([]string{"", "tags", "mpls"}).Draw(t, "link"),
		tunnel: rapid.SampledFrom([]string{"", "vxlan", "vxlan with a checksum", "gre", "gre with a checksum", "ip in ip"}).Draw(t, "tunnel"),
		outer:  drawIP(), inner: drawIP(), tcp: rapid.Bool().Draw(t, "tcp"), tcpOptions: rapid.IntRange(0, 10).Draw(t, "options"),
	}
}

func TestSegmentsAreThoseOfASenderWithoutOffloads(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tr, data := drawTraffic(t), rapid.SliceOfN(rapid.Byte(), 1, 600).Draw(t, "data")
		size := rapid.IntRange(1, 300).Draw(t, "size")
		// A card that merges frames has checked their checksums, and leaves none to finish.
		merged := tr.tunnel == "" && rapid.Bool().Draw(t, "merged")
		if got, want := wireFrames(tr.offloaded(data, size, !merged)), tr.segments(data, size); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("got  %x\nwant %x", got, want)
		}
	})
}

func TestFramesOfOver64kB(t *testing.T) {
	data := bytes.Repeat([]byte("0123456"), 20_000)
	for _, v6 := range []bool{false, true} {
		tr := traffic{inner: ip{v6: v6}, tcp: true}
		frame, h := tr.offloaded(data, 1400, true)
		if v6 {
			frame[14+6] = 0
			frame = slices.Insert(frame, 14+40, be.AppendUint32([]byte{protoTCP, 0, 0xc2, 4}, uint32(len(frame)-14-40+8))...)
			h.checksumStart += 8
		}
		if got := wireFrames(frame, h); !slices.EqualFunc(got, tr.segments(data, 1400), bytes.Equal) {
			t.Errorf("IPv6 %t: the %d segments are wrong", v6, len(got))
		}
	}
}

func TestChecksumsAreFinished(t *testing.T) {
	// The two bytes of data give every checksum, and so also UDP's 0.
	for _, tr := range []traffic{{}, {tcp: true, inner: ip{v6: true}}} {
		for word := range 1 << 16 {
			data := append(be.AppendUint16(nil, uint16(word)), "odd"...)
			frame, h := tr.offloaded(data, 0, true)
			h.gsoType = 0
			if got, want := wireFrames(frame, h), tr.segments(data, len(data)); !slices.EqualFunc(got, want, bytes.Equal) {
				t.Fatalf("got %x, want %x", got, want)
			}
		}
	}
}

func TestSCTPGetsItsCRC(t *testing.T) {
	sctp := []byte("portstag.\x00\x00\x00 and a chunk")
	copy(sctp[8:], []byte{0, 0, 0, 0})
	frame := append([]byte("outersouterd\x08\x00"), ip{}.wrap(protoSCTP, 0, sctp)...)
	got := wireFrames(frame, virtioHeader{flags: needsChecksum, checksumStart: 34, checksumFieldOffset: 8})
	binary.LittleEndian.PutUint32(frame[34+8:], crc32.Checksum(sctp, crc32.MakeTable(crc32.Castagnoli)))
	if len(got) != 1 || !bytes.Equal(got[0], frame) {
		t.Errorf("got %x, want %x", got, frame)
	}
}

func TestFramesThatAreNotWhatTheyClaimAreRefused(t *testing.T) {
	for name, spoil := range map[string]func([]byte, *virtioHeader) []byte{
		"no segment size":       func(f []byte, h *virtioHeader) []byte { h.gsoSize = 0; return f },
		"UDP fragmentation":     func(f []byte, h *virtioHeader) []byte { h.gsoType = 3; return f },
		"another protocol":      func(f []byte, h *virtioHeader) []byte { h.gsoType = gsoTCPv4; return f },
		"another start":         func(f []byte, h *virtioHeader) []byte { h.checksumStart += 40; return f },
		"a checksum past it":    func(f []byte, h *virtioHeader) []byte { h.gsoType, h.checksumStart = 0, uint16(len(f)-7); return f },
		"cut short":             func(f []byte, _ *virtioHeader) []byte { return f[:len(f)-1] },
		"not IP":                func(f []byte, _ *virtioHeader) []byte { f[13] = 6; return f },
		"shorter than Ethernet": func(f []byte, h *virtioHeader) []byte { *h = virtioHeader{}; return f[:13] },
	} {
		frame, h := traffic{}.offloaded(make([]byte, 300), 100, true)
		if frame = spoil(frame, &h); wireFrames(frame, h) != nil {
			t.Errorf("%s: the frame was taken", name)
		}
	}
}

// Whatever the frame, the segments hold all that follows their headers, and no more.
func FuzzOffload(f *testing.F) {
	for _, tr := range []traffic{{}, {tcp: true, link: "tags", tunnel: "vxlan with a checksum", outer: ip{true, 1}}, {link: "mpls", tunnel: "gre with a checksum"}} {
		frame, h := tr.offloaded(make([]byte, 50), 20, true)
		f.Add(frame, h.flags, h.gsoType, h.gsoSize, h.checksumStart, h.checksumFieldOffset)
	}
	f.Fuzz(func(t *testing.T, frame []byte, flags, gsoType uint8, size, start, field uint16) {
		frames := wireFrames(frame, virtioHeader{flags: flags, gsoType: gsoType, gsoSize: size, checksumStart: start, checksumFieldOffset: field})
		if len(frames) == 1 && len(frames[0]) != len(frame) && len(frame) < 1<<16 {
			t.Fatalf("%d bytes became %d", len(frame), len(frames[0]))
		}
		if len(frames) < 2 {
			return
		}
		headers, data := len(frames[0])-int(size), []byte{}
		for _, segment := range frames {
			data = append(data, segment[headers:]...)
		}
		if !bytes.HasSuffix(frame, data) || len(frame) < 1<<16 && headers+len(data) != len(frame) {
			t.Fatalf("the segments of %x hold %x", frame, data)
		}
	})
}

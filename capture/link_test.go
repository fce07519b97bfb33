package capture

import (
	"net/netip"
	"strings"
	"testing"

	"classifier/wire"
)

// Every link type that a file may have must lead to its datagram.
func TestLinkTypes(t *testing.T) {
	d := wire.Datagram{Src: netip.MustParseAddrPort("192.0.2.1:1"), Dst: netip.MustParseAddrPort("198.51.100.1:2"), Payload: []byte("hi")}
	zeros := func(n int) string { return strings.Repeat("\x00", n) }
	const ipv4, snap, wifi = "\x08\x00", "\xaa\xaa\x03\x00\x00\x00\x08\x00", "\x00\x00\x08\x00\x69\x00\x00\x00"
	radiotap, avs := "\x00\x00\x09\x00\x02\x00\x00\x00\x20", "\x80\x21\x10\x01\x00\x00\x00\x40"+zeros(56)
	for _, c := range []struct {
		link   int
		header string
		found  bool
	}{
		{0, "\x02\x00\x00\x00", true},
		{108, "\x00\x00\x00\x02", true},
		{1, zeros(12) + ipv4, true},
		{113, zeros(14) + ipv4, true},
		{276, ipv4 + zeros(18), true},
		{12, "", true},
		{14, "", true},
		{101, "", true},
		{228, "", true},
		{9, "\x21", true},
		{50, "\xff\x03\x00\x21", true},
		{50, "\x0f\x00" + ipv4, true},
		{204, "\x01\xff\x03\x00\x21", true},
		{51, "\x11\x00\x00\x01\x00\x20\x00\x21", true},
		{192, "\x00\x00\x08\x00\x01\x00\x00\x00" + zeros(12) + ipv4, true},
		{192, wifi + "\x08\x01" + zeros(22) + snap, true},
		{192, wifi + "\x88\x83" + zeros(34) + snap, true},
		{104, "\x0f\x00" + ipv4, true},
		{105, "\x08\x02" + zeros(22) + snap, true},
		{105, "\x88\x02" + zeros(22) + "\x80\x00" + zeros(14) + snap, true},              // an aggregate
		{105, "\x88\x03" + zeros(28) + "\x00\x01" + "\x01\x1f" + zeros(10) + snap, true}, // a mesh
		{105, "\x48\x01" + zeros(22) + snap, false},                                      // no data
		{127, radiotap + "\x88\x01" + zeros(24) + snap, true},
		{127, radiotap + "\x88\x01" + zeros(26) + snap, true}, // padded
		{119, "\x44\x00\x00\x00\x90" + zeros(139) + "\x08\x01" + zeros(22) + snap, true},
		{119, avs + "\x08\x01" + zeros(22) + snap, true},
		{163, avs + "\x08\x01" + zeros(22) + snap, true},
		{239, "\x02\x00\x00\x00" + "\x05\x00\x0a\x00x\x00\x00\x00" + "\x22\x00\x09\x00", true},
		{239, "\x02\x00\x00\x00" + "\x00\x05\x00\x0ax\x00\x00\x00" + "\x00\x22\x00\x09", true},
		{239, "\x02\x00\x00\x00" + "\x22\x00\x0a\x00", false}, // no packet
		{258, "\x6c\x00\x00\x00\x01\x00\x00\x00\x01" + zeros(99) + zeros(12) + ipv4, true},
		{192, wifi + "\x80\x00" + zeros(22) + snap, false}, // a beacon
	} {
		data := d.AppendIP([]byte(c.header))
		r := must(NewReader(strings.NewReader(little.pcap(0xa1b2c3d4, 96, c.link)+little.pack(0, 0, len(data), len(data), data)), "x"))
		f := must(r.Next())
		if p, _, _ := parsed(f); (string(p.Payload(f.Data)) == "hi") != c.found || r.Warnings() != nil {
			t.Errorf("link type %d, header %x: %+v, %q", c.link, c.header, p, r.Warnings())
		}
		for n := range len(f.Data) {
			if p, _, _ := parsed(Frame{Data: f.Data[:n:n], Length: f.Length, Link: f.Link}); p.Class == wire.ClassMalformed {
				t.Errorf("link type %d, header %x: a snap length of %d is malformed", c.link, c.header, n)
			}
		}
	}
}

func TestEncryptedWiFiIsAWarning(t *testing.T) {
	data := "\x08\x41" + strings.Repeat("\x00", 60)
	r := must(NewReader(strings.NewReader(little.pcap(0xa1b2c3d4, 96, 105)+little.pack(0, 0, len(data), len(data), data)), "x"))
	if must(r.Next()); len(r.Warnings()) != 1 || !strings.Contains(r.Warnings()[0], "encrypted") {
		t.Errorf("got %q", r.Warnings())
	}
}

// With --nflog-size the kernel cuts the packet, and the file does not say so.
func TestAPacketThatNetfilterCutIsNotMalformed(t *testing.T) {
	d := wire.Datagram{Src: netip.MustParseAddrPort("192.0.2.1:1"), Dst: netip.MustParseAddrPort("198.51.100.1:2"), Payload: make([]byte, 500)}
	data := d.AppendIP([]byte("\x02\x00\x00\x00\x44\x00\x09\x00"))[:8+64]
	r := must(NewReader(strings.NewReader(little.pcap(0xa1b2c3d4, 96, 239)+little.pack(0, 0, len(data), len(data), data)), "x"))
	if p, _, _ := parsed(must(r.Next())); p.Class != wire.ClassUDP || p.Size != 500 {
		t.Errorf("got %+v", p)
	}
}

func TestAFrameStampedFarAheadIsAWarning(t *testing.T) {
	for want, seconds := range map[string][]int{
		"": {10, 11, 10, 12, 5000},
		"x: frame 2 is stamped 1h0m0s ahead of frame 3, so the clock stood still for 2 frames": {10, 3611, 11, 12, 3612},
	} {
		file := little.pcap(0xa1b2c3d4, 96, 1)
		for _, second := range seconds {
			file += little.pack(second, 0, 1, 1, "x")
		}
		r := must(NewReader(strings.NewReader(file), "x"))
		for range seconds {
			must(r.Next())
		}
		if got := strings.Join(r.ClockWarnings(), ""); !strings.HasPrefix(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

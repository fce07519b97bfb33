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
		{192, wifi + "\x08\x41" + zeros(22) + snap, false}, // encrypted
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

package wire

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"
)

const (
	macs   = "020000000001 020000000002"
	addrs6 = "20010db8000000000000000000000001 20010db8000000000000000000000002"
	udpHex = "c350 0035 000a 0000 abcd"
	ip4Hex = "4500 001e 0007 0000 4011 0000 c0000201 c6336407" + udpHex
	ip6Hex = "60000000 000a 11 40" + addrs6 + udpHex
)

var parseCases = []struct {
	name, frame string
	cut         int // bytes that a snap length took
	class       Class
	payload     string
}{
	{"IPv4 and padding", "0800" + ip4Hex + "000000", 0, ClassUDP, "abcd"},
	{"IPv6 and an FCS", "86dd" + ip6Hex + "11223344", 0, ClassUDP, "abcd"},
	{"two tags", "88a8 0007 8100 0008 0800" + ip4Hex, 0, ClassUDP, "abcd"},
	{"MPLS", "8847 00001000 00002100" + ip6Hex, 0, ClassUDP, "abcd"},
	{"a pseudowire", "8847 00002100 4cffffffffff 020000000002 0806 0001080006040001", 0, ClassNonUDP, ""},
	{"PPPoE", "8864 1100 0001 0020 0021" + ip4Hex, 0, ClassUDP, "abcd"},
	{"SNAP", "0026 aaaa03000000 0800" + ip4Hex, 0, ClassUDP, "abcd"},
	{"too many tags", strings.Repeat("8100 0001", maxEncapsulations+1) + "0800" + ip4Hex, 0, ClassMalformed, ""},
	{"too many VN-Tags", strings.Repeat("8926 00010002", maxEncapsulations+1) + "0800" + ip4Hex, 0, ClassMalformed, ""},
	{"ARP behind the most tags", strings.Repeat("8100 0001", maxEncapsulations) + "0806 0001080006040001", 0, ClassNonUDP, ""},
	{"encrypted MACsec", "88e5 0c00 00000001 0800" + ip4Hex, 0, ClassNonUDP, ""},
	{"ARP", "0806 0001", 0, ClassNonUDP, ""},
	{"IPv4 options", "0800 4600 0022 0007 0000 4011 0000 c0000201 c6336407 01010100" + udpHex, 0, ClassUDP, "abcd"},
	{"an offloaded length", "0800 4500 0000" + ip4Hex[9:], 0, ClassUDP, "abcd"},
	{"an IP length past the frame", "0800 4500 001f" + ip4Hex[9:], 0, ClassMalformed, ""},
	{"a header length of 16", "0800 44" + ip4Hex[2:], 0, ClassMalformed, ""},
	{"the wrong version", "0800" + ip6Hex, 0, ClassMalformed, ""},
	{"no room for UDP", "0800 4500 001b" + ip4Hex[9:], 0, ClassMalformed, ""},
	{"cut in the payload", "0800" + ip4Hex, 1, ClassUDP, "ab"},
	{"cut in the UDP header", "0800" + ip4Hex, 5, ClassUDP, ""},
	{"cut in the IP header", "0800" + ip4Hex, 20, ClassNonUDP, ""},
	{"a first piece", "0800 4500 001e 0007 2000 4011 0000 c0000201 c6336407 c350 0035 0fff 0000 abcd", 0, ClassUDP, "abcd"},
	{"a later piece", "0800 4500 001e 0007 0001" + ip4Hex[19:], 0, ClassFragment, ""},
	{"extension headers", "86dd 60000000 001a 00 40" + addrs6 + "2c00 000000000000 1100 0000 00000001" + udpHex, 0, ClassUDP, "abcd"},
	{"an extension past the end", "86dd 60000000 0012 3c 40" + addrs6 + "1109 000000000000" + udpHex, 0, ClassMalformed, ""},
	{"too many extensions", "86dd 60000000 0092 3c 40" + addrs6 + strings.Repeat("3c00 000000000000", maxExtensions) + "1100 000000000000" + udpHex, 0, ClassMalformed, ""},
}

func TestParse(t *testing.T) {
	for _, c := range parseCases {
		frame := bytesOf(macs + c.frame)
		var p Packet
		p.Parse(frame[:len(frame)-c.cut], len(frame), LinkEthernet)
		if p.Class != c.class || c.class == ClassUDP && !bytes.Equal(p.Payload(frame[:len(frame)-c.cut]), bytesOf(c.payload)) {
			t.Errorf("%s: %+v", c.name, p)
		}
		if len(p.Surplus(frame).Area) > 0 && c.class == ClassUDP {
			t.Errorf("%s: has a surplus area", c.name)
		}
	}
}

// tagCases stand between the Ethernet addresses and an IPv4 header.
var tagCases = []struct {
	name, tags    string
	vlan, inner   uint16
	other, signed bool
}{
	{"two VLAN tags", "88a8 2007 8100 0008 0800", 7, 8, false, false},
	{"three VLAN tags", "9200 0007 9100 0008 8100 0009 0800", 7, 8, false, false},
	{"802.1H", "0026 aaaa030000f8 0800", 0, 0, false, false},
	{"jumbo LLC", "8870 aaaa03000000 0800", 0, 0, false, false},
	{"VN-Tag", "8926 80010002 8100 0007 0800", 7, 0, true, false},
	{"802.1BR", "893f 000100020000 0800", 0, 0, true, false},
	{"802.1ah", "88a8 0007 88e7 00000001" + macs + "8100 0008 0800", 7, 8, true, false},
	{"Cisco metadata", "8100 0007 8909 0101 0001 0005 0800", 7, 0, true, false},
	{"FabricPath", "8903 0060" + macs + "8100 0007 0800", 7, 0, true, false},
	{"TRILL with an option", "22f3 0060 0001 0002 00000000" + macs + "8100 0007 0800", 7, 0, true, false},
	{"802.1Qau", "22e9 0001 0800", 0, 0, true, false},
	{"802.1CB", "f1c1 0000 0001 0800", 0, 0, true, false},
	{"HSR", "892f 0034 0001 0800", 0, 0, true, false},
	{"Arista, 64 bits", "d28b 0001 0010 0000000100000002 0800", 0, 0, true, false},
	{"Arista, 48 bits", "d28b 0001 0120 000100000002 0800", 0, 0, true, false},
	{"NSH", "894f 0fc2 0201 000001ff", 0, 0, true, false},
	{"NSH around Ethernet", "894f 0fc2 0203 000001ff" + macs + "0800", 0, 0, true, false},
	{"MACsec in the clear", "88e5 0000 00000001 0800", 0, 0, true, true},
	{"MACsec with a channel", "88e5 2000 00000001 0200000000020001 8926 00010002 0800", 0, 0, true, true},
}

func TestTagsDoNotHideUDP(t *testing.T) {
	for _, c := range tagCases {
		frame := bytesOf(macs + c.tags + ip4Hex)
		var p Packet
		p.Parse(frame, len(frame), LinkEthernet)
		if p.DstPort != 53 || p.VLAN != c.vlan || p.InnerVLAN != c.inner || p.OtherTag != c.other || p.Signed != c.signed {
			t.Errorf("%s: %+v", c.name, p)
		}
		for n := range len(frame) {
			if p.Parse(frame[:n:n], len(frame), LinkEthernet); p.Class == ClassMalformed {
				t.Errorf("%s: a snap length of %d is malformed", c.name, n)
			}
		}
	}
}

func TestSourceRoutesHideTheChecksumsAddresses(t *testing.T) {
	for options, want := range map[string]bool{"01 830704 c0000209": false, "01 070704 c0000209": true} {
		frame := bytesOf(macs + "0800 4700 0026 0007 0000 4011 0000 c0000201 c6336407" + options + "c350 0035 000a 1234 abcd")
		var p Packet
		if p.Parse(frame, len(frame), LinkEthernet); p.BadUDPChecksum(frame) != want {
			t.Errorf("%s: want %v", options, want)
		}
	}
}

func FuzzPacket(f *testing.F) {
	for _, c := range parseCases {
		f.Add(bytesOf(macs+c.frame), uint16(LinkEthernet), uint16(0))
	}
	for _, c := range tagCases {
		f.Add(bytesOf(macs+c.tags+ip4Hex), uint16(LinkEthernet), uint16(0))
	}
	f.Add(bytesOf("0000 0800 00000000 8801 0000"+macs+"020000000003 0000 0000 aaaa03000000 0800"+ip4Hex), uint16(LinkRadiotap), uint16(0))
	f.Add(bytesOf("0200 0000 0800 0100 08000100 2200 0900"+ip4Hex), uint16(LinkNFLOG), uint16(0))
	for _, link := range []Link{LinkPrism, LinkAVS, LinkPKTAP, LinkNull, LinkPPP, LinkPPPoE, LinkRaw, LinkCooked, LinkPPI, LinkCooked2} {
		f.Add(bytesOf("0000 0800 65000000"+ip4Hex), uint16(link), uint16(9))
	}
	f.Fuzz(func(t *testing.T, frame []byte, link, cut uint16) {
		var p, quoted Packet
		frame = frame[:len(frame):len(frame)]
		p.Parse(frame, len(frame)+int(cut), Link(link))
		src, _ := p.Addrs(frame)
		if len(p.Payload(frame)) > p.Size || p.End > len(frame)+int(cut) || p.Class == ClassUDP && !src.IsValid() {
			t.Fatalf("%+v", p)
		}
		p.Surplus(frame)
		p.BadIPChecksum(frame)
		p.BadUDPChecksum(frame)
		if m := p.ICMPError(frame); m != nil {
			quoted.Payload(m.Quoted(&quoted))
		}
	})
}

func TestBuildersAndChecksums(t *testing.T) {
	for _, ends := range [][2]string{{"192.0.2.1:1", "198.51.100.7:2"}, {"[2001:db8::1]:1", "[2001:db8::2]:2"}} {
		d := Datagram{netip.MustParseAddrPort(ends[0]), netip.MustParseAddrPort(ends[1]), bytes.Repeat([]byte("odd"), 11), []byte{1}, []uint16{7}}
		frame := d.AppendFrame(nil)
		var p Packet
		p.Parse(frame, len(frame), LinkEthernet)
		SetDSCP(frame[p.IP:], 46)
		if p.VLAN != 7 || p.BadIPChecksum(frame) || p.BadUDPChecksum(frame) || len(p.Surplus(frame).Area) != 1 || Congested(frame[p.IP:]) {
			t.Errorf("%x: %+v", frame, p)
		}
		if class := be.Uint16(frame[p.IP:]); class != 0x45b8 && class != 0x6b80 {
			t.Errorf("DSCP 46 gives %04x", class)
		}

		var joined []byte
		for _, piece := range Fragments(frame, 9, 16) {
			var q Packet
			if q.Parse(piece, len(piece), LinkEthernet); q.ID != 9 || q.Offset != len(joined) || q.BadIPChecksum(piece) {
				t.Errorf("piece %x: %+v", piece, q)
			}
			joined = append(joined, piece[q.L4:q.End]...)
		}
		if !bytes.Equal(joined, frame[p.L4:]) {
			t.Errorf("the pieces hold %x", joined)
		}

		var icmp, quoted Packet
		answer := AppendProhibited(nil, d.Dst.Addr(), d.Src.Addr(), frame[p.IP:])
		icmp.Parse(answer, len(answer), LinkRaw)
		if got := quoted.Payload; !bytes.Equal(got(icmp.ICMPError(answer).Quoted(&quoted)), d.Payload) {
			t.Errorf("the error %x does not quote the datagram", answer)
		}

		frame[p.L4+UDPHeader]++
		frame[p.IP+1] ^= 4
		if !p.BadUDPChecksum(frame) || p.BadIPChecksum(frame) != (p.Version == 4) {
			t.Errorf("damage to %x goes unnoticed", frame)
		}
	}
}

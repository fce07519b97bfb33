package wire

import (
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// payloadOf decodes hex, and fills it to size bytes with a5.
func payloadOf(t testing.TB, start string, size int) []byte {
	t.Helper()
	p, err := hex.DecodeString(strings.ReplaceAll(start, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	for len(p) < size {
		p = append(p, 0xa5)
	}
	return slices.Clip(p)
}

const (
	anyPort   = 40001
	quicIDHex = "08 0102030405060708 00"
	dnsName   = "03 777777 07 6578616d706c65 00"
	innerIPv4 = "45000014 00000000 40fd0000 cb007101 cb007102"
	stunID    = "0102030405060708090a0b0c"
)

var builtinCases = []struct {
	why, want string
	port      uint16
	start     string
	size      int
}{
	{"version 1", "quic", anyPort, "c3 00000001" + quicIDHex, 1200},
	{"version 2", "quic", anyPort, "d3 6b3343cf" + quicIDHex, 1200},
	{"version 2's draft", "quic", anyPort, "d3 709a50c4" + quicIDHex, 1200},
	{"draft 29", "quic", anyPort, "e0 ff00001d" + quicIDHex, 60},
	{"draft 18, lengths in nibbles", "quic", anyPort, "c0 ff000012 55", 1200},
	{"mvfst", "quic", anyPort, "c0 faceb002" + quicIDHex, 1232},
	{"Google's Q050", "quic", anyPort, "c0 51303530" + quicIDHex, 1350},
	{"a greased fixed bit", "quic", anyPort, "83 00000001" + quicIDHex, 1200},
	{"a retry", "quic", anyPort, "f0 00000001 00 04 01020304 aa", 28},
	{"coalesced packets", "quic", anyPort, "c0 00000001" + quicIDHex + "00 4014", 400},
	{"version negotiation", "quic", anyPort, "9c 00000000" + quicIDHex + "00000001 1a2a3a4a abcd0000", 0},
	{"a probe for negotiation", "quic", anyPort, "c0 1a2a3a4a" + quicIDHex + "00 449e", 1200},
	{"on DNS's port", "quic", 53, "c3 00000001" + quicIDHex, 1200},
	{"a probe in a small datagram", "udp", anyPort, "c0 1a2a3a4a" + quicIDHex + "00 4020", 200},
	{"a probe that is no Initial", "udp", anyPort, "c0 1a2a3a4a" + quicIDHex, 1200},
	{"an unknown version", "udp", 443, "c0 00000002" + quicIDHex, 1200},
	{"a draft that never was", "udp", 443, "c0 ff000023" + quicIDHex, 1200},
	{"a 21-byte ID", "udp", 443, "c0 00000001 15", 1200},
	{"no room for a tag", "udp", 443, "c0 00000001" + quicIDHex, 20},
	{"negotiation of nothing", "udp", 443, "80 00000000" + quicIDHex, 0},
	{"negotiation of half a version", "udp", 443, "80 00000000" + quicIDHex + "00000001 0000", 0},
	{"RTP that starts at zero", "udp", anyPort, "80 00 0000 00000000 00000001", 171},
	{"a short header", "udp", 443, "41", 100},

	{"a binding request", "stun", anyPort, "0001 0000 2112a442" + stunID, 0},
	{"a TURN data indication", "stun", anyPort, "0017 0008 2112a442" + stunID + "0013 0004", 28},
	{"a vendor's method", "stun", anyPort, "0800 0004 2112a442" + stunID, 24},
	{"RFC 3489's request", "stun", anyPort, "0001 0008 11223344" + stunID + "0003 0004 00000006", 0},
	{"RFC 3489's empty request", "stun", anyPort, "0001 0000 11223344" + stunID, 0},
	{"RFC 3489 with a vendor's attribute", "stun", anyPort, "0001 0008 11223344" + stunID + "0101 0004 61616100", 0},
	{"RFC 3489 without padding", "stun", anyPort, "0101 000d 11223344" + stunID + "8022 0001 61 c057 0004 00000000", 0},
	{"a channel", "stun", 3478, "4000 0011", 21},
	{"a padded channel", "stun", 3478, "4000 0011", 24},
	{"a channel elsewhere", "udp", anyPort, "4000 0011", 21},
	{"a wrong length", "udp", anyPort, "0001 0004 2112a442" + stunID, 0},
	{"top bits set", "udp", anyPort, "8001 0000 2112a442" + stunID, 0},
	{"no cookie and no attributes", "udp", anyPort, "0001 0008 11223344" + stunID, 28},
	{"a 1 and zeros", "udp", anyPort, "0001 0000 00000000 000000000000000000000000", 0},

	{"a 1.0 hello", "dtls", anyPort, "16 feff 0000 000000000000 0040", 77},
	{"1.2 data", "dtls", anyPort, "17 fefd 0001 000000000107 0020", 45},
	{"two records", "dtls", anyPort, "14 fefd 0000 000000000003 0001 01 16 fefd 0001 000000000000 0028", 67},
	{"a hello, then 1.3 records", "dtls", anyPort, "16 fefd 0000 000000000000 0002 0000 2e 0000 0020", 52},
	{"a connection ID", "dtls", anyPort, "19 fefd 0001 000000000001 c1c2c3c4c5c6 0020", 51},
	{"OpenSSL's early version", "dtls", anyPort, "17 0100 0001 000000000001 0020", 45},
	{"a 1.3 record on CoAP's port", "dtls", 5684, "2f 0001 0020", 37},
	{"two 1.3 records", "dtls", 5684, "27 01 0010 000102030405060708090a0b0c0d0e0f 2f 0002 0010", 41},
	{"a 1.3 record elsewhere", "udp", anyPort, "2f 0001 0020", 37},
	{"a record past the end", "udp", anyPort, "16 fefd 0000 000000000000 0041", 77},
	{"TLS", "udp", anyPort, "16 0303 0000 000000000000 0040", 77},
	{"an unknown type", "udp", anyPort, "1b fefd 0000 000000000000 0040", 77},
	{"an ID and no length", "udp", anyPort, "19 fefd 0001 000000000001", 80},

	{"an initiation", "wireguard", anyPort, "01000000", 148},
	{"a response", "wireguard", anyPort, "02000000", 92},
	{"a cookie reply", "wireguard", anyPort, "03000000", 64},
	{"a keepalive", "wireguard", anyPort, "04000000 11223344 0700000000000000", 32},
	{"data cut at the MTU", "wireguard", anyPort, "04000000 11223344 0700010000000000", 1452},
	{"on DNS's port", "wireguard", 53, "04000000 11223344 0700000000000000", 96},
	{"a long initiation", "udp", 51820, "01000000", 149},
	{"reserved bytes set", "udp", 51820, "01000100", 148},
	{"small data, not padded", "udp", 51820, "04000000 11223344 0700000000000000", 41},
	{"a counter out of reach", "udp", 51820, "04000000 11223344", 96},

	{"a query", "dns", 53, "1234 0100 0001 0000 0000 0000" + dnsName + "0001 0001", 0},
	{"mDNS, unicast reply wanted", "dns", 5353, "0000 0000 0001 0000 0000 0000" + dnsName + "000c 8001", 0},
	{"mDNS, answers only", "dns", 5353, "0000 8400 0000 0001 0000 0000" + dnsName + "0001 8001 00000078 0004 c0000201", 0},
	{"LLMNR", "dns", 5355, "1234 0000 0001 0000 0000 0000" + dnsName + "0001 0001", 0},
	{"a bare refusal", "dns", 53, "1234 8105 0000 0000 0000 0000", 0},
	{"truncated, with its counts", "dns", 53, "1234 8380 0001 0020 0000 0000" + dnsName + "0001 0001", 0},
	{"a cookie query", "dns", 53, "1234 0000 0000 0000 0000 0001 00 0029 04d0 00000000 0000", 0},
	{"nearly version negotiation", "dns", 53, "c100 0000 0001 0000 0000 0001 02 6162 00 0001 0001 00 0029 1000 00000000 0005 000c 0001 00", 0},
	{"nearly WireGuard", "dns", 53, "0400 0000 0001 0000 0000 0000 0a 61616161616161616161 03 636f6d 00 0001 0001", 0},
	{"with WireGuard's type and size", "dns", 53, "0300 0000 0001 0000 0000 0000 2a" + strings.Repeat("61", 42) + "03 636f6d 00 0001 0001", 0},
	{"with the type and length of RFC 3489's request", "dns", 53, "0001 0000 0001 0000 0000 0000 02 6465 00 0002 0001", 0},
	{"another port", "udp", 53 + portSlots, "1234 0100 0001 0000 0000 0000" + dnsName + "0001 0001", 0},
	{"counts that cannot fit", "udp", 53, "1234 0100 0001 0009 0000 0000" + dnsName + "0001 0001", 0},
	{"an unknown opcode", "udp", 53, "1234 7900 0001 0000 0000 0000" + dnsName + "0001 0001", 0},
	{"a name past the end", "udp", 53, "1234 0100 0001 0000 0000 0000 30", 40},
	{"an unknown class", "udp", 53, "1234 0100 0001 0000 0000 0000" + dnsName + "0001 0707", 0},

	{"plain", "vxlan", 4789, "08000000 00002a00", 60},
	{"group policy", "vxlan", 4789, "88400007 00002a00", 60},
	{"reserved bits", "vxlan", 4789, "09000001 00002a01" + macs + "0800", 60},
	{"reserved bits, and spanning tree", "vxlan", 4789, "ff000000 00002a00" + macs + "0026 424203", 68},
	{"reserved bits and no frame", "udp", 4789, "09000001 00002a01", 60},
	{"no VNI", "udp", 4789, "00000000 00002a00", 60},
	{"no frame", "udp", 4789, "08000000 00002a00", 21},
	{"another port", "udp", anyPort, "08000000 00002a00", 60},
	{"NSH", "vxlan-gpe", 4790, "0c000004 00002a00", 60},
	{"reserved bits", "vxlan-gpe", 4790, "cc010101 00002a01", 60},
	{"no protocol", "vxlan-gpe", 4790, "08000000 00002a00", 60},
	{"version 1", "udp", 4790, "1c000001 00002a00", 60},
	{"options", "geneve", 6081, "02406558 00002a00", 60},
	{"reserved bits", "geneve", 6081, "00016558 00002a01", 60},
	{"reserved bits and an odd type", "udp", 6081, "00017777 00002a01", 60},
	{"options past the end", "udp", 6081, "3f006558 00002a00", 60},
	{"version 1", "udp", 6081, "40006558 00002a00", 600},
	{"variant 0", "gue", 6080, "00040000" + innerIPv4, 0},
	{"variant 1", "gue", 6080, innerIPv4, 0},
	{"control", "gue", 6080, "20000000", 12},
	{"variant 2", "udp", 6080, "80040000" + innerIPv4, 0},
	{"IPv4 that is not", "udp", 6080, "00040000", 60},
	{"a key", "gre-udp", 4754, "20006558 0000002a", 60},
	{"version 1", "udp", 4754, "2001880b 0000002a", 60},
	{"reserved bits", "gre-udp", 4754, "01080800" + innerIPv4, 0},
	{"routing", "udp", 4754, "40000800" + innerIPv4, 0},
	{"two labels", "mpls-udp", 6635, "00010040 00011140" + innerIPv4, 0},
	{"a control word", "mpls-udp", 6635, "00011140 00000001", 70},
	{"a control word with flags", "mpls-udp", 6635, "00011140 0a800001", 200},
	{"a control word with a length", "mpls-udp", 6635, "00011140 04140001", 24},
	{"a control word with a wrong length", "udp", 6635, "00011140 04140001", 200},
	{"Ethernet with a service tag", "mpls-udp", 6635, "00011140 a20000000001 020000000002 88a8", 70},
	{"Ethernet", "mpls-udp", 6635, "00011140 020000000001 020000000002 0806", 70},
	{"no bottom", "udp", 6635, "00010040 00010040", 0},
	{"nothing known inside", "udp", 6635, "00011140", 70},
	{"an INIT", "sctp-udp", 9899, "1388 1388 00000000 11223344 01 00 0014", 32},
	{"a chunk past the end", "udp", 9899, "1388 1388 00000000 11223344 01 00 0015", 32},
	{"an unknown chunk", "udp", 9899, "1388 1388 00000000 11223344 33 00 0014", 32},
	{"data", "gtp-u", 2152, "30ff 0014 0000002a" + innerIPv4, 0},
	{"an echo", "gtp-u", 2152, "3201 0004 00000000 00010000", 0},
	{"version 2", "udp", 2152, "48ff 0014 0000002a" + innerIPv4, 0},
	{"a length past the end", "udp", 2152, "30ff 0015 0000002a" + innerIPv4, 0},
}

func TestBuiltin(t *testing.T) {
	names := ClassNames()
	for _, c := range builtinCases {
		p := payloadOf(t, c.start, c.size)
		there, back := names[Builtin(p, len(p), 50000, c.port)], names[Builtin(p, len(p), c.port, 50000)]
		if there != c.want || back != c.want {
			t.Errorf("%s, port %d: %s there and %s back, want %s", c.why, c.port, there, back, c.want)
		}
	}
	if names[ClassQUIC] != "quic" {
		t.Errorf("ClassQUIC is %s", names[ClassQUIC])
	}
}

// A snap length may cost a payload its class, but never gives it another.
func TestBuiltinCutShort(t *testing.T) {
	const enough = 54 // what tcpdump's old default of 96 leaves
	names := ClassNames()
	for _, c := range builtinCases {
		p := payloadOf(t, c.start, c.size)
		for n := range len(p) {
			got := names[Builtin(p[:n:n], len(p), 50000, c.port)]
			if c.want != "udp" && got != c.want && (got != "udp" || n >= enough) {
				t.Errorf("%s, %d of %d bytes: %s, want %s", c.why, n, len(p), got, c.want)
			}
		}
	}
}

// A sender may not hide a class by ending its first fragment early.
func TestBuiltinInATinyFirstPiece(t *testing.T) {
	for _, c := range builtinCases {
		p := payloadOf(t, c.start, c.size)
		start := p[:8:8]
		hidden := Builtin(start, len(p), 50000, c.port) == ClassUDP && !BuiltinUndecided(start, len(p), 50000, c.port)
		harmless := strings.Contains(c.why, "negotiation") || strings.Contains(c.why, "RFC 3489")
		if c.want != "udp" && hidden && !harmless {
			t.Errorf("%s: %s is hidden", c.why, c.want)
		}
	}
	if BuiltinUndecided([]byte("any data"), 100, 50000, anyPort) {
		t.Error("plain UDP is undecided")
	}
}

func TestBuiltinTunnelGoesByItsDestination(t *testing.T) {
	p := payloadOf(t, "08000000 00002a00", 60) // fits both
	if got := ClassNames()[Builtin(p, len(p), 4789, 4790)]; got != "vxlan-gpe" {
		t.Errorf("got %s", got)
	}
}

func TestBuiltinExamples(t *testing.T) {
	for i, entry := range builtins {
		class := firstBuiltin + Class(i)
		for _, size := range []int{0, 18, 63, 64, 65, 66, 300, 1472, 16000} {
			for count := range uint32(4) {
				e := Example{ID: uint64(size) * 0x9e3779b97f4a7c15, Count: count, Reply: count%2 == 1, Size: size}
				p := class.AppendExample([]byte("kept"), e)[4:]
				got := Builtin(p, len(p), 50000, class.ExamplePort())
				if got != class && (class != ClassQUIC || count < 2 || !QUICShort(p, len(p))) {
					t.Errorf("%s %+v: class %d", entry.name, e, got)
				}
				if size > 60 && (len(p) > size || len(p) <= size-16) {
					t.Errorf("%s %+v: %d bytes", entry.name, e, len(p))
				}
			}
		}
	}
}

func TestQUICShort(t *testing.T) {
	for _, c := range []struct {
		why, start string
		size       int
		want       bool
	}{
		{"the fixed bit", "5a", 21, true},
		{"a greased fixed bit", "1a", 40, true},
		{"too short to be protected", "5a", 20, false},
		{"empty", "", 0, false},
		{"RTP", "8060", 172, false},
		{"ZRTP", "1000 0001 5a525450", 60, false},
		{"DTLS 1.3", "2f 0001 0020", 37, false},
	} {
		if p := payloadOf(t, c.start, c.size); QUICShort(p, len(p)) != c.want {
			t.Errorf("%s: want %v", c.why, c.want)
		}
	}
}

// everyBuiltin is Builtin done the slow way, from the table.
func everyBuiltin(p []byte, size int, srcPort, dstPort uint16) Class {
	if len(p) < leastBuiltin {
		return ClassUDP
	}
	var fits []Class
	for i, signature := range []func([]byte, int) bool{isQUICLong, isSTUN, isDTLS, isWireGuard} {
		if e := builtins[i]; e.first(p[0]) && (e.second == nil || e.second(p[1])) && signature(p, size) {
			fits = append(fits, firstBuiltin+Class(i))
		}
	}
	for _, port := range []uint16{dstPort, srcPort} {
		for i, e := range builtins {
			if slices.Contains(e.ports, port) && hasHeader(firstBuiltin+Class(i), p, size) {
				fits = append(fits, firstBuiltin+Class(i))
			}
		}
	}
	if dns := builtins[ClassDNS-firstBuiltin].ports; len(p) < min(size, dnsHeader) && (slices.Contains(dns, srcPort) || slices.Contains(dns, dstPort)) {
		return ClassUDP
	}
	if slices.Contains(fits, ClassDNS) && isValidDNS(p, size) {
		return ClassDNS
	}
	return append(fits, ClassUDP)[0]
}

func TestBindingsGiveAClassMorePorts(t *testing.T) {
	names := ClassNames()
	for _, c := range builtinCases {
		p, class := payloadOf(t, c.start, c.size), Class(slices.Index(names, c.want))
		if !class.ToldByPort() {
			continue
		}
		there, back := BuiltinBound(p, len(p), 50000, 8472, ClassUDP, class), BuiltinBound(p, len(p), 8472, 50000, class, ClassSPUD)
		if there != class || back != class {
			t.Errorf("%s: %s there and %s back, want %s", c.why, names[there], names[back], c.want)
		}
	}
	junk := slices.Repeat([]byte{0xa4}, 60)
	for class := range Class(255) {
		if got := BuiltinBound(junk, len(junk), 50000, 8472, class, class); got != ClassUDP {
			t.Errorf("junk bound to class %d is %s", class, names[got])
		}
		if got := BuiltinUndecidedBound(junk[:8], len(junk), 50000, 8472, ClassUDP, class); got != class.ToldByPort() {
			t.Errorf("bound to class %d: undecided is %v", class, got)
		}
	}
	if ClassQUIC.ToldByPort() || ClassSPUD.ToldByPort() || !ClassVXLAN.ToldByPort() || names[ClassGTPU] != "gtp-u" {
		t.Error("the constants and the table disagree")
	}
}

func TestBuiltinIndexAgreesWithTheTable(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, c := range builtinCases {
		for range 500 {
			p := payloadOf(t, c.start, c.size)
			p[r.IntN(min(len(p), 16))] ^= 1 << r.IntN(8)
			src, dst := builtinCases[r.IntN(len(builtinCases))].port, c.port+uint16(r.IntN(2))*portSlots
			if got, want := Builtin(p, len(p), src, dst), everyBuiltin(p, len(p), src, dst); got != want {
				t.Fatalf("%x from %d to %d: class %d, want %d", p, src, dst, got, want)
			}
		}
	}
}

func TestBuiltinDoesNotAllocate(t *testing.T) {
	for _, c := range builtinCases {
		p := payloadOf(t, c.start, c.size)
		if n := testing.AllocsPerRun(5, func() { Builtin(p, len(p), 50000, c.port); QUICShort(p, len(p)) }); n != 0 {
			t.Errorf("%s: %v allocations", c.why, n)
		}
	}
}

func TestMagicName(t *testing.T) {
	if known, unknown := MagicName(6080), MagicName(57344); known != "GUE" || unknown != "" {
		t.Errorf("got %q and %q", known, unknown)
	}
}

func FuzzBuiltin(f *testing.F) {
	for _, c := range builtinCases {
		f.Add(payloadOf(f, c.start, min(c.size, 160)), uint16(max(c.size-160, 0)), c.port)
	}
	f.Fuzz(func(t *testing.T, p []byte, missing, port uint16) {
		p = slices.Clip(p)
		size := len(p) + int(missing)
		if got, want := Builtin(p, size, 50000, port), everyBuiltin(p, size, 50000, port); got != want {
			t.Errorf("class %d, want %d", got, want)
		}
		QUICShort(p, size)
		for i := 0; i < len(builtins) && len(p) >= leastBuiltin; i++ { // whatever the port
			hasHeader(firstBuiltin+Class(i), p, size)
		}
		isValidDNS(p, size)
	})
}

func BenchmarkBuiltinUnknown(b *testing.B) {
	noise := make([]byte, 4096+64)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for i := 0; b.Loop(); i++ {
		Builtin(noise[i%4096:][:64], 64, uint16(i)|0x8000, anyPort)
	}
}

func BenchmarkBuiltin(b *testing.B) {
	for _, class := range []Class{ClassQUIC, ClassSTUN, ClassDTLS, ClassWireGuard, ClassDNS, ClassVXLAN} {
		b.Run(ClassNames()[class], func(b *testing.B) {
			var payloads [1024][]byte
			for i := range payloads {
				payloads[i] = class.AppendExample(nil, Example{ID: rand.Uint64(), Size: 64})
			}
			port := class.ExamplePort()
			for i := 0; b.Loop(); i++ {
				p := payloads[i%len(payloads)]
				Builtin(p, len(p), 50000, port)
			}
		})
	}
}

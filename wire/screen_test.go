package wire

import (
	"math/rand/v2"
	"testing"
)

// A payload must fail every test that its group spares it.
func TestScreenHidesNoClass(t *testing.T) {
	const umtpPort = 9000
	r := rand.New(rand.NewPCG(5, 6))
	starts := [][]byte{NewMagic(7).Append(nil), AppendPLUSInitiator(nil, 1, 0), []byte("\x10\x00\x00\x01ZRTP and more than 21 bytes")}
	for _, c := range builtinCases {
		starts = append(starts, payloadOf(t, c.start, c.size))
	}
	plain, sure := 0, [2]int{}
	for range 400 {
		screen, offset := NewScreen(), r.IntN(4)
		value, mask := []byte{byte(r.Uint32()), byte(r.Uint32())}, []byte{byte(r.Uint32() | r.Uint32()), byte(r.Uint32())}
		pattern := NewPattern(value, mask)
		screen.AddPattern(pattern, offset)
		screen.AddPort(umtpPort)
		for range 1000 {
			p := append([]byte(nil), starts[r.IntN(len(starts))]...)
			switch p = p[:max(8, len(p)-r.IntN(2)*r.IntN(len(p)))]; r.IntN(3) {
			case 0:
				be.PutUint16(p, uint16(r.Uint32()))
			case 1:
				copy(p[offset:], value)
			}
			src, dst := builtinCases[r.IntN(len(builtinCases))].port, []uint16{anyPort, anyPort, umtpPort}[r.IntN(3)]
			if r.IntN(2) == 0 {
				src, dst = dst, src
			}
			head := be.Uint32(p)
			group := uint(screen.Group(head, uint32(src)<<16|uint32(dst)))
			_, magic := ParseMagic(p)
			if group <= LastBuiltinGroup && (magic || head == SharedMagic || src == umtpPort || dst == umtpPort || pattern.MatchStart(p[offset:])) ||
				group == 0 && Builtin(p, len(p), src, dst) != ClassUDP {
				t.Fatalf("%x from %d to %d is in group %d, with the pattern %x/%x at %d", p, src, dst, group, value, mask, offset)
			}
			if class := Builtin(p, len(p), src, dst); group == DNSGroup && SurelyDNS(p, src, dst) {
				if sure[0]++; class != ClassDNS {
					t.Fatalf("%x from %d to %d is taken for DNS, and has the class %d", p, src, dst, class)
				}
			} else if group == WireGuardGroup && SurelyWireGuard(p) {
				if sure[1]++; class != ClassWireGuard {
					t.Fatalf("%x from %d to %d is taken for WireGuard, and has the class %d", p, src, dst, class)
				}
			}
			if group != 0 {
				continue
			}
			plain++
			if got := PlainQUICShort(head, len(p)) == 1; got != QUICShort(p, len(p)) {
				t.Fatalf("%x: a short header: %v", p, got)
			}
		}
	}
	if plain < 5000 || min(sure[0], sure[1]) < 100 {
		t.Errorf("only %d payloads were plain, %d surely DNS and %d surely WireGuard", plain, sure[0], sure[1])
	}
}

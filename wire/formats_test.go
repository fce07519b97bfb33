package wire

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

func bytesOf(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// slowChecksum is RFC 1071, a word at a time.
func slowChecksum(b []byte) uint16 {
	total := 0
	for i, c := range b {
		total += int(c) << (8 * (1 - i%2))
	}
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return ^uint16(total)
}

func TestSumAgainstSlow(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 20_000 {
		b := make([]byte, r.IntN(70))
		for i := range b {
			b[i] = []byte{0, 0xff, 0xff, byte(r.Uint32())}[r.IntN(4)]
		}
		if got := ^fold(sum(b, 0)); got != slowChecksum(b) {
			t.Fatalf("%x: got %04x, want %04x", b, got, slowChecksum(b))
		}
	}
}

func TestMagicNumbers(t *testing.T) {
	if got := NewMagic(6080).Append(nil); !bytes.Equal(got, bytesOf("ffd871a2 217431f9")) {
		t.Fatalf("the draft's example gives %x", got)
	}
	var even MagicSet
	for i := 0; i < 1<<16; i += 2 {
		even.Add(uint16(i))
	}
	for i := range 1 << 16 {
		want := be.AppendUint16(bytesOf("ffd871a2"), uint16(i)^0x36b4)
		want = be.AppendUint16(want, slowChecksum(want)^0x5ce9)
		m := NewMagic(uint16(i))
		parsed, valid := ParseMagic(want)
		_, inSet := even.Match(want)
		if !m.Match(want) || !valid || int(parsed) != i || inSet != (i%2 == 0) || m.Match(want[:7]) {
			t.Fatalf("type %d: %x against %x", i, uint64(m), want)
		}
		want[i%8] ^= 1 << (i / 8 % 8)
		_, valid = ParseMagic(want)
		if _, inSet = even.Match(want); valid || inSet || m.Match(want) {
			t.Fatalf("type %d: %x is taken with a bit changed", i, want)
		}
	}
}

func TestPattern(t *testing.T) {
	p := NewPattern(bytesOf("b0000001"), bytesOf("f00000ff"))
	for input, want := range map[string]bool{
		"b7123401": true, "b712340199999999ff": true, "a0000001": false, "b000000200000000": false, "b7": true, "a7": false,
	} {
		if p.MatchStart(bytesOf(input)) != want {
			t.Errorf("%s: want %v", input, want)
		}
	}
}

func TestMagicTestsCompileWithoutBranches(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("it reads amd64 assembly")
	}
	listing, err := exec.Command("go", "build", "-gcflags=-S", ".").CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, listing)
	}
	for name, want := range map[string]string{
		"Pattern.Match": `^(MOVQ BSWAPQ|MOVBEQ) ANDQ CMPQ SETEQ RET $`,
		"Magic.Valid":   `^([^JC]\w+ )+CMPQ SETEQ RET $`,
	} {
		body := regexp.MustCompile(`(?m)^classifier/wire\.` + name + ` STEXT.*\n((\t.*\n)+)`).FindSubmatch(listing)
		if body == nil {
			t.Fatalf("%s is not in the listing", name)
		}
		ops := ""
		for _, m := range regexp.MustCompile(`\)\t([A-Z]+)`).FindAllSubmatch(body[1], -1) {
			if op := string(m[1]); !slices.Contains([]string{"TEXT", "FUNCDATA", "PCDATA", "NOP", "XCHGL"}, op) {
				ops += op + " "
			}
		}
		if !regexp.MustCompile(want).MatchString(ops) {
			t.Errorf("%s compiles to %s", name, ops)
		}
	}
}

func TestIndicator(t *testing.T) {
	for token, want := range map[uint32]uint32{
		0: 0x912423, 1: 0x348695, 0x123456: 0x2b69b6, 0xabcdef: 0x36e32b, 0xffffff: 0x7e044d, 0x61c228: 0xd80000, 0xb67622: 0xd80000,
	} {
		if got := Indicator(token); got != want {
			t.Errorf("token %06x: got %06x, want %06x", token, got, want)
		}
	}
	for token := uint32(0); token < 1<<24; token += 997 {
		mac := hmac.New(sha256.New, bytesOf("d80000d8"))
		mac.Write(be.AppendUint32(nil, token)[1:])
		if want := be.Uint32(mac.Sum(nil)) >> 8; Indicator(token) != want || indicatorPortable(token) != want {
			t.Fatalf("token %06x differs from crypto/hmac", token)
		}
	}
}

func TestIndicatorsAtOnce(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for n := range 70 {
		tokens, got := make([]uint32, n), make([]uint32, n)
		for i := range tokens {
			tokens[i] = r.Uint32N(1 << 24)
		}
		Indicators(tokens, got)
		for i, token := range tokens {
			if got[i] != indicatorPortable(token) {
				t.Fatalf("token %d of %d, %06x: got %06x", i, n, token, got[i])
			}
		}
	}
}

func TestPLUSHeaders(t *testing.T) {
	first, reply := AppendPLUSInitiator(nil, 0x123456, PLUSReset|5), AppendPLUSResponder(nil, 0x2b69b6, PLUSReserved)
	token, flags, ok := ParsePLUSInitiator(first)
	indicator, replyFlags, replyOK := ParsePLUSResponder(reply)
	if !bytes.Equal(first, bytesOf("d80000d8 123456 85")) || !ok || token != 0x123456 || flags.TFlags() != 5 ||
		!bytes.Equal(reply, bytesOf("2b69b6 40")) || !replyOK || indicator != 0x2b69b6 || replyFlags != PLUSReserved {
		t.Errorf("got %x and %x", first, reply)
	}
}

func spudWith(cborHex string) SPUD {
	return append(AppendSPUD(nil, 1, SPUDData, SPUDNone), bytesOf(cborHex)...)
}

func TestSPUDShape(t *testing.T) {
	for _, c := range []struct {
		cbor    string
		missing int
		want    bool
	}{
		{"", 0, true}, {"a0", 0, true}, {"a1 00 41 78", 0, true}, {"bf 61 61 9f 01 ff ff", 0, true},
		{"a1 00 5f 41 78 ff", 0, true}, {"a1 c1 00 fb 0000000000000000", 0, true},
		{"80", 0, false}, {"a0 00", 0, false}, {"a1 00", 0, false}, {"bf 00 ff", 0, false}, {"a1 00 ff", 0, false},
		{"a1 00 5f 61 78 ff", 0, false}, {"a1 00 1c", 0, false}, {"a1 00 f8 1f", 0, false}, {"bb ffffffffffffffff", 0, false},
		{"a1 00 5b ffffffffffffffff", 0, false},
		{"a1 00" + strings.Repeat("81", maxCBORDepth-1) + "00", 0, true},
		{"a1 00" + strings.Repeat("81", maxCBORDepth) + "00", 0, false},
		{"a1 00 59 0100", 256, true}, {"a1 00 59 0100", 255, false}, {"a1 00 59 0100", 257, false}, {"a2 00 00", 9, true}, {"81", 1, false},
	} {
		if s := spudWith(c.cbor); s.WellFormed(len(s)+c.missing) != c.want {
			t.Errorf("%s with %d bytes missing: want %v", c.cbor, c.missing, c.want)
		}
	}
}

func TestSPUDKeys(t *testing.T) {
	const cookie, token = "66636f6f6b6965", "65746f6b656e"
	for input, want := range map[string]string{
		"a2 00 41 78" + cookie + "42 0102": "0102", "bf" + token + "41 03 ff": "03",
		"a1" + cookie + "62 0102": "", "a1 00 a1" + cookie + "41 01": "",
	} {
		if got := spudWith(input).Cookie(); !bytes.Equal(got, bytesOf(want)) {
			t.Errorf("%s: the cookie is %x", input, got)
		}
	}
	if got := spudWith("a3 00 41 78 01 46 000000000000 02 03").AppendKeys(make([]byte, 0, 6)); !bytes.Equal(got, bytesOf("bf 02 03 ff")) {
		t.Errorf("the keys are %x", got)
	}
}

func FuzzSPUD(f *testing.F) {
	for _, seed := range []string{"a1 00 41 78", "bf 61 61 9f 01 ff ff", "a1 66636f6f6b6965 5f 41 78 ff", "a1 c1 00 f9 0000"} {
		f.Add(bytesOf(seed))
	}
	library, _ := cbor.DecOptions{MaxNestedLevels: 1000}.DecMode()
	f.Fuzz(func(t *testing.T, m []byte) {
		s := append(spudWith(""), m...)
		got := s.WellFormed(len(s))
		want := len(m) == 0 || m[0]>>5 == 5 && library.Wellformed(m) == nil
		if got && !want || got != want && len(m) < maxCBORDepth {
			t.Fatalf("got %v, and the library %v", got, want)
		}
		if cut := SPUDSize + len(m)/2; got && !s[:cut].WellFormed(len(s)) {
			t.Fatal("its first half is not taken for the start of a map")
		}
		if keys := s.AppendKeys(make([]byte, 0, 64)); len(keys) > 64 || len(keys) > 0 && library.Wellformed(keys) != nil {
			t.Fatalf("the keys are %x", keys)
		}
		if !bytes.Contains(m, s.Cookie()) {
			t.Fatal("the cookie is not from the map")
		}
	})
}

func TestUMTPTrailer(t *testing.T) {
	got, data, ok := ParseUMTP(bytesOf("78 c0000209 0392 05a2 e8010101 138c 0f 81"))
	want := UMTP{UMTPData, 914, 1442, [4]byte{232, 1, 1, 1}, 5004, 15, true, [4]byte{192, 0, 2, 9}}
	if !ok || got != want || string(data) != "x" {
		t.Errorf("got %+v and %q", got, data)
	}
	valid := 0
	for _, size := range []int{11, 12, 15, 16, 17} {
		for last := range 256 {
			if _, _, ok := ParseUMTP(append(make([]byte, size-1), byte(last))); ok {
				valid++
			}
		}
	}
	// Nine bare commands; data at three more sizes; five with a source, and data again.
	if valid != 9+3+5+1 {
		t.Errorf("%d trailers are valid", valid)
	}
}

func FuzzUMTP(f *testing.F) {
	f.Add(bytesOf("78 c0000209 0392 05a2 e8010101 138c 0f 81"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if trailer, data, ok := ParseUMTP(payload); ok && !bytes.Equal(trailer.Append(bytes.Clone(data)), payload) {
			t.Fatalf("%+v does not write back", trailer)
		}
	})
}

func kindsOf(s Surplus, dialect Dialect) (got Dialect, status OptionStatus, kinds []byte) {
	got, status = s.Read(dialect, func(o Option) { kinds = append(kinds, o.Kind) })
	return got, status, kinds
}

func TestOptions(t *testing.T) {
	for _, c := range []struct {
		area        string
		payload     int
		udpChecksum uint16
		dialect     Dialect
		status      OptionStatus
		kinds       string
	}{
		{"0202", 0, 1, DialectDraft03, OptionsOK, "02"},
		{"01 0203 00 ffff", 0, 1, DialectDraft03, OptionsOK, "02"},
		{"0203", 0, 1, DialectDraft03, OptionsBadChecksum, ""},
		{"02", 0, 1, DialectDraft03, OptionsMalformed, ""},
		{"fe03 00", 0, 1, DialectDraft03, OptionsMalformed, ""},
		{"0000 0404 05c0", 0, 0, DialectRFC9868, OptionsOK, "04"},
		{"0000 0404 05c0", 0, 1, DialectRFC9868, OptionsBadChecksum, ""},
		{"01 0000 0404 05c0", 1, 0, DialectRFC9868, OptionsMalformed, ""},
		{"0000 0403 05", 0, 0, DialectRFC9868, OptionsMalformed, ""},
		{"0000 63ff 0005 00", 0, 0, DialectRFC9868, OptionsOK, "63"},
		{"0000 63ff 0003", 0, 0, DialectRFC9868, OptionsMalformed, ""},
		{"0000 030a 0014 00000001 0000 ffffff", 0, 0, DialectRFC9868, OptionsOK, "03"},
	} {
		_, status, kinds := kindsOf(Surplus{bytesOf(c.area), c.payload, c.udpChecksum}, c.dialect)
		if status != c.status || !bytes.Equal(kinds, bytesOf(c.kinds)) {
			t.Errorf("%s as %s: %s, kinds %x", c.area, c.dialect, status, kinds)
		}
	}
	for payload := range 2 {
		for dialect, want := range map[Dialect]string{DialectDraft03: "02 fe 04", DialectRFC9868: "fe 04"} {
			area := AppendOptions(nil, dialect, payload, Option{OptionExperiment, make([]byte, 253)}, Option{4, []byte{5, 6}})
			if got, status, kinds := kindsOf(Surplus{area, payload, 1}, DialectAuto); got != dialect || status != OptionsOK || !bytes.Equal(kinds, bytesOf(want)) {
				t.Errorf("%s reads back as %s, %s, kinds %x", dialect, got, status, kinds)
			}
		}
	}
}

func FuzzOptions(f *testing.F) {
	f.Add(bytesOf("0000 030a 0014 00000001 0000 63ff 0005 00"), uint16(0), uint8(2))
	f.Add(bytesOf("01 0203 fe04 0000 00"), uint16(1), uint8(0))
	f.Fuzz(func(t *testing.T, area []byte, payload uint16, dialect uint8) {
		_, status, kinds := kindsOf(Surplus{area, int(payload), 0}, Dialect(dialect%3))
		if status != OptionsOK && len(kinds) > 0 || 2*len(kinds) > len(area) || (status == OptionsNone) != (len(area) == 0) {
			t.Fatalf("%s with kinds %x", status, kinds)
		}
	})
}

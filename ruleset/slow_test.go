package ruleset

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"classifier/wire"
)

// This file is the matcher's slow twin. It works on a match as the user wrote
// it and a datagram as words, and shares no code with the real one.

// slowMatch gives the values of each field, of which one must hold.
type slowMatch map[string][]string

// slowDatagram gives the values of each field that the datagram has.
type slowDatagram map[string][]string

func (m slowMatch) holds(d slowDatagram) bool {
	for key, wanted := range m {
		if !slices.ContainsFunc(wanted, func(want string) bool {
			return slices.ContainsFunc(d[key], func(have string) bool { return slowValueHolds(key, want, have) })
		}) {
			return false
		}
	}
	return true
}

func slowValueHolds(key, want, have string) bool {
	switch key {
	case "src", "dst", "umtp_group":
		return netip.MustParsePrefix(want).Contains(netip.MustParseAddr(have))
	case "src_port", "dst_port", "vlan", "magic_type", "option_kind":
		low, high := slowRange(want)
		n, _ := slowRange(have)
		return low <= n && n <= high
	}
	return want == have
}

func slowRange(s string) (low, high int) {
	first, last, isRange := strings.Cut(s, "-")
	if !isRange {
		last = first
	}
	low, _ = strconv.Atoi(first)
	high, _ = strconv.Atoi(last)
	return low, high
}

func slowFirst(rules []slowMatch, d slowDatagram) int {
	for i, m := range rules {
		if m.holds(d) {
			return i
		}
	}
	return len(rules)
}

var slowWords = map[string][]string{
	"from":             {"outside", "inside"},
	"state":            {"new", "established"},
	"class":            {"udp", "magic", "plus", "spud", "umtp", "quic", "stun", "dtls", "wireguard", "dns", "gtp-u", "mine"},
	"spud_command":     {"data", "open", "close", "ack"},
	"spud_declaration": {"none", "path", "application", "reflection"},
	"plus_role":        {"initiator", "responder"},
	"umtp_command":     {"data", "join_group", "leave_group", "tear_down", "probe", "probe_ack", "probe_nack", "join_rtp_group", "leave_rtp_group"},
	"option_status":    {"none", "ok", "bad-checksum", "malformed"},
}

var slowLimits = map[string]int{"src_port": 65535, "dst_port": 65535, "vlan": 4095, "magic_type": 65535, "option_kind": 255}

// slowOwner gives the class that a field needs.
var slowOwner = map[string]string{
	"magic_type": "magic", "spud_command": "spud", "spud_declaration": "spud", "plus_role": "plus",
	"umtp_command": "umtp", "umtp_group": "umtp",
}

var slowKeys = []string{
	"from", "state", "class", "src", "dst", "src_port", "dst_port", "vlan", "magic_type", "spud_command",
	"spud_declaration", "plus_role", "umtp_command", "umtp_group", "option_kind", "option_status",
}

func slowYAML(rules []slowMatch) []byte {
	b := []byte("version: 1\ndefault: drop\nbindings: [{port: 9000, class: umtp}]\nsignatures: [{name: mine, value: ff}]\nrules:\n")
	for i, m := range rules {
		var parts []string
		for _, key := range slowKeys {
			if m[key] != nil {
				parts = append(parts, key+`: ["`+strings.Join(m[key], `", "`)+`"]`)
			}
		}
		b = fmt.Appendf(b, "  - {name: r%d, match: {%s}, action: pass}\n", i, strings.Join(parts, ", "))
	}
	return b
}

// facts is the datagram as the engine would give it.
func (d slowDatagram) facts(s *Set, noise uint32) Facts {
	number := func(key string) int {
		if words := slowWords[key]; words != nil {
			return slices.Index(words, d[key][0])
		}
		n, _ := slowRange(d[key][0])
		return n
	}
	halves := func(key string) [2]uint64 {
		addr := netip.MustParseAddr(d[key][0])
		b := addr.As16()
		if addr.Is4() {
			return [2]uint64{0, uint64(binary.BigEndian.Uint32(b[12:]))}
		}
		return [2]uint64{binary.BigEndian.Uint64(b[:]), binary.BigEndian.Uint64(b[8:])}
	}
	f := Facts{
		Src: halves("src"), Dst: halves("dst"), V6: strings.Contains(d["src"][0], ":"),
		From: Zone(number("from")), Established: number("state") == 1,
		Class:        wire.Class(slices.Index(s.classNames, d["class"][0])),
		OptionStatus: wire.OptionStatus(number("option_status")),
		// What a datagram lacks may hold anything.
		SrcPort: uint16(noise), DstPort: uint16(noise), VLAN: uint16(noise), Detail: uint16(noise), UMTPGroup: noise,
	}
	if f.HasPorts = d["src_port"] != nil; f.HasPorts {
		f.SrcPort, f.DstPort = uint16(number("src_port")), uint16(number("dst_port"))
	}
	if f.Tagged = d["vlan"] != nil; f.Tagged {
		f.VLAN = uint16(number("vlan"))
	}
	switch d["class"][0] {
	case "magic":
		f.Detail = uint16(number("magic_type"))
	case "spud":
		f.Detail = uint16(number("spud_command")<<2 | number("spud_declaration"))
	case "plus":
		f.Detail = uint16(number("plus_role"))
	case "umtp":
		f.Detail, f.UMTPGroup = uint16(number("umtp_command")+1), uint32(halves("umtp_group")[1])
	}
	for _, kind := range d["option_kind"] {
		n, _ := slowRange(kind)
		f.OptionKinds[n/64] |= 1 << (n % 64)
	}
	return f
}

// maker makes rules and datagrams at random.
type maker struct {
	*rand.Rand
	// crowded draws values from few places, so that rules overlap.
	crowded bool
}

func newMaker(seed uint64, crowded bool) maker { return maker{rand.New(rand.NewPCG(seed, 1)), crowded} }

func (g maker) pick(words []string) string { return words[g.IntN(len(words))] }

func (g maker) addr(v6 bool) netip.Addr {
	b := make([]byte, 4, 16)
	if v6 {
		b = b[:16]
	}
	fill := []byte{0, 0xff, 0x20}[g.IntN(3)]
	for i := range b {
		if b[i] = fill; !g.crowded || g.IntN(len(b)) == 0 {
			b[i] = byte(g.Uint32())
		}
	}
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

func (g maker) number(limit int) int {
	if g.crowded {
		return []int{g.IntN(8), limit - g.IntN(8), 60 + g.IntN(8), g.IntN(limit + 1)}[g.IntN(4)]
	}
	return g.IntN(limit + 1)
}

func (g maker) value(key string, v6 bool) string {
	if words := slowWords[key]; words != nil {
		return g.pick(words)
	}
	if limit := slowLimits[key]; limit > 0 {
		low := g.number(limit)
		return fmt.Sprintf("%d-%d", low, min(limit, low+g.IntN(2)*g.IntN(1<<g.IntN(17))))
	}
	addr := g.addr(v6 && key != "umtp_group")
	bits := addr.BitLen() - g.IntN(addr.BitLen()+1)*g.IntN(3)/2
	return netip.PrefixFrom(addr, bits).Masked().String()
}

// rule makes a match with about so many fields.
func (g maker) rule(fields int) slowMatch {
	m := slowMatch{}
	v6 := g.IntN(2) == 0
	for range fields {
		key := g.pick(slowKeys)
		if g.IntN(2) == 0 {
			key = g.pick([]string{"src", "dst", "dst_port", "src_port"})
		}
		for range []int{1, 1, 1, 2, 3, 12}[g.IntN(6)] {
			m[key] = append(m[key], g.value(key, v6 != (g.IntN(8) == 0)))
		}
	}
	return m
}

// near makes a value in a rule's value, at its edge, or just past that.
func (g maker) near(key, want string) string {
	if slowWords[key] != nil {
		return want
	}
	if limit := slowLimits[key]; limit > 0 {
		low, high := slowRange(want)
		inside := low + g.IntN(high-low+1)
		return strconv.Itoa([]int{low, high, inside, inside, inside, inside, max(low-1, 0), min(high+1, limit)}[g.IntN(8)])
	}
	prefix := netip.MustParsePrefix(want)
	b, mode := prefix.Addr().AsSlice(), g.IntN(8)
	for i := prefix.Bits(); i < len(b)*8; i++ {
		if mode < 2 || mode > 3 && g.IntN(2) == 0 {
			b[i/8] |= 0x80 >> (i % 8)
		}
	}
	addr, _ := netip.AddrFromSlice(b)
	if mode == 0 && addr.Next().IsValid() {
		addr = addr.Next()
	} else if mode == 2 && addr.Prev().IsValid() {
		addr = addr.Prev()
	}
	return addr.String()
}

// datagram makes one that is likely to match m, or to miss it narrowly.
func (g maker) datagram(m slowMatch) slowDatagram {
	d := slowDatagram{}
	for _, key := range slowKeys {
		want := g.value(key, g.IntN(2) == 0)
		if m[key] != nil {
			want = g.pick(m[key])
			if owner := slowOwner[key]; owner != "" {
				d["class"] = []string{owner}
			}
		}
		d[key] = []string{g.near(key, want)}
	}
	keep, other := "src", "dst"
	if m["src"] == nil {
		keep, other = other, keep
	}
	if v6 := strings.Contains(d[keep][0], ":"); v6 != strings.Contains(d[other][0], ":") {
		d[other] = []string{g.addr(v6).String()}
	}
	for key, owner := range slowOwner {
		if d["class"][0] != owner {
			delete(d, key)
		}
	}
	if m["option_kind"] != nil && g.IntN(4) > 0 {
		d["option_status"] = []string{"ok"}
	}
	d["option_kind"] = append(d["option_kind"], strconv.Itoa(g.number(255)))[:g.IntN(3)]
	if d["option_status"][0] != "ok" {
		delete(d, "option_kind")
	}
	if g.IntN(4) == 0 {
		delete(d, "vlan")
	}
	if g.IntN(16) == 0 {
		delete(d, "src_port")
		delete(d, "dst_port")
	}
	return d
}

func mustParse[T string | []byte](t testing.TB, source T) *Set {
	t.Helper()
	s, err := Parse("rules.yaml", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

const head = "version: 1\ndefault: drop\n"

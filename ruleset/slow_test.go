package ruleset

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"classifier/internal/addrset"
	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/wire"
)

// This file is the matcher's slow twin. It works on a match as the user wrote
// it and a datagram as words, and shares no code with the real one.

// slowMatch gives the values of each field, of which one must hold. The keys of
// the rule's unless start with "!".
type slowMatch map[string][]string

// slowDatagram gives the values of each field that the datagram has.
type slowDatagram map[string][]string

func (m slowMatch) holds(d slowDatagram) bool {
	if m["protocol"] == nil && !d.isUDP() {
		return false
	}
	hasUnless := slices.ContainsFunc(slowKeys, func(key string) bool { return m["!"+key] != nil })
	return m.partHolds("", d) && (!hasUnless || !m.partHolds("!", d))
}

func (d slowDatagram) isUDP() bool { return d["protocol"] == nil || d["protocol"][0] == "udp" }

// partHolds tests the match, or with the prefix "!" the unless.
func (m slowMatch) partHolds(prefix string, d slowDatagram) bool {
	for key, wanted := range m {
		key, negated := strings.CutPrefix(key, "!")
		if negated != (prefix == "!") {
			continue
		}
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
	case "src_port", "dst_port", "vlan", "magic_type", "option_kind", "length", "ttl", "dscp":
		low, high := slowRange(want)
		n, _ := slowRange(have)
		return low <= n && n <= high
	case "state":
		return want == have || want == "established" && have == "confirmed" || want == "unconfirmed" && have != "confirmed"
	case "protocol":
		return want == have || want == "any"
	case "dns_name", "server_name":
		return want == have || want[0] == '*' && strings.HasSuffix(have, want[1:])
	case "payload":
		return slowPayloadHolds(want, have)
	}
	return want == have
}

// slowPattern reads a payload's pattern, which is "offset value mask", or just the
// bytes to look for anywhere.
func slowPattern(s string) (offset int, value, mask []byte) {
	if n, _ := fmt.Sscanf(s, "%d %x %x", &offset, &value, &mask); n == 3 {
		return offset, value, mask
	}
	value, _ = hex.DecodeString(s)
	return 0, value, nil
}

func slowPayloadHolds(pattern, payload string) bool {
	offset, value, mask := slowPattern(pattern)
	if mask == nil {
		return strings.Contains(payload, string(value))
	}
	for i := range value {
		if offset+i >= len(payload) || (payload[offset+i]^value[i])&mask[i] != 0 {
			return false
		}
	}
	return true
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
	if !d.isUDP() {
		return NoRule
	}
	return len(rules)
}

var slowWords = map[string][]string{
	"from":             {"outside", "inside"},
	"state":            {"new", "established", "confirmed", "unconfirmed"},
	"protocol":         {"udp", "any", "any", "tcp", "icmp", "99"},
	"app":              {"unknown", "quic", "dns", "mdns", "ntp", "rtp", "bittorrent", "mine"},
	"message":          {"request", "response"},
	"src_set":          {"own", "live", "empty"},
	"dst_set":          {"own", "live", "empty"},
	"alpn":             {"h3", "doq", "h3-29"},
	"dns_type":         {"1", "28", "255", "65535"},
	"class":            {"udp", "magic", "plus", "spud", "umtp", "quic", "stun", "dtls", "wireguard", "dns", "gtp-u", "mine"},
	"spud_command":     {"data", "open", "close", "ack"},
	"spud_declaration": {"none", "path", "application", "reflection"},
	"plus_role":        {"initiator", "responder"},
	"umtp_command":     {"data", "join_group", "leave_group", "tear_down", "probe", "probe_ack", "probe_nack", "join_rtp_group", "leave_rtp_group"},
	"option_status":    {"none", "ok", "bad-checksum", "malformed"},
}

var slowLimits = map[string]int{
	"src_port": 65535, "dst_port": 65535, "vlan": 4095, "magic_type": 65535, "option_kind": 255,
	"length": 65535, "ttl": 255, "dscp": 63,
}

// slowOwner gives the class that a field needs.
var slowOwner = map[string]string{
	"magic_type": "magic", "spud_command": "spud", "spud_declaration": "spud", "plus_role": "plus",
	"umtp_command": "umtp", "umtp_group": "umtp", "dns_name": "dns", "dns_type": "dns",
}

var slowKeys = []string{
	"from", "state", "class", "src", "dst", "src_port", "dst_port", "vlan", "magic_type", "spud_command",
	"spud_declaration", "plus_role", "umtp_command", "umtp_group", "option_kind", "option_status",
	"protocol", "app", "message", "server_name", "alpn", "dns_name", "dns_type", "src_set", "dst_set",
	"length", "ttl", "dscp", "payload",
}

// These say how the fields vary. The others are fixed for a flow.
var (
	slowPerKind   = []string{"class", "app", "message", "spud_command", "spud_declaration", "plus_role", "umtp_command"}
	slowPerPacket = []string{
		"magic_type", "umtp_group", "option_kind", "option_status", "dns_name", "dns_type", "src_set", "dst_set",
		"length", "ttl", "dscp", "payload",
	}
)

// The set "own" is in the ruleset, and "live" is filled while it runs.
var slowSets = map[string][]netip.Prefix{
	"own":  {netip.MustParsePrefix("0.0.0.0/2"), netip.MustParsePrefix("2020::/16")},
	"live": {netip.MustParsePrefix("32.0.0.0/3"), netip.MustParsePrefix("128.0.0.0/1"), netip.MustParsePrefix("ff00::/8")},
}

var liveSets = func() []*addrset.Set {
	var registry addrset.Registry
	live := registry.Get("live")
	list, _ := addrset.NewList(slowSets["live"]...)
	live.Replace(list)
	return []*addrset.Set{nil, live, registry.Get("own")}
}()

func slowYAML(rules []slowMatch) []byte {
	b := []byte("version: 1\ndefault: drop\nbindings: [{port: 9000, class: umtp}]\nsignatures: [{name: mine, value: ff}]\n" +
		"sets: {own: {addresses: [0.0.0.0/2, '2020::/16']}, live: {}, empty: {}}\nrules:\n")
	for i, m := range rules {
		unless := m.yaml("!")
		if unless != "" {
			unless = ", unless: {" + unless + "}"
		}
		b = fmt.Appendf(b, "  - {name: r%d, match: {%s}%s, action: pass}\n", i, m.yaml(""), unless)
	}
	return b
}

func (m slowMatch) yaml(prefix string) string {
	var parts []string
	for _, key := range slowKeys {
		var items []string
		for _, value := range m[prefix+key] {
			if key != "payload" {
				items = append(items, strconv.Quote(value))
			} else if offset, value, mask := slowPattern(value); mask != nil {
				items = append(items, fmt.Sprintf("{offset: %d, value: %x, mask: %x}", offset, value, mask))
			} else {
				items = append(items, fmt.Sprintf("{contains: %x}", value))
			}
		}
		if items != nil {
			parts = append(parts, key+": ["+strings.Join(items, ", ")+"]")
		}
	}
	return strings.Join(parts, ", ")
}

// packet is the rest of the datagram as the engine would give it.
func (d slowDatagram) packet() *Packet {
	p := &Packet{Sets: liveSets}
	if d["payload"] != nil {
		p.Payload = []byte(d["payload"][0])
	}
	if d["server_name"] != nil || d["alpn"] != nil {
		names, _ := hello.NewNames(strings.Join(d["server_name"], ""), d["alpn"]...)
		p.Hello = &names
	}
	return p
}

func dnsQuery(name string, dnsType uint16) []byte {
	b := []byte{0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0}
	for label := range strings.SplitSeq(name, ".") {
		if label != "" {
			b = append(append(b, byte(len(label))), label...)
		}
	}
	return append(binary.BigEndian.AppendUint16(append(b, 0), dnsType), 0, 1)
}

// facts is the datagram as the engine would give it.
func (d slowDatagram) facts(s *Set, noise uint32) Facts {
	number := func(key string) int {
		if d[key] == nil {
			return int(noise & 1)
		}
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
		From: Zone(number("from")), Established: number("state") > 0, Confirmed: number("state") == 2,
		NotUDP: !d.isUDP(), Protocol: map[string]uint8{"tcp": 6, "icmp": 1, "99": 99}[d["protocol"][0]],
		Length: uint16(number("length")), TTL: uint8(number("ttl")), DSCP: uint8(number("dscp")),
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
	if f.NotUDP {
		return f
	}
	f.Class, f.App = wire.Class(slices.Index(s.classNames, d["class"][0])), app.Signature
	if id := slices.Index(app.Names(), d["app"][0]); id >= 0 {
		f.App = app.ID(id)
	}
	if d["message"] != nil {
		f.Message = app.Request + app.Message(number("message"))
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
		return []int{g.IntN(8), limit - g.IntN(8), min(60+g.IntN(8), limit), g.IntN(limit + 1)}[g.IntN(4)]
	}
	return g.IntN(limit + 1)
}

func (g maker) name() string {
	name := g.pick([]string{"com", "example", "example.com"})
	for range g.IntN(3) {
		name = g.pick([]string{"a", "www", "a-rather-long-label"}) + "." + name
	}
	if !g.crowded {
		name = fmt.Sprintf("h%d.%s", g.IntN(1000), name)
	}
	return name
}

func (g maker) bytes(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		if b[i] = byte(g.Uint32()); g.crowded {
			b[i] &= 0x81
		}
	}
	return b
}

func (g maker) value(key string, v6 bool) string {
	if words := slowWords[key]; words != nil {
		return g.pick(words)
	}
	if limit := slowLimits[key]; limit > 0 {
		low := g.number(limit)
		return fmt.Sprintf("%d-%d", low, min(limit, low+g.IntN(2)*g.IntN(1<<g.IntN(17))))
	}
	switch key {
	case "dns_name", "server_name":
		return []string{"", "*."}[g.IntN(2)] + g.name()
	case "payload":
		value := g.bytes(1 + g.IntN(1<<g.IntN(6)))
		if g.IntN(4) == 0 {
			return hex.EncodeToString(value)
		}
		mask := slices.Repeat([]byte{0xff}, len(value))
		if g.IntN(3) == 0 {
			mask[g.IntN(len(mask))] = byte(g.Uint32())
		}
		return fmt.Sprintf("%d %x %x", []int{0, 0, 8, g.IntN(20)}[g.IntN(4)], value, mask)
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
		as := key
		if g.IntN(10) == 0 {
			as = "!" + key
		}
		for range []int{1, 1, 1, 2, 3, 12}[g.IntN(6)] {
			m[as] = append(m[as], g.value(key, v6 != (g.IntN(8) == 0)))
		}
	}
	return m
}

// near makes a value in a rule's value, at its edge, or just past that.
func (g maker) near(key, want string) string {
	switch {
	case key == "state":
		return g.pick(slices.DeleteFunc(slices.Clone(slowWords[key][:3]), func(have string) bool { return !slowValueHolds(key, want, have) }))
	case want == "any":
		return g.pick([]string{"udp", "tcp", "icmp"})
	case slowWords[key] != nil:
		return want
	case key == "dns_name" || key == "server_name":
		bare := strings.TrimPrefix(want, "*.")
		return g.pick([]string{bare, bare, "x." + bare, "y.x." + bare, "x" + bare})
	case key == "payload":
		offset, value, _ := slowPattern(want)
		b := slices.Concat(g.bytes(offset), value, g.bytes(g.IntN(2)*g.IntN(10)))
		if mode := g.IntN(8); mode == 0 {
			b = b[:len(b)-1]
		} else if mode == 1 {
			b[offset+g.IntN(len(value))] ^= 1
		}
		return string(b)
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
	d := g.values(m)
	if m["protocol"] == nil && g.IntN(16) > 0 {
		d["protocol"] = []string{"udp"}
	}
	keep, other := "src", "dst"
	if m["src"] == nil {
		keep, other = other, keep
	}
	if v6 := strings.Contains(d[keep][0], ":"); v6 != strings.Contains(d[other][0], ":") {
		d[other] = []string{g.addr(v6).String()}
	}
	for _, optional := range [][]string{{"vlan"}, {"message"}, {"server_name"}, {"server_name", "alpn"}, {"src_port", "dst_port"}} {
		if g.IntN(12) == 0 {
			d.remove(optional...)
		}
	}
	return g.settle(d)
}

// sibling makes a datagram of the same flow as d, with the given fields aimed at m.
func (g maker) sibling(d slowDatagram, m slowMatch, keys []string) slowDatagram {
	next, aimed := maps.Clone(d), g.values(m)
	for _, key := range keys {
		next[key] = aimed[key]
	}
	return g.settle(next)
}

// values gives every field a value near those of m.
func (g maker) values(m slowMatch) slowDatagram {
	d := slowDatagram{}
	for _, key := range slowKeys {
		want := g.value(key, g.IntN(2) == 0)
		if m[key] != nil {
			want = g.pick(m[key])
			if owner := slowOwner[key]; owner != "" {
				d["class"] = []string{owner}
			}
		} else if m["!"+key] != nil && g.IntN(2) == 0 {
			want = g.pick(m["!"+key])
		}
		d[key] = []string{g.near(key, want)}
	}
	if d["app"][0] == "mine" && m["app"] != nil {
		d["class"] = d["app"]
	}
	if m["option_kind"] != nil && g.IntN(4) > 0 {
		d["option_status"] = []string{"ok"}
	}
	d["option_kind"] = append(d["option_kind"], strconv.Itoa(g.number(255)))[:g.IntN(3)]
	return d
}

func (d slowDatagram) remove(keys ...string) {
	for _, key := range keys {
		delete(d, key)
	}
}

// settle makes a datagram's fields agree with one another.
func (g maker) settle(d slowDatagram) slowDatagram {
	for _, key := range []string{"src", "dst"} {
		d[key+"_set"] = nil
		for name, prefixes := range slowSets {
			if slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(netip.MustParseAddr(d[key][0])) }) {
				d[key+"_set"] = append(d[key+"_set"], name)
			}
		}
	}
	if !d.isUDP() {
		kept := []string{"protocol", "from", "vlan", "src", "dst", "src_set", "dst_set", "ttl", "dscp"}
		if d["protocol"][0] == "tcp" {
			kept = append(kept, "src_port", "dst_port")
		}
		maps.DeleteFunc(d, func(key string, _ []string) bool { return !slices.Contains(kept, key) })
		return d
	}
	if d["class"][0] == "mine" {
		d["app"] = d["class"]
	} else if d["app"][0] == "mine" {
		d["app"] = []string{"unknown"}
	}
	for key, owner := range slowOwner {
		if d["class"][0] != owner {
			delete(d, key)
		}
	}
	if d["option_status"][0] != "ok" {
		delete(d, "option_kind")
	}
	if d["class"][0] == "dns" {
		dnsType, _ := slowRange(d["dns_type"][0])
		query := dnsQuery(strings.ToUpper(d["dns_name"][0]), uint16(dnsType))
		if g.IntN(16) == 0 {
			query = query[:13]
			d.remove("dns_name", "dns_type")
		}
		d["payload"] = []string{string(query)}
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

func TestSlowTwinHasEveryField(t *testing.T) {
	if got, want := slices.Sorted(slices.Values(slowKeys)), slices.Sorted(slices.Values(fieldKeys)); !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

package ruleset

import (
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"classifier/internal/yamldoc"
	"classifier/wire"
)

// field is a key of a match.
type field struct {
	key   string
	dim   dimension
	names []string // of its values, if they are words
	limit uint64   // of its values, if they are numbers
	// class is the only class that has the field, or ClassUDP if all do.
	class wire.Class
}

// fields is in the order of Rule.MatchText.
var fields = []field{
	{key: "from", dim: dimZone, names: ZoneNames[:]},
	{key: "state", dim: dimState, names: []string{"new", "established"}},
	{key: "vlan", dim: dimVLAN, limit: noVLAN - 1},
	{key: "src", dim: dimSrc},
	{key: "src_port", dim: dimSrcPort, limit: noPort - 1},
	{key: "dst", dim: dimDst},
	{key: "dst_port", dim: dimDstPort, limit: noPort - 1},
	{key: "class", dim: dimClass},
	{key: "magic_type", dim: dimDetail, limit: math.MaxUint16, class: wire.ClassMagic},
	{key: "spud_command", dim: dimDetail, names: wire.SPUDCommandNames[:], class: wire.ClassSPUD},
	{key: "spud_declaration", dim: dimDetail, names: wire.SPUDDeclarationNames[:], class: wire.ClassSPUD},
	{key: "plus_role", dim: dimDetail, names: wire.PLUSRoleNames[:], class: wire.ClassPLUS},
	{key: "umtp_command", dim: dimDetail, names: wire.UMTPCommandNames[:], class: wire.ClassUMTP},
	{key: "umtp_group", dim: dimGroup, class: wire.ClassUMTP},
	{key: "option_kind", dim: dimOptionKind, limit: noKind - 1},
	{key: "option_status", dim: dimOptionStatus, names: wire.OptionStatusNames[:]},
}

var fieldKeys = func() (keys []string) {
	for _, f := range fields {
		keys = append(keys, f.key)
	}
	return keys
}()

// beforeRules says why no rule sees these classes.
var beforeRules = map[wire.Class]string{
	wire.ClassNonUDP:    "rules see only UDP; the top-level key non_udp decides the rest",
	wire.ClassMalformed: "malformed packets are dropped before the rules",
	wire.ClassFragment:  "rules see only a datagram's first piece; the top-level key fragments decides the rest",
}

// parseMatch fills in a rule's region and its text.
func (p *parser) parseMatch(r *Rule, v yamldoc.Value) {
	r.region = everything
	m := v.Map(fieldKeys...)
	var parts []string
	for i := range fields {
		f := &fields[i]
		value := m.Get(f.key)
		if !value.Present() {
			continue
		}
		var list []span
		for _, item := range value.Some() {
			if s, ok := p.parseSpan(f, item); ok {
				list = append(list, s)
			}
		}
		set := normalize(list)
		parts = append(parts, f.key+": "+listText(p.valueTexts(f, set)))
		f.apply(&r.region, set)
		p.set.UsesZones = p.set.UsesZones || f.dim == dimZone
	}
	r.matchText = "{" + strings.Join(parts, ", ") + "}"
}

func (f *field) apply(r *region, set spans) {
	if f.class != wire.ClassUDP {
		r.narrow(dimClass, only(f.class))
	}
	if f.dim == dimOptionKind {
		r.narrow(dimOptionStatus, only(wire.OptionsOK))
	}
	if f.class == wire.ClassSPUD {
		// The command and the declaration share Facts.Detail.
		var details []span
		for detail := range uint64(16) {
			if f.key == "spud_command" && set.hasNumber(detail>>2) || f.key == "spud_declaration" && set.hasNumber(detail&3) {
				details = append(details, numbers(detail, detail))
			}
		}
		set = normalize(details)
	}
	r.narrow(f.dim, set)
}

func (p *parser) parseSpan(f *field, v yamldoc.Value) (span, bool) {
	switch {
	case f.names != nil:
		i, ok := v.Choice(f.names...)
		return numbers(uint64(i), uint64(i)), ok
	case f.limit != 0:
		low, high, ok := v.Range(f.limit)
		return numbers(low, high), ok
	case f.dim == dimClass:
		class, ok := p.parseClass(v)
		return numbers(uint64(class), uint64(class)), ok
	}
	prefix, ok := parsePrefix(v, f.key)
	switch {
	case !ok:
		return span{}, false
	case f.dim == dimGroup && !prefix.Addr().Is4():
		v.Invalid(prefix.String(), "an IPv4 address or prefix")
		return span{}, false
	case prefix.Addr().Is4In6() && prefix.Bits() > 96:
		p.set.doubts.Addf(v.Position(), "%s matches only IPv6 packets: for IPv4 write %s",
			prefixText(prefix), prefixText(netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)))
	}
	return prefixSpan(prefix), true
}

func (p *parser) parseClass(v yamldoc.Value) (wire.Class, bool) {
	name, ok := v.Word()
	if !ok {
		return 0, false
	}
	class, ok := p.classes[yamldoc.Fold(name)]
	if !ok {
		v.Unknown("class", name, p.matchable)
	} else if why := beforeRules[class]; why != "" {
		v.Errorf("class %s can never match: %s", p.set.ClassName(class), why)
	}
	return class, ok
}

func parsePrefix(v yamldoc.Value, key string) (netip.Prefix, bool) {
	s, ok := v.Word()
	if !ok {
		return netip.Prefix{}, false
	}
	prefix, err := netip.ParsePrefix(s)
	if !strings.ContainsAny(s, "/%") {
		var addr netip.Addr
		addr, err = netip.ParseAddr(s)
		prefix = netip.PrefixFrom(addr, addr.BitLen())
	}
	switch {
	case err != nil && strings.Contains(err.Error(), "leading zero"):
		v.Errorf("%s %s has a leading zero, which some tools read as octal: remove it", key, yamldoc.Quote(s))
	case err != nil && strings.EqualFold(s, "any"):
		v.Errorf("%s: to match any address, leave the key out", key)
	case err != nil:
		v.Invalid(s, "an address or a prefix, such as 192.0.2.1 or 2001:db8::/32")
	case prefix != prefix.Masked():
		v.Errorf("%s %s has host bits set: write %s for the network, or %s for the host", key, s, prefix.Masked(), prefix.Addr())
	default:
		return prefix, true
	}
	return netip.Prefix{}, false
}

func prefixSpan(prefix netip.Prefix) span {
	b := prefix.Addr().As16()
	first := point{binary.BigEndian.Uint64(b[:]), binary.BigEndian.Uint64(b[8:]), true}
	if prefix.Addr().Is4() {
		first = point{low: uint64(uint32(first.low))}
	}
	return span{first, first.withHostBits(prefix.Addr().BitLen() - prefix.Bits())}
}

// withHostBits sets the lowest n bits.
func (p point) withHostBits(n int) point {
	p.low |= 1<<n - 1
	p.high |= 1<<max(n-64, 0) - 1
	return p
}

func (p point) addr() netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:], p.high)
	binary.BigEndian.PutUint64(b[8:], p.low)
	if p.v6 {
		return netip.AddrFrom16(b)
	}
	return netip.AddrFrom4([4]byte(b[12:]))
}

// valueTexts writes a set in its shortest form.
func (p *parser) valueTexts(f *field, set spans) (texts []string) {
	switch {
	case f.names != nil:
		for n := range set.each {
			texts = append(texts, f.names[n])
		}
	case f.dim == dimClass:
		for n := range set.each {
			texts = append(texts, p.set.ClassName(wire.Class(n)))
		}
		slices.Sort(texts) // class numbers differ between builds and rulesets
	case f.limit != 0:
		for _, s := range set {
			texts = append(texts, rangeText(s.first.low, s.last.low))
		}
	default:
		for _, s := range set {
			texts = appendPrefixes(texts, s)
		}
	}
	return texts
}

func rangeText(low, high uint64) string {
	if low == high {
		return strconv.FormatUint(low, 10)
	}
	return strconv.FormatUint(low, 10) + "-" + strconv.FormatUint(high, 10)
}

// appendPrefixes appends the fewest prefixes that make up a span.
func appendPrefixes(texts []string, s span) []string {
	for {
		addr := s.first.addr()
		host := bits.TrailingZeros64(s.first.low)
		if host == 64 {
			host += bits.TrailingZeros64(s.first.high)
		}
		for host = min(host, addr.BitLen()); s.last.less(s.first.withHostBits(host)); {
			host--
		}
		text := prefixText(netip.PrefixFrom(addr, addr.BitLen()-host))
		if s.first.v6 {
			text = `"` + text + `"`
		}
		texts = append(texts, text)
		end := s.first.withHostBits(host)
		if end == s.last {
			return texts
		}
		s.first = end.next()
	}
}

func prefixText(prefix netip.Prefix) string {
	if prefix.IsSingleIP() {
		return prefix.Addr().String()
	}
	return prefix.String()
}

func listText(texts []string) string {
	if len(texts) == 1 {
		return texts[0]
	}
	return "[" + strings.Join(texts, ", ") + "]"
}

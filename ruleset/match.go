package ruleset

import (
	"slices"

	"classifier/internal/yamldoc"
	"classifier/wire"
)

// match is the value of a rule's `match` or `unless`. It holds for a packet that
// is in the region and passes every one of the contents.
type match struct {
	region   region
	contents []*content
	text     matchText
}

// protocolsOf is indexed by carriers.
var protocolsOf = [...]spans{
	udpOnly:   only(protocolUDP),
	udpAndTCP: {numbers(protocolTCP, protocolTCP), numbers(protocolUDP, protocolUDP)},
	anyIP:     everything[dimProtocol],
}

func allUDP() region {
	r := everything
	r[dimProtocol] = protocolsOf[udpOnly]
	return r
}

// parseConditions reads a rule's keys `match` and `unless`.
func (p *parser) parseConditions(r *Rule, m yamldoc.Map) {
	r.match = p.parseMatch(m.Get("match"))
	if !r.match.has(dimProtocol) {
		r.match.region[dimProtocol] = protocolsOf[udpOnly]
	}
	if v := m.Get("unless"); v.Present() {
		unless := p.parseMatch(v)
		if r.unless = &unless; v.IsMap() && len(v.Entries()) == 0 {
			v.Errorf("unless is empty, so the rule could never match: give it a field, or remove it")
		}
	}
}

func (p *parser) parseMatch(v yamldoc.Value) match {
	m := match{region: everything}
	keys := v.MapBeside(ruleKeys, fieldKeys)
	m.text = make(matchText, 0, keys.Len())
	for i := range fields {
		f := &fields[i]
		value := keys.Get(f.key)
		if !value.Present() {
			continue
		}
		var text values
		if f.isDimension() {
			var set spans
			set, text = p.share(f, p.parseSpans(f, value))
			f.apply(&m.region, set)
		} else {
			var c *content
			c, text = p.parseContent(f, value)
			m.contents = append(m.contents, c)
		}
		m.text = append(m.text, fieldText{f, text})
		if f.class != wire.ClassUDP {
			m.region.narrow(dimClass, only(f.class))
		}
		if protocols := protocolsOf[f.carriers]; !m.region[dimProtocol].within(protocols) {
			m.region.narrow(dimProtocol, protocols)
		}
	}
	return m
}

// sharedValues is a field's values as some earlier rule had them.
type sharedValues struct {
	set  spans
	text values
}

// maxShared bounds the values that a parser remembers.
const maxShared = 1 << 14

// share returns a set and its text. Rules that have the same values share one copy.
func (p *parser) share(f *field, set spans) (spans, values) {
	key := fieldText{f, p.spansText(f, set)}
	if earlier, ok := p.shared[key]; ok {
		return earlier.set, earlier.text
	}
	if len(p.shared) < maxShared {
		p.shared[key] = sharedValues{set, key.values}
	}
	return set, key.values
}

func (f *field) apply(r *region, set spans) {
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

// uses reports whether the match has a field of some sort. A nil match has none.
func (m *match) uses(is func(*field) bool) bool {
	return m != nil && slices.ContainsFunc(m.text, func(t fieldText) bool { return is(t.field) })
}

// has reports whether the match has a field of a dimension.
func (m *match) has(d dimension) bool {
	return m.uses(func(f *field) bool { return f.isDimension() && f.dim == d })
}

func (r *Rule) uses(is func(*field) bool) bool { return r.match.uses(is) || r.unless.uses(is) }

func (r *Rule) has(d dimension) bool { return r.match.has(d) || r.unless.has(d) }

// isPerPacket reports whether the rule can match one packet of a flow and miss the
// next of the same kind.
func (r *Rule) isPerPacket() bool {
	return r.uses(func(f *field) bool { return f.varies == perPacket })
}

// testsKind reports whether the rule tells one kind of packet from another.
func (r *Rule) testsKind() bool {
	return r.uses(func(f *field) bool { return f.varies == perKind || f.class != wire.ClassUDP })
}

// isPlain reports whether the rule matches exactly the packets in its region.
func (r *Rule) isPlain() bool { return r.unless == nil && len(r.match.contents) == 0 }

// content returns the test of the field with a syntax, or nil if the match lacks it.
func (m *match) content(s syntax) *content {
	for _, c := range m.contents {
		if c.field.syntax == s {
			return c
		}
	}
	return nil
}

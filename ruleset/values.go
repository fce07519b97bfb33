package ruleset

import (
	"math"
	"slices"

	"classifier/internal/app"
	"classifier/internal/yamldoc"
	"classifier/wire"
)

// beforeRules says why no rule sees these classes.
var beforeRules = map[wire.Class]string{
	wire.ClassNonUDP:    "rules see only UDP, unless they have the field protocol; the top-level key non_udp decides the rest",
	wire.ClassMalformed: "malformed packets are dropped before the rules",
	wire.ClassFragment:  "rules see only a datagram's first piece; the top-level key fragments decides the rest",
}

// stateWords and stateSpans are in the same order.
var (
	stateWords = []string{"new", "established", "confirmed", "unconfirmed"}
	stateSpans = []span{
		numbers(stateNew, stateNew), numbers(stateUnanswered, stateConfirmed),
		numbers(stateConfirmed, stateConfirmed), numbers(stateNew, stateUnanswered),
	}
)

var established = spans{numbers(stateUnanswered, stateConfirmed)}

// protocolWords is indexed by IP protocol number, with "any" after the last.
var protocolWords = []string{
	1: "icmp", 2: "igmp", protocolTCP: "tcp", protocolUDP: "udp", 47: "gre", 50: "esp", 51: "ah", 58: "icmpv6",
	89: "ospf", 112: "vrrp", 132: "sctp", anyProtocol: "any",
}

const anyProtocol = 256

var appNames = app.Names()

// parseSpans reads the values of a field that has a dimension.
func (p *parser) parseSpans(f *field, v yamldoc.Value) spans {
	list := make([]span, 0, v.Len())
	for item := range v.Each {
		if f.syntax == asApp {
			list = p.appendApp(list, item)
		} else if s, ok := p.parseSpan(f, item); ok {
			list = append(list, s)
		}
	}
	return normalize(list).trim()
}

func (p *parser) parseSpan(f *field, v yamldoc.Value) (span, bool) {
	one := func(n int, ok bool) (span, bool) { return numbers(uint64(n), uint64(n)), ok }
	switch f.syntax {
	case asWord:
		return one(v.Choice(f.words...))
	case asState:
		i, ok := v.Choice(stateWords...)
		return stateSpans[i], ok
	case asClass:
		class, ok := p.parseClass(v)
		return one(int(class), ok)
	case asAddress:
		return p.parseAddresses(v, f.key)
	case asGroup:
		s, ok := p.parseAddresses(v, f.key)
		if s.first.v6 {
			v.Invalid(s.first.addr().String(), "an IPv4 address or prefix")
		}
		return s, ok && !s.first.v6
	case asProtocol:
		if isWord(v) {
			n, ok := v.Choice(protocolWords...)
			if n == anyProtocol {
				return numbers(0, math.MaxUint8), ok
			}
			return one(n, ok)
		}
	case asDSCP:
		if isWord(v) {
			dscp, ok := parseDSCP(v)
			return one(int(dscp), ok)
		}
	}
	low, high, ok := v.Range(f.limit)
	return numbers(low, high), ok
}

// isWord tells a name from a number or a range.
func isWord(v yamldoc.Value) bool {
	word, _ := v.Word()
	return word != "" && word[0] > '9'
}

func (p *parser) parseClass(v yamldoc.Value) (wire.Class, bool) {
	name, ok := v.Word()
	if !ok {
		return 0, false
	}
	class, ok := p.classes[yamldoc.Fold(name)]
	switch {
	case !ok && slices.Contains(appNames, yamldoc.Fold(name)):
		v.Errorf("unknown class %s: that is an app, so write `app: %s`", yamldoc.Quote(name), yamldoc.Fold(name))
	case !ok:
		v.Unknown("class", name, p.matchable)
	case beforeRules[class] != "":
		v.Errorf("class %s can never match: %s", p.set.ClassName(class), beforeRules[class])
	}
	return class, ok
}

// appendApp reads an app. A signature may have the name of a built-in app, since
// that list grows. The name then stands for both, as it does in all output.
func (p *parser) appendApp(list []span, v yamldoc.Value) []span {
	name, ok := v.Word()
	if !ok {
		return list
	}
	before, folded := len(list), yamldoc.Fold(name)
	if id := slices.Index(appNames, folded); id >= 0 {
		list = append(list, only(id)...)
	}
	if class := p.classes[folded]; class >= wire.FirstSignature {
		list = append(list, only(signatureApps+int(class))...)
	}
	switch {
	case len(list) > before:
	case folded == "udp":
		v.Errorf(`unknown app "udp": for UDP that has no name write app: unknown, and for all UDP leave the key out`)
	default:
		v.Unknown("app", name, slices.Concat(appNames, p.set.classNames[wire.FirstSignature:]))
	}
	return list
}

// spansText writes a set of values in its shortest form.
func (p *parser) spansText(f *field, set spans) values {
	var texts []string
	switch f.syntax {
	case asAddress, asGroup:
		return valuesOf(set.addressTexts)
	case asWord:
		for n := range set.each {
			texts = append(texts, f.words[n])
		}
	case asState:
		texts = stateTexts(set)
	case asClass, asApp:
		for n := range set.each {
			if f.syntax == asApp && n < signatureApps {
				texts = append(texts, appNames[n])
			} else {
				texts = append(texts, p.set.ClassName(wire.Class(n%signatureApps)))
			}
		}
		slices.Sort(texts) // the numbers differ between builds and rulesets
		texts = slices.Compact(texts)
	default:
		for _, s := range set {
			texts = append(texts, f.rangeText(s.first.low, s.last.low))
		}
	}
	return valuesOf(slices.Values(texts))
}

func (f *field) rangeText(low, high uint64) string {
	switch {
	case f.syntax == asProtocol && high-low == math.MaxUint8:
		return "any"
	case f.syntax == asProtocol && low == high && protocolWords[low] != "":
		return protocolWords[low]
	}
	return rangeText(low, high)
}

func stateTexts(set spans) (texts []string) {
	for _, s := range set {
		if i := slices.Index(stateSpans, s); i >= 0 {
			texts = append(texts, stateWords[i])
		} else {
			texts = append(texts, "new", "established") // all three states
		}
	}
	return texts
}

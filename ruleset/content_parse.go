package ruleset

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"classifier/internal/app"
	"classifier/internal/yamldoc"
)

const (
	maxPatternSize = 64
	// These lists are tried one value at a time.
	maxPatterns  = 256
	maxProtocols = 256
)

// parseContent reads a field that has no dimension, and returns its test and text.
func (p *parser) parseContent(f *field, v yamldoc.Value) (*content, values) {
	c := &content{field: f}
	if f.syntax == asDNSName || f.syntax == asServerName {
		c.parseNames(v)
		return c, valuesOf(c.nameTexts)
	}
	var texts []string
	var types []span
	for item := range v.Each {
		text := ""
		switch f.syntax {
		case asSet:
			if i, ok := p.parseSetName(item); ok {
				text = p.set.Sets[i].Name
				if !slices.ContainsFunc(c.sets, func(use setUse) bool { return use.index == i }) {
					c.sets = append(c.sets, setUse{i, p.set.Sets[i].Addresses})
				}
			}
		case asPayload:
			text = c.addPattern(item)
		case asDNSType:
			if n, ok := parseDNSType(item); ok {
				types = append(types, only(int(n))...)
			}
		case asALPN:
			text = c.addProtocol(item)
		}
		if text != "" {
			texts = append(texts, text)
		}
	}
	slices.Sort(texts)
	texts = slices.Compact(texts)
	if f.syntax == asDNSType {
		c.dnsTypes = normalize(types).trim()
		for n := range c.dnsTypes.each {
			texts = append(texts, app.TypeName(uint16(n)))
		}
	}
	return c, valuesOf(slices.Values(texts))
}

// addPattern reads one value of the field `payload`, and returns its text.
func (c *content) addPattern(v yamldoc.Value) string {
	if !v.IsMap() {
		v.Errorf("payload must be a mapping, as in {offset: 0, value: ffffffff} or {contains: 666c6f6f64}")
		return ""
	}
	if len(c.patterns) == maxPatterns {
		v.Errorf("too many payload patterns in one list: the limit is %d; give each a rule of its own", maxPatterns)
	}
	m := v.Map("offset", "value", "mask", "contains")
	if contains := m.Get("contains"); contains.Present() {
		for _, key := range []string{"offset", "value", "mask"} {
			if m.Get(key).Present() {
				m.Get(key).Errorf("%s does not go with contains, which looks for its bytes anywhere: keep one of the two", key)
			}
		}
		p := pattern{contains: contains.Hex(maxPatternSize)}
		c.patterns = append(c.patterns, p)
		return fmt.Sprintf(`{contains: "%x"}`, p.contains)
	}
	offset, value, mask := parseMasked(m, maxPatternSize)
	p := pattern{offset: offset, end: offset + len(value)}
	for at := 0; at < len(value); at += 8 {
		p.words = append(p.words, maskedWord{wordAt(value, at), wordAt(mask, at)})
	}
	c.patterns = append(c.patterns, p)
	if slices.ContainsFunc(mask, func(b byte) bool { return b != 0xff }) {
		return fmt.Sprintf(`{offset: %d, value: "%x", mask: "%x"}`, offset, value, mask)
	}
	return fmt.Sprintf(`{offset: %d, value: "%x"}`, offset, value)
}

// parseMasked reads the keys offset, value and mask. The mask that it returns is
// as long as the value, and the value has no bits outside it.
func parseMasked(m yamldoc.Map, limit int) (offset int, value, mask []byte) {
	value, mask = m.Need("value", `"ffffffff54"`).Hex(limit), m.Get("mask").Hex(limit)
	if value != nil && mask != nil && len(mask) != len(value) {
		m.Get("mask").Errorf("mask has %d bytes and value has %d: make them the same length", len(mask), len(value))
		mask = nil
	}
	if mask == nil {
		mask = slices.Repeat([]byte{0xff}, len(value))
	}
	for i := range value {
		value[i] &= mask[i]
	}
	return int(m.Get("offset").Uint(0, uint64(maxOffset+1-max(len(value), 1)), 0)), value, mask
}

func parseDNSType(v yamldoc.Value) (uint16, bool) {
	word, ok := v.Word()
	if !ok {
		return 0, false
	}
	if !isWord(v) && word != "*" {
		return uint16(v.Uint(0, math.MaxUint16, 0)), true
	}
	if word == "*" { // RFC 1035's name for it
		word = "any"
	}
	n, ok := app.TypeByName(word)
	if !ok {
		v.Unknown("dns_type", word, app.TypeNames())
	}
	return n, ok
}

// addProtocol reads one value of the field `alpn`, and returns its text.
func (c *content) addProtocol(v yamldoc.Value) string {
	word, ok := v.Word()
	if !ok {
		return ""
	}
	protocol, ok := unescape(word, '.')
	switch {
	case !ok || protocol == "" || len(protocol) > math.MaxUint8 || strings.ContainsAny(word, " ,"):
		v.Invalid(word, "the name of a protocol, such as h3 or doq")
	case strings.Contains(word, "*"):
		v.Errorf("alpn %s has a wildcard, which only names can have: list each protocol, as in [h3, h3-29]", yamldoc.Quote(word))
	case len(c.protocols) == maxProtocols:
		v.Errorf("too many protocols in one list: the limit is %d", maxProtocols)
	}
	c.protocols = append(c.protocols, []byte(protocol))
	return strconv.Quote(escape(protocol, `\*,`))
}

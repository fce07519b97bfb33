package suggest

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"classifier/internal/addrset"
	"classifier/internal/app"
)

// field is something that a rule can ask about a packet.
type field uint8

// The fields before valueFields are numbers in packet.values.
const (
	fieldMessage field = iota // the app and its message, as app<<2 | message
	fieldApp
	fieldSrcPort
	fieldDstPort
	fieldDNSName
	fieldZone4 // the name is below a zone of four labels
	fieldZone3
	fieldZone2
	fieldDNSType
	fieldLength
	fieldTTL
	fieldDst
	valueFields

	fieldBytes = iota - 1 // of the payload, at an offset
	fieldContains
	fieldSrc
)

// patternBytes is how far into a payload the search looks for fixed bytes. It is
// also the longest pattern that a rule can have.
const patternBytes = 64

// Ports below this belong to services.
const wellKnownPorts = 1024

// key returns the field's name in a ruleset.
func (f field) key() string {
	return [...]string{
		fieldMessage: "app", fieldApp: "app", fieldSrcPort: "src_port", fieldDstPort: "dst_port",
		fieldDNSName: "dns_name", fieldZone4: "dns_name", fieldZone3: "dns_name", fieldZone2: "dns_name", fieldDNSType: "dns_type",
		fieldLength: "length", fieldTTL: "ttl", fieldDst: "dst", fieldBytes: "payload", fieldContains: "payload", fieldSrc: "src",
	}[f]
}

// span is a range of values, with both ends.
type span struct{ low, high int32 }

// pattern is bytes at an offset, under a mask.
type pattern struct {
	offset      int
	value, mask []byte
}

func exactly(offset int, value []byte) pattern {
	return pattern{offset, value, bytes.Repeat([]byte{0xff}, len(value))}
}

func (t *pattern) matches(payload []byte) bool {
	if len(payload) < t.offset+len(t.value) {
		return false
	}
	for i, b := range t.value {
		if payload[t.offset+i]&t.mask[i] != b {
			return false
		}
	}
	return true
}

// merged returns the pattern that asks for the bytes of both.
func (t pattern) merged(other pattern) pattern {
	offset := min(t.offset, other.offset)
	size := max(t.offset+len(t.value), other.offset+len(other.value)) - offset
	both := pattern{offset, make([]byte, size), make([]byte, size)}
	for _, part := range []pattern{t, other} {
		for i := range part.value {
			both.value[part.offset-offset+i] |= part.value[i]
			both.mask[part.offset-offset+i] |= part.mask[i]
		}
	}
	return both
}

// condition is one field of a rule. It holds if any of its values fits.
type condition struct {
	field    field
	unless   bool // it is under `unless`, so it holds if none fits
	spans    []span
	patterns []pattern // the offset means nothing for fieldContains
	prefixes []netip.Prefix

	inBaseline bitset // see search.hits
}

func oneOf(f field, values ...int32) *condition {
	c := &condition{field: f}
	for _, v := range slices.Sorted(slices.Values(values)) {
		c.spans = append(c.spans, span{v, v})
	}
	return c
}

func (c *condition) isOneValue() bool { return len(c.spans) == 1 && c.spans[0].low == c.spans[0].high }

// isMark reports whether it is the sort of condition that names one flood.
func (c *condition) isMark() bool {
	key := c.field.key()
	return namesApp(c) || !c.unless && (key == "payload" || key == "dns_name" || key == "dns_type" || key == "src_port" && c.isOneValue())
}

// isClientPort reports whether it asks for source ports that any socket might get.
func (c *condition) isClientPort() bool {
	return c.field == fieldSrcPort && c.spans[0].high >= wellKnownPorts
}

func (c *condition) holds(p *packet) bool { return c.fits(p) != c.unless }

func (c *condition) fits(p *packet) bool {
	for _, s := range c.spans {
		if v := p.values[c.field]; v >= s.low && v <= s.high {
			return true
		}
	}
	for i := range c.patterns {
		if t := &c.patterns[i]; c.field == fieldBytes && t.matches(p.payload) || c.field == fieldContains && bytes.Contains(p.payload, t.value) {
			return true
		}
	}
	for _, prefix := range c.prefixes {
		if prefix.Contains(p.src) {
			return true
		}
	}
	return false
}

// yaml returns the key and its value.
func (c *condition) yaml(names *dictionary) string {
	var values []string
	for _, s := range c.spans {
		if values = append(values, c.field.format(s.low, names)); s.high > s.low {
			values[len(values)-1] += "-" + c.field.format(s.high, names)
		}
	}
	for _, t := range c.patterns {
		switch value := hex.EncodeToString(t.value); {
		case c.field == fieldContains:
			values = append(values, fmt.Sprintf("{contains: %q}", value))
		case bytes.Count(t.mask, []byte{0xff}) == len(t.mask):
			values = append(values, fmt.Sprintf("{offset: %d, value: %q}", t.offset, value))
		default:
			values = append(values, fmt.Sprintf(`{offset: %d, value: %q, mask: "%x"}`, t.offset, value, t.mask))
		}
	}
	for _, prefix := range c.prefixes {
		values = append(values, strconv.Quote(addrset.Element{Prefix: prefix}.String()))
	}
	if c.field.key() == "dns_name" || c.field == fieldDst {
		slices.Sort(values)
	}
	if len(values) == 1 {
		return c.field.key() + ": " + values[0]
	}
	return c.field.key() + ": [" + strings.Join(values, ", ") + "]"
}

func (f field) format(value int32, names *dictionary) string {
	switch f {
	case fieldMessage:
		return app.ID(value>>2).String() + ", message: " + app.Message(value&3).String()
	case fieldApp:
		return app.ID(value).String()
	case fieldDNSType:
		if name := app.TypeName(uint16(value)); name != "null" { // which YAML reads as nothing
			return name
		}
	case fieldDNSName, fieldZone4, fieldZone3, fieldZone2, fieldDst:
		return strconv.Quote(names.texts[value])
	}
	return strconv.Itoa(int(value))
}

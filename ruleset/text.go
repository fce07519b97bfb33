package ruleset

import (
	"iter"
	"strconv"
	"strings"
)

// A list of more than longList values is shown to people as its first shownValues.
const (
	longList    = 16
	shownValues = 8
)

// values is a list of YAML values in their shortest form, each on a line of its own.
type values string

func valuesOf(texts iter.Seq[string]) values {
	var b strings.Builder
	for text := range texts {
		if b.Len() > 0 {
			b.WriteByte('\n')
		}
		b.WriteString(text)
	}
	return values(b.String())
}

func (v values) each() iter.Seq[string] { return strings.SplitSeq(string(v), "\n") }

// whole returns the values with commas between them.
func (v values) whole() string { return strings.ReplaceAll(string(v), "\n", ", ") }

// short is like whole, but cuts a long list short. Those values that other lacks
// come first.
func (v values) short(other values) string {
	count := strings.Count(string(v), "\n") + 1
	if count <= longList {
		return v.whole()
	}
	inOther := map[string]bool{}
	if other != v {
		for text := range other.each() {
			inOther[text] = true
		}
	}
	var shown []string
	for _, common := range []bool{false, true} {
		for text := range v.each() {
			if len(shown) == shownValues {
				break
			}
			if inOther[text] == common {
				shown = append(shown, text)
			}
		}
	}
	return strings.Join(shown, ", ") + ", and " + strconv.Itoa(count-len(shown)) + " more"
}

// matchText is the fields of a match, in the order of their table.
type matchText []fieldText

type fieldText struct {
	field  *field
	values values
}

func (m matchText) whole() string {
	return m.join(func(t fieldText) string { return t.values.whole() })
}

func (m matchText) short(other matchText) string {
	return m.join(func(t fieldText) string { return t.values.short(other.of(t.field)) })
}

// of returns the values of a field, or "" if the match lacks it.
func (m matchText) of(f *field) values {
	for _, t := range m {
		if t.field == f {
			return t.values
		}
	}
	return ""
}

func (m matchText) join(list func(fieldText) string) string {
	parts := make([]string, len(m))
	for i, t := range m {
		if strings.Contains(string(t.values), "\n") {
			parts[i] = t.field.key + ": [" + list(t) + "]"
		} else {
			parts[i] = t.field.key + ": " + list(t)
		}
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

func rangeText(low, high uint64) string {
	if low == high {
		return strconv.FormatUint(low, 10)
	}
	return strconv.FormatUint(low, 10) + "-" + strconv.FormatUint(high, 10)
}

package ruleset

import (
	"fmt"
	"strconv"
	"strings"

	"classifier/internal/app"
	"classifier/internal/yamldoc"
	"classifier/ruleset/internal/names"
)

// The limits of RFC 1035 section 2.3.4, for a name written with dots.
const (
	maxDNSName = 253
	maxLabel   = 63
)

// parseNames reads the values of `dns_name` or `server_name`.
func (c *content) parseNames(v yamldoc.Value) {
	var list names.Builder
	for item := range v.Each {
		switch word, ok := item.Word(); {
		case !ok:
		case word == "*" || word == "*.":
			c.anyName = true
		case word == "." && c.field.syntax == asDNSName:
			list.Add("")
		default:
			list.Add(parseName(item, word, c.field))
		}
	}
	c.names = list.List()
}

// nameTexts yields the names as YAML values.
func (c *content) nameTexts(yield func(string) bool) {
	if c.anyName && !yield(`"*"`) {
		return
	}
	for key := range c.names.Keys {
		text := escape(string(key), refusedInNames)
		if text == "" {
			text = "."
		} else if text[0] == '.' {
			text = "*" + text
		}
		if !yield(strconv.Quote(text)) {
			return
		}
	}
}

// parseName returns the key in a names.List of a name, which may have a wildcard.
func parseName(v yamldoc.Value, word string, f *field) string {
	written, below := strings.CutPrefix(word, "*.")
	escapedDot := byte('.')
	if f.syntax == asDNSName {
		escapedDot = app.LabelDot
	}
	name, ok := unescape(written, escapedDot)
	name = strings.TrimSuffix(name, ".")
	problem := nameProblem(written, name)
	if !ok {
		problem = `has a bad escape: a backslash takes one character, or three decimal digits as in \032`
	}
	if problem != "" {
		v.Errorf("%s %s %s", f.key, yamldoc.Quote(word), problem)
		return ""
	}
	if below {
		return "." + name
	}
	return name
}

// nameProblem says what is wrong with a name, given as written and as it was read.
// A packet can hold any byte in a name, so each that is refused here as a likely
// mistake can still be written with a backslash.
func nameProblem(written, name string) string {
	has := func(chars string) bool {
		for i := 0; i < len(written); i++ {
			if written[i] == '\\' {
				i++
			} else if strings.IndexByte(chars, written[i]) >= 0 {
				return true
			}
		}
		return false
	}
	// The names of DNS-SD's instances are free text (RFC 6763 section 4.1.1).
	isService := strings.Contains(name, "._")
	switch {
	case name == "":
		return `is empty: give it a name such as example.com`
	case has("*"):
		return `has a misplaced "*": a wildcard is a whole first label, as in "*.example.com"`
	case strings.HasPrefix(name, "."):
		return `starts with a dot: write "*.example.com" for the names below example.com, and list example.com too if that is meant`
	case isService:
	case has(", \t"):
		return "is more than one name: write several in brackets, as in [example.com, example.org]"
	case has(":@") || has("/") && !strings.HasSuffix(name, ".arpa"):
		return "is not a bare name: leave out the scheme, the port and the path, as in example.com"
	case strings.ContainsFunc(written, func(r rune) bool { return r > '~' }):
		return `is not ASCII: packets carry an international name in the form that starts with "xn--", so write that`
	}
	for label := range strings.SplitSeq(name, ".") {
		if label == "" {
			return "has two dots in a row: remove one"
		} else if len(label) > maxLabel {
			return fmt.Sprintf("has a label of %d bytes, and the limit is %d", len(label), maxLabel)
		}
	}
	if len(name) > maxDNSName {
		return fmt.Sprintf("has %d bytes, and the limit is %d", len(name), maxDNSName)
	}
	return ""
}

// unescape reads the escapes of a zone file (RFC 1035 section 5.1), in which the
// appliance shows names, and puts the result in lower case.
func unescape(s string, escapedDot byte) (string, bool) {
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] != '\\' {
			out = append(out, toLower(s[i]))
			continue
		}
		if i++; i == len(s) {
			return "", false
		}
		b := s[i]
		if b-'0' < 10 {
			n, err := strconv.ParseUint(s[i:min(i+3, len(s))], 10, 8)
			if err != nil || i+3 > len(s) {
				return "", false
			}
			b, i = byte(n), i+2
		}
		if b = toLower(b); b == '.' {
			b = escapedDot
		}
		out = append(out, b)
	}
	return string(out), true
}

// refusedInNames are the printable bytes that a name can have only in an escape.
const refusedInNames = `\*,:@/`

// escape undoes unescape. It escapes all but printable ASCII, and the special bytes.
func escape(s, special string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		switch {
		case c == app.LabelDot:
			b.WriteString(`\.`)
		case c <= ' ' || c > '~' || strings.IndexByte(special, c) >= 0:
			fmt.Fprintf(&b, `\%03d`, c)
		default:
			b.WriteByte(c)
		}
	}
	return b.String()
}

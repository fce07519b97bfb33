package yamldoc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"strings"

	"gopkg.in/yaml.v3"
)

// readYAML reads the text with the library. It adds no node if the text has none.
func (t *tree) readYAML(file string) error {
	root, err := decode(file, t.text)
	if root != nil {
		t.addFromLibrary(root, map[*yaml.Node]int{})
	}
	return err
}

// decode returns the tree of the one document in text, or nil if there is none.
func decode(file string, text []byte) (*yaml.Node, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(forLibrary(text)))
	var root *yaml.Node
	for {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxProblem(file, text, decoder, err)
		case len(document.Content) == 0, document.Content[0].Tag == nullTag && document.Content[0].Value == "":
			// A stray "---" loses nothing.
		case root != nil:
			return nil, problemf(file, Position{document.Line, document.Column},
				`a second YAML document starts here: remove the "---", or keep each in a file of its own`)
		default:
			root = document.Content[0]
		}
	}
}

// forLibrary rewrites valid YAML that the library refuses, and moves nothing.
func forLibrary(text []byte) []byte {
	text = bytes.Clone(text)
	// The versions differ in how they type scalars, which are read here as text.
	if bytes.HasPrefix(text, []byte("%YAML 1.2")) {
		copy(text, "%YAML 1.1")
	}
	// Tabs that indent only a comment, or nothing, are harmless.
	for line := range bytes.Lines(text) {
		rest := bytes.TrimLeft(line, " \t")
		if line[0] == '\t' && (len(rest) == 0 || strings.IndexByte("#\r\n", rest[0]) >= 0) {
			for i := range len(line) - len(rest) {
				line[i] = ' '
			}
		}
	}
	return text
}

// cures rewords the library's messages.
var cures = map[string]string{
	"did not find expected key":                      "this does not line up with the keys above it: check the indentation and quotes",
	"did not find expected '-' indicator":            `this does not line up with the list above it: check the indentation, and that each item starts with "- "`,
	"mapping values are not allowed in this context": `unexpected ":": check the indentation and the line above, or put the value in quotes`,
	"could not find expected ':'":                    `expected "key: value", with a space after the colon`,
	"did not find expected ',' or '}'":               `expected "," or "}"`,
	"did not find expected ',' or ']'":               `expected "," or "]"`,
	"did not find expected node content":             "expected a value: look for a stray comma or an unclosed bracket, or put the value in quotes",
	"found unexpected end of stream":                 "this quote is never closed",
	"found character that cannot start any token":    "a value that starts with this character needs quotes",
	"found unknown escape character":                 `unknown escape: write a backslash as \\, or use single quotes`,
	"did not find expected <document start>":         "unexpected text after the end of the document: check the indentation and brackets",
	"did not find expected alphabetic or numeric character": `"*" and "&" start an alias and an anchor: ` +
		"put the value in quotes, or leave the key out to match anything",
}

func syntaxProblem(file string, text []byte, decoder *yaml.Decoder, err error) error {
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if strings.HasPrefix(message, "line ") {
		_, message, _ = strings.Cut(message, ": ")
	}
	at, opened := mark(decoder, "parser", "problem_mark"), mark(decoder, "parser", "context_mark")
	if tab, ok := tabOn(text, at.Line); ok && (tab.Column <= at.Column || strings.Contains(message, "tab")) {
		return problemf(file, tab, "a tab in the indentation: YAML allows only spaces there")
	}
	if where, cause := pasted(text, opened.Line, at.Line); cause != "" {
		return problemf(file, where, "bad syntax: %s", cause)
	}
	suffix := ""
	switch {
	case strings.HasPrefix(message, "unknown anchor"):
		at, message = mark(decoder, "event", "start_mark"), "this alias names no anchor above it"
	case strings.HasPrefix(message, "did not find expected ','"):
		suffix = fmt.Sprintf(" (the bracket opens at line %d, column %d)", opened.Line, opened.Column)
	case strings.HasPrefix(message, "could not find expected ':'"), message == "found unexpected end of stream":
		at = opened
	case strings.HasPrefix(message, "exceeded max depth"):
		return tooDeep(file, at)
	}
	if cure, ok := cures[message]; ok {
		message = cure
	}
	return problemf(file, at, "bad syntax: %s%s", message, suffix)
}

// mark reads a position out of the decoder's private state. Its errors have no
// column, and their line is often that of the enclosing block. The tests fail
// if a new version of the library moves these fields.
func mark(decoder *yaml.Decoder, part, name string) Position {
	number := func(leaf string) int {
		v := reflect.ValueOf(decoder)
		for _, field := range []string{"parser", part, name, leaf} {
			if v = reflect.Indirect(v); v.Kind() != reflect.Struct {
				return 1
			}
			v = v.FieldByName(field)
		}
		if !v.CanInt() {
			return 1
		}
		return int(v.Int()) + 1
	}
	return Position{number("line"), number("column")}
}

// tabOn finds a tab in the indentation of a line, where a list's dashes count
// as indentation.
func tabOn(text []byte, line int) (Position, bool) {
	c := newCursor(text)
	for i, b := range text {
		switch at := c.seek(i); {
		case at.Line < line, at.Line == line && (b == ' ' || b == '-'):
		default:
			return at, at.Line == line && b == '\t'
		}
	}
	return Position{}, false
}

const slashComment = `a comment must start with "#"`

// pastes are what text from a web page, a terminal or another format brings with it.
var pastes = []struct {
	pattern *regexp.Regexp // its group is the place to show
	cause   string
}{
	{regexp.MustCompile("^ *(```)"), "a Markdown fence: remove this line, and the one that closes it"},
	{regexp.MustCompile(`^[^#"']*?([\x{a0}\x{202f}\x{3000}])`), "a no-break or wide space: retype it as a plain one"},
	{regexp.MustCompile(`(?:^|[,{\[])\s*(//|/\*)`), slashComment},
	{regexp.MustCompile(`^[^#"']*[{\[](?:[^#]*[ ,])?(::)`), "this IPv6 address needs quotes"},
	{regexp.MustCompile(`^[^#]*: ([[:xdigit:]:]+::)\s*$`), "this IPv6 address needs quotes"},
}

// pasted looks for one of the pastes on a failing line, on the line before it,
// and where the failing construct opens.
func pasted(text []byte, opened, failed int) (Position, string) {
	// The library takes such a comment for a value, and fails some lines later.
	if bytes.HasPrefix(text, []byte("//")) || bytes.HasPrefix(text, []byte("/*")) {
		return Position{1, 1}, slashComment
	}
	c := newCursor(text)
	offset := 0
	for line := range bytes.Lines(text) {
		if n := c.seek(offset).Line; n == opened || n == failed || n == failed-1 {
			for _, p := range pastes {
				if found := p.pattern.FindSubmatchIndex(line); found != nil {
					return c.seek(offset + found[2]), p.cause
				}
			}
		}
		offset += len(line)
	}
	return Position{}, ""
}

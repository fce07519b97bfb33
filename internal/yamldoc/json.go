package yamldoc

import (
	"bytes"
	"encoding/json"
	"strings"

	"gopkg.in/yaml.v3"
)

// jsonReader builds the tree of text that json.Valid has accepted. The YAML
// library refuses some JSON (surrogate pairs, some tabs and line breaks), and
// encoding/json gives no positions.
type jsonReader struct {
	cursor
	next int
}

func readJSON(text []byte) *yaml.Node {
	r := jsonReader{cursor: newCursor(text)}
	return r.value()
}

// value returns the next value, or nil at the end of an object or array.
func (r *jsonReader) value() *yaml.Node {
	for strings.IndexByte(" \t\r\n,:", r.text[r.next]) >= 0 {
		r.next++
	}
	start := r.next
	r.next++
	if c := r.text[start]; c == '}' || c == ']' {
		return nil
	}
	at := r.seek(start)
	n := &yaml.Node{Kind: yaml.ScalarNode, Line: at.Line, Column: at.Column}
	switch r.text[start] {
	case '{', '[':
		n.Kind = yaml.SequenceNode
		if r.text[start] == '{' {
			n.Kind = yaml.MappingNode
		}
		for child := r.value(); child != nil; child = r.value() {
			n.Content = append(n.Content, child)
		}
	case '"':
		for ; r.text[r.next] != '"'; r.next++ {
			if r.text[r.next] == '\\' {
				r.next++
			}
		}
		r.next++
		n.Value = string(r.text[start+1 : r.next-1])
		if strings.Contains(n.Value, `\`) {
			_ = json.Unmarshal(r.text[start:r.next], &n.Value) // known to be valid
		}
	default:
		r.next = len(r.text)
		if size := bytes.IndexAny(r.text[start:], " \t\r\n,]}"); size >= 0 {
			r.next = start + size
		}
		if n.Value = string(r.text[start:r.next]); n.Value == "null" {
			n.Tag = nullTag
		}
	}
	return n
}

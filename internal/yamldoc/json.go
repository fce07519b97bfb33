package yamldoc

import (
	"bytes"
	"encoding/json"
	"strings"
)

// jsonReader builds the tree of text that json.Valid has accepted. The YAML
// library refuses some JSON (surrogate pairs, some tabs and line breaks), and
// encoding/json gives no positions.
type jsonReader struct {
	*tree
	cursor cursor
	next   int
}

func (t *tree) readJSON() {
	r := jsonReader{tree: t, cursor: newCursor(t.text)}
	r.value()
}

// value reads the next value. It reports false at the end of an object or array.
func (r *jsonReader) value() bool {
	for strings.IndexByte(" \t\r\n,:", r.text[r.next]) >= 0 {
		r.next++
	}
	start := r.next
	r.next++
	switch at := r.cursor.seek(start); r.text[start] {
	case '}', ']':
		return false
	case '{', '[':
		i := r.add(listNode, 0, at, 0, 0)
		if r.text[start] == '{' {
			r.nodes[i].kind = mappingNode
		}
		for more := true; more; {
			more = r.value()
		}
		r.closeCollection(i)
	case '"':
		for ; r.text[r.next] != '"'; r.next++ {
			if r.text[r.next] == '\\' {
				r.next++
			}
		}
		r.next++
		if quoted := r.text[start:r.next]; bytes.IndexByte(quoted, '\\') >= 0 {
			var s string
			_ = json.Unmarshal(quoted, &s) // known to be valid
			r.addDecoded(scalarNode, 0, at, s)
		} else {
			r.add(scalarNode, 0, at, start+1, r.next-1)
		}
	default:
		r.next = len(r.text)
		if size := bytes.IndexAny(r.text[start:], " \t\r\n,]}"); size >= 0 {
			r.next = start + size
		}
		if i := r.add(scalarNode, 0, at, start, r.next); r.text[start] == 'n' {
			r.nodes[i].flags = isNull
		}
	}
	return true
}

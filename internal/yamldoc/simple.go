package yamldoc

import (
	"bytes"
	"strconv"
	"strings"
)

// simpleReader reads the YAML that large files are written in: lists and mappings
// in either style, scalars that fit on a line, comments, anchors and aliases.
//
// The library holds a whole document in nodes of its own, which for the largest file
// take most of a gigabyte. This reader builds the tree directly. It gives up on
// anything else and on every mistake, and the library then reads the file, so it
// only has to agree with the library on what it accepts. A fuzz test holds it to that.
type simpleReader struct {
	*tree
	cursor    cursor
	next      int
	lineStart int
	depth     int
	anchors   map[string]int
}

// longestKey is below the library's limit for a key that is not marked with "?".
const longestKey = 512

// readSimple reads the text, or else leaves the tree empty and reports false.
func (t *tree) readSimple() bool {
	if bytes.Contains(t.text, []byte(byteOrderMark)) || bytes.Count(t.text, []byte("\r")) != bytes.Count(t.text, []byte("\r\n")) {
		return false
	}
	r := simpleReader{tree: t, cursor: newCursor(t.text), anchors: map[string]int{}}
	r.skipLines()
	if r.indent() == 0 && bytes.HasPrefix(r.text[r.next:], []byte("---")) && r.isBlank(3) {
		r.next += 3
		if !r.endLine() {
			return false
		}
	}
	if r.block(-1) && r.atEnd() && r.nodes[0].isCollection() {
		return true
	}
	t.nodes, t.decoded = t.nodes[:0], nil
	return false
}

// peek returns the byte at a distance from the next, or 0 past the end.
func (r *simpleReader) peek(distance int) byte {
	if r.next+distance < len(r.text) {
		return r.text[r.next+distance]
	}
	return 0
}

func (r *simpleReader) atEnd() bool { return r.next >= len(r.text) }

func (r *simpleReader) isBlank(distance int) bool { return r.peek(distance) <= ' ' }

func (r *simpleReader) at(indicator byte) bool { return r.peek(0) == indicator && r.isBlank(1) }

// indent returns the column of the next byte from 0, or -1 at the end. It is used
// only where the line so far is ASCII.
func (r *simpleReader) indent() int {
	if r.atEnd() {
		return -1
	}
	return r.next - r.lineStart
}

func (r *simpleReader) here() Position { return r.cursor.seek(r.next) }

func (r *simpleReader) skipSpaces() {
	for r.peek(0) == ' ' {
		r.next++
	}
}

// skipLines skips spaces, comments and line ends.
func (r *simpleReader) skipLines() {
	for {
		r.skipSpaces()
		if r.peek(0) == '#' && (r.next == 0 || r.text[r.next-1] <= ' ') {
			for !r.atEnd() && r.peek(0) != '\n' {
				r.next++
			}
		}
		if r.peek(0) != '\n' && r.peek(0) != '\r' {
			return
		}
		r.next++
		r.lineStart = r.next
	}
}

// endLine is skipLines, and reports whether the line had nothing more on it.
func (r *simpleReader) endLine() bool {
	line := r.lineStart
	r.skipLines()
	return r.lineStart != line || r.atEnd()
}

// block reads a value that starts a line or follows a dash, and that is indented
// more than its parent. It stops at the first thing on a later line.
func (r *simpleReader) block(parent int) bool {
	switch indent := r.indent(); {
	case indent <= parent:
		return false
	case r.at('-'):
		return r.collection(listNode, 0, func() bool { return r.items(indent) })
	case r.atKey():
		return r.collection(mappingNode, 0, func() bool { return r.pairs(indent) })
	}
	return r.anchored(func(named bool) bool {
		if named && r.endLine() {
			return r.peek(0) != '&' && r.peek(0) != '*' && r.block(parent)
		}
		return r.inline(false) && r.endLine()
	})
}

func (r *simpleReader) collection(k kind, f flags, readChildren func() bool) bool {
	i := r.add(k, f, r.here(), 0, 0)
	if r.depth++; r.depth > maxDepth || !readChildren() {
		return false
	}
	r.depth--
	r.closeCollection(i)
	return true
}

func (r *simpleReader) items(indent int) bool {
	for r.indent() == indent && r.at('-') {
		r.next++
		if r.skipLines(); !r.block(indent) {
			return false
		}
	}
	return r.indent() <= indent
}

func (r *simpleReader) pairs(indent int) bool {
	for r.indent() == indent {
		if !r.key(false) {
			return false
		}
		afterColon := r.here()
		r.skipSpaces()
		ok := r.anchored(func(named bool) bool {
			switch {
			case !r.endLine():
				return r.inline(false) && r.endLine()
			case named && (r.peek(0) == '&' || r.peek(0) == '*'):
				return false
			case r.indent() > indent:
				return r.block(indent)
			case r.indent() == indent && r.at('-'):
				return r.block(indent - 1) // a list need not be indented under its key
			}
			r.add(scalarNode, isNull, afterColon, 0, 0)
			return true
		})
		if !ok {
			return false
		}
	}
	return r.indent() < indent
}

// anchored reads an anchor, if there is one, and then a value.
func (r *simpleReader) anchored(readValue func(named bool) bool) bool {
	if r.peek(0) != '&' {
		return readValue(false)
	}
	i, at, name := len(r.nodes), r.here(), r.name()
	r.anchors[name] = i
	if name == "" || !r.isBlank(0) {
		return false
	}
	if r.skipSpaces(); r.peek(0) == '*' || !readValue(true) {
		return false
	}
	r.nodes[i].line, r.nodes[i].column = int32(at.Line), int32(at.Column)
	return true
}

// name reads the name after "&" or "*".
func (r *simpleReader) name() string {
	r.next++
	start := r.next
	for b := r.peek(0); b|0x20-'a' < 26 || b-'0' < 10 || b == '_' || b == '-'; b = r.peek(0) {
		r.next++
	}
	return string(r.text[start:r.next])
}

// inline reads a scalar, an alias, or a list or mapping in brackets.
func (r *simpleReader) inline(inFlow bool) bool {
	switch r.peek(0) {
	case '[':
		return r.collection(listNode, 0, func() bool { return r.bracketed(']') })
	case '{':
		return r.collection(mappingNode, inBrackets, func() bool { return r.bracketed('}') })
	case '*':
		at := r.here()
		target, ok := r.anchors[r.name()]
		r.add(aliasNode, 0, at, target, 0)
		return ok
	}
	return r.scalar(inFlow)
}

func (r *simpleReader) bracketed(closer byte) bool {
	r.next++
	for r.skipLines(); r.peek(0) != closer; r.skipLines() {
		if closer == '}' && !r.key(true) {
			return false
		}
		if r.skipLines(); !r.anchored(func(bool) bool { return r.inline(true) }) {
			return false
		}
		if r.skipLines(); r.peek(0) == closer {
			break
		}
		if r.peek(0) != ',' {
			return false
		}
		r.next++
	}
	r.next++
	return true
}

// atKey reports whether a key comes next, and reads nothing.
func (r *simpleReader) atKey() bool {
	start := r.next
	_, ok := r.skipScalar(false)
	r.skipSpaces()
	ok = ok && r.at(':')
	r.next = start
	return ok
}

// key reads a scalar and its colon.
func (r *simpleReader) key(inFlow bool) bool {
	start := r.next
	ok := r.scalar(inFlow)
	r.skipSpaces()
	ok = ok && r.at(':') && r.next-start < longestKey
	r.next++
	return ok
}

func (r *simpleReader) scalar(inFlow bool) bool {
	at, start := r.here(), r.next
	escaped, ok := r.skipScalar(inFlow)
	switch written := r.text[start:r.next]; {
	case !ok:
	case escaped && written[0] == '\'':
		r.addDecoded(scalarNode, 0, at, strings.ReplaceAll(string(written[1:len(written)-1]), "''", "'"))
	case escaped:
		text, err := strconv.Unquote(string(written))
		r.addDecoded(scalarNode, 0, at, text)
		return err == nil
	case written[0] == '"' || written[0] == '\'':
		r.add(scalarNode, 0, at, start+1, r.next-1)
	default:
		r.add(scalarNode, plainFlags(written), at, start, r.next)
	}
	return ok
}

func plainFlags(text []byte) flags {
	switch string(text) {
	case "~", "null", "Null", "NULL":
		return isNull
	case "<<":
		return isMergeKey
	}
	return 0
}

// skipScalar moves to the end of a scalar, and reports whether it has escapes.
func (r *simpleReader) skipScalar(inFlow bool) (escaped, ok bool) {
	first := r.peek(0)
	if first == '"' || first == '\'' {
		return r.skipQuoted(first)
	}
	// A scalar may start with a dash or a dot, but so do lists and document markers.
	if first <= ' ' || strings.IndexByte("?:,[]{}#&*!|>%@`", first) >= 0 ||
		(first == '-' || first == '.') && r.peek(1) == first || r.at('-') {
		return false, false
	}
	end := r.next
	for b := first; b >= ' ' && !r.at(':') && (b != '#' || r.next == end); b = r.peek(0) {
		if inFlow && (b == ',' || b == '?' || b|0x20 == '{' || b|0x20 == '}') {
			break
		}
		if r.next++; b != ' ' {
			end = r.next
		}
	}
	r.next = end
	return false, true
}

func (r *simpleReader) skipQuoted(quote byte) (escaped, ok bool) {
	for r.next++; r.peek(0) >= ' '; r.next++ {
		switch b := r.peek(0); {
		case quote == '"' && b == '\\':
			// These escapes mean the same in YAML and in Go.
			if strings.IndexByte(`"\ntuU`, r.peek(1)) < 0 {
				return false, false
			}
			r.next, escaped = r.next+1, true
		case quote == '\'' && b == quote && r.peek(1) == quote:
			r.next, escaped = r.next+1, true
		case b == quote:
			r.next++
			return escaped, true
		}
	}
	return false, false
}

package yamldoc

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\ufeff"

// toUTF8 returns a copy of source as UTF-8 without a byte-order mark. UTF-16
// and UTF-32 are known by their mark, or by the zero bytes of a first character
// that is ASCII (YAML 1.2 section 5.2).
func toUTF8(file string, source []byte) ([]byte, error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(source, []byte(prefix)) }
	zeros := func(n int) bool { return len(source) > n && bytes.Equal(source[1:n+1], make([]byte, n)) }
	var out []byte
	whole := true
	switch {
	case starts("\x00\x00\xfe\xff"), starts("\x00\x00\x00"):
		out, whole = widen(source, 4, binary.BigEndian)
	case starts("\xff\xfe\x00\x00"), zeros(3):
		out, whole = widen(source, 4, binary.LittleEndian)
	case starts("\xfe\xff"), starts("\x00"):
		out, whole = widen(source, 2, binary.BigEndian)
	case starts("\xff\xfe"), zeros(1):
		out, whole = widen(source, 2, binary.LittleEndian)
	default:
		out = bytes.Clone(source)
	}
	for bytes.HasPrefix(out, []byte(byteOrderMark)) {
		out = out[len(byteOrderMark):]
	}
	if !whole {
		return nil, problemf(file, positionAt(out, len(out)), "broken UTF-16 or UTF-32, or not a text file: save it as UTF-8")
	}
	return out, nil
}

// widen converts code units of the given size, up to the first bad one.
func widen(b []byte, size int, order binary.ByteOrder) (out []byte, whole bool) {
	for ; len(b) >= size; b = b[size:] {
		r := rune(order.Uint16(b))
		if size == 4 {
			r = rune(order.Uint32(b))
		} else if utf16.IsSurrogate(r) && len(b) >= 4 {
			b = b[2:]
			if r = utf16.DecodeRune(r, rune(order.Uint16(b))); r == utf8.RuneError {
				return out, false
			}
		}
		if !utf8.ValidRune(r) {
			return out, false
		}
		out = utf8.AppendRune(out, r)
	}
	return out, len(b) == 0
}

// checkCharacters refuses what the YAML library would refuse without saying
// where. JSON allows more in its strings.
func checkCharacters(file string, text []byte, isJSON bool) error {
	for i := 0; i < len(text); {
		r, size := utf8.DecodeRune(text[i:])
		switch {
		case r == utf8.RuneError && size == 1:
			return problemf(file, positionAt(text, i), "byte 0x%02x is not UTF-8: save the file as UTF-8 text", text[i])
		case isJSON, r == '\t', r == '\n', r == '\r':
		case r < ' ', r >= 0x7f && r < 0xa0, r == 0xfffe, r == 0xffff, r == '\u2028', r == '\u2029':
			// The library takes U+0085, U+2028 and U+2029 as line ends. Editors
			// do not, so they could hide a rule in what looks like a comment.
			return problemf(file, positionAt(text, i),
				`control character %U: remove it, or write it as \u%04x in double quotes`, r, r)
		}
		i += size
	}
	return nil
}

// cursor turns rising byte offsets into positions.
type cursor struct {
	text   []byte
	offset int
	at     Position
}

func newCursor(text []byte) cursor { return cursor{text: text, at: Position{1, 1}} }

func (c *cursor) seek(offset int) Position {
	for ; c.offset < offset; c.offset++ {
		switch b := c.text[c.offset]; {
		case b == '\n', b == '\r' && !bytes.HasPrefix(c.text[c.offset:], []byte("\r\n")):
			c.at = Position{c.at.Line + 1, 1}
		case utf8.RuneStart(b):
			c.at.Column++
		}
	}
	return c.at
}

func positionAt(text []byte, offset int) Position {
	c := newCursor(text)
	return c.seek(offset)
}

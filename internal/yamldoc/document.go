// Package yamldoc reads the YAML and JSON files that people type, and reports
// each mistake with its file, line and column.
//
// Scalars are read from their text, never from the type that YAML would guess,
// so quotes make no difference and 010 is ten. The package knows no keys: those
// belong to the formats that use it.
package yamldoc

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
)

const (
	// MaxSize is the largest file, in bytes.
	MaxSize = 16 << 20

	// maxSeparators bounds the tree before it is built.
	maxSeparators = 1_500_000
	// maxValues bounds the work of reading it with its aliases expanded.
	maxValues = 3_000_000
	// bytesPerValue is how much of a long scalar counts as one more value.
	bytesPerValue = 64
	maxDepth      = 32
	maxKeys       = 1024

	// A file with more nodes than this is first tried with a simpleReader.
	manyNodes = 20_000
)

// Document is a file with good syntax. Reading its values adds to its Report.
type Document struct {
	Report
	// Text is the file as UTF-8, without a byte-order mark.
	Text []byte
	tree tree
	// bangs holds where a lone "!" stands. The library drops that tag, and
	// "src: ! 10.0.0.0/8" would mean the opposite of what was meant.
	bangs map[Position]bool
}

// ReadFile reads a file, but no more of it than Parse needs to refuse it as too
// large. The error is Problems.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	var source []byte
	if err == nil {
		source, err = io.ReadAll(io.LimitReader(f, MaxSize+1))
		_ = f.Close() // only read
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, problemf(path, Position{}, "cannot read it: %v", err)
	}
	return source, nil
}

// Parse checks the encoding, the syntax and the limits. The error is Problems.
// For an empty file it suggests the keys in `needs`.
func Parse(file string, source []byte, needs string) (*Document, error) {
	if len(source) > MaxSize {
		return nil, problemf(file, Position{1, 1}, "the file is larger than the limit of %d MiB", MaxSize>>20)
	}
	text, err := toUTF8(file, source)
	if err != nil {
		return nil, err
	}
	if len(text) > MaxSize {
		return nil, problemf(file, Position{1, 1}, "as UTF-8 the file is larger than the limit of %d MiB", MaxSize>>20)
	}
	isJSON := json.Valid(text)
	if err := checkCharacters(file, text, isJSON); err != nil {
		return nil, err
	}
	nodes, err := checkSeparators(file, text)
	if err != nil {
		return nil, err
	}
	d := &Document{Report: Report{File: file}, Text: text, tree: tree{text: text, nodes: make([]node, 0, nodes)}}
	if isJSON {
		d.tree.readJSON()
	} else if nodes <= manyNodes || !d.tree.readSimple() {
		if err := d.tree.readYAML(file); err != nil {
			return nil, err
		}
	}
	if len(d.tree.nodes) == 0 {
		return nil, problemf(file, Position{1, 1}, "the file is empty: it needs at least %s", needs)
	}
	d.bangs = findBangs(text)
	budget := maxValues
	if err := d.checkExpansion(0, nil, 0, &budget); err != nil {
		return nil, err
	}
	return d, nil
}

// Root returns the top value.
func (d *Document) Root() Value { return Value{doc: d}.child(0, "") }

// checkSeparators counts the characters that can start a node, and returns an
// estimate of the nodes that is seldom too low.
func checkSeparators(file string, text []byte) (nodes int, err error) {
	count, keys := 0, 0
	for i, b := range text {
		switch b {
		case ',', '[', '{':
			count++
		case ':', '-', '?':
			if i+1 < len(text) && text[i+1] <= ' ' {
				count++
			}
		}
		if b == ':' && (i > 0 && text[i-1] == '"' || i+1 < len(text) && text[i+1] <= ' ') {
			keys++
		}
		if count > maxSeparators {
			return 0, problemf(file, positionAt(text, i),
				"too many values: the limit is %d commas, colons, dashes and opening brackets", maxSeparators)
		}
	}
	return 1 + count + min(keys, maxSeparators), nil
}

// checkExpansion walks the tree as a reader would, through aliases, so that no
// reader meets a loop or a bomb. alias is the outermost one being followed.
func (d *Document) checkExpansion(i int32, alias *node, depth int, budget *int) error {
	n := &d.tree.nodes[i]
	if n.kind == aliasNode {
		if alias == nil {
			alias = n
		}
		i = n.from
		n = &d.tree.nodes[i]
	}
	at := n.position()
	if alias != nil {
		at = alias.position()
	}
	switch *budget -= 1 + len(d.tree.bytes(n))/bytesPerValue; {
	case *budget < 0:
		return problemf(d.File, at, "with its aliases expanded the file passes the limit of %d values", maxValues)
	case n.kind == mappingNode && n.from > 2*maxKeys:
		return problemf(d.File, at, "this mapping has more than the limit of %d keys", maxKeys)
	case depth > maxDepth && alias != nil:
		return problemf(d.File, at, "this alias contains itself, or nests deeper than the limit of %d levels", maxDepth)
	case depth > maxDepth:
		return tooDeep(d.File, at)
	case n.kind == taggedNode:
		// "src: !10.0.0.0/8" would otherwise lose its meaning without a word.
		return problemf(d.File, at, `%s is a YAML tag: "!" does not negate, and text that starts with it needs quotes`, Quote(string(d.tree.bytes(n))))
	case d.bangs[n.position()]:
		return problemf(d.File, at, `"!" is a YAML tag and does not negate: put a rule for the exception first`)
	}
	for child := i + 1; child < d.tree.after(i); child = d.tree.after(child) {
		if err := d.checkExpansion(child, alias, depth+1, budget); err != nil {
			return err
		}
	}
	return nil
}

func tooDeep(file string, at Position) error {
	return problemf(file, at, "nested deeper than the limit of %d levels", maxDepth)
}

// findBangs returns where a "!" stands that could be a whole tag.
func findBangs(text []byte) map[Position]bool {
	found := map[Position]bool{}
	c := newCursor(text)
	for i, b := range text {
		if b == '!' && i+1 < len(text) && text[i+1] <= ' ' && len(found) < maxSeparators {
			found[c.seek(i)] = true
		}
	}
	return found
}

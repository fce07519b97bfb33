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

	"gopkg.in/yaml.v3"
)

const (
	// MaxSize is the largest file, in bytes.
	MaxSize = 16 << 20

	// maxSeparators bounds the tree before it is built, at about 200 bytes a node.
	maxSeparators = 1_500_000
	// maxValues bounds the work of reading it with its aliases expanded.
	maxValues = 3_000_000
	// bytesPerValue is how much of a long scalar counts as one more value.
	bytesPerValue = 64
	maxDepth      = 32
	maxKeys       = 1024

	nullTag  = "!!null"
	mergeTag = "!!merge"
)

// Document is a file with good syntax. Reading its values adds to its Report.
type Document struct {
	Report
	// Text is the file as UTF-8, without a byte-order mark.
	Text []byte
	root *yaml.Node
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
	if err := checkSeparators(file, text); err != nil {
		return nil, err
	}
	d := &Document{Report: Report{File: file}, Text: text}
	if isJSON {
		d.root = readJSON(text)
	} else if d.root, err = readYAML(file, text); err != nil {
		return nil, err
	}
	if d.root == nil {
		return nil, problemf(file, Position{1, 1}, "the file is empty: it needs at least %s", needs)
	}
	d.bangs = findBangs(text)
	budget := maxValues
	if err := d.checkExpansion(d.root, nil, 0, &budget); err != nil {
		return nil, err
	}
	return d, nil
}

// Root returns the top value.
func (d *Document) Root() Value { return Value{doc: d}.child(d.root, "") }

// checkSeparators counts the characters that can start a node.
func checkSeparators(file string, text []byte) error {
	count := 0
	for i, b := range text {
		switch b {
		case ',', '[', '{':
			count++
		case ':', '-', '?':
			if i+1 < len(text) && text[i+1] <= ' ' {
				count++
			}
		}
		if count > maxSeparators {
			return problemf(file, positionAt(text, i),
				"too many values: the limit is %d commas, colons, dashes and opening brackets", maxSeparators)
		}
	}
	return nil
}

// checkExpansion walks the tree as a reader would, through aliases, so that no
// reader meets a loop or a bomb. alias is the outermost one being followed.
func (d *Document) checkExpansion(n, alias *yaml.Node, depth int, budget *int) error {
	if n.Kind == yaml.AliasNode {
		if alias == nil {
			alias = n
		}
		n = n.Alias
	}
	blamed := n
	if alias != nil {
		blamed = alias
	}
	at := Position{blamed.Line, blamed.Column}
	switch *budget -= 1 + len(n.Value)/bytesPerValue; {
	case *budget < 0:
		return problemf(d.File, at, "with its aliases expanded the file passes the limit of %d values", maxValues)
	case n.Kind == yaml.MappingNode && len(n.Content) > 2*maxKeys:
		return problemf(d.File, at, "this mapping has more than the limit of %d keys", maxKeys)
	case depth > maxDepth && alias != nil:
		return problemf(d.File, at, "this alias contains itself, or nests deeper than the limit of %d levels", maxDepth)
	case depth > maxDepth:
		return tooDeep(d.File, at)
	case n.Style&yaml.TaggedStyle != 0 && !plainTags[n.Tag]:
		// "src: !10.0.0.0/8" would otherwise lose its meaning without a word.
		return problemf(d.File, at, `%s is a YAML tag: "!" does not negate, and text that starts with it needs quotes`, Quote(n.Tag))
	case d.bangs[Position{n.Line, n.Column}]:
		return problemf(d.File, at, `"!" is a YAML tag and does not negate: put a rule for the exception first`)
	}
	for _, child := range n.Content {
		if err := d.checkExpansion(child, alias, depth+1, budget); err != nil {
			return err
		}
	}
	return nil
}

var plainTags = map[string]bool{
	"!!str": true, "!!int": true, "!!float": true, "!!bool": true, "!!map": true, "!!seq": true, nullTag: true, mergeTag: true,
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

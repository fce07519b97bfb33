package yamldoc

import (
	"fmt"
	"slices"
	"strings"
)

// Value is a value in a Document, or the absence of one. A method that finds it
// wrong adds a problem to the document and returns a harmless result, so that a
// reader carries on and finds every mistake. An absent value is never wrong.
type Value struct {
	doc   *Document
	node  node
	index int32 // of the node in the tree
	at    Position
	scope string // what it is part of, such as `rule "outbound"`
	key   string
}

func (v Value) child(i int32, key string) Value {
	nodes := v.doc.tree.nodes
	at := nodes[i].position()
	if nodes[i].kind == aliasNode {
		i = nodes[i].from
	}
	return Value{v.doc, nodes[i], i, at, v.scope, key}
}

func (v Value) text() string { return string(v.doc.tree.bytes(&v.node)) }

// pairs yields the indexes of each key of a mapping and of its value.
func (v Value) pairs(yield func(key, value int32) bool) {
	for key := v.index + 1; key < v.node.to; {
		value := v.doc.tree.after(key)
		if !yield(key, value) {
			return
		}
		key = v.doc.tree.after(value)
	}
}

// Present reports whether the file has this value.
func (v Value) Present() bool { return v.node.kind != absent }

// IsMap reports whether it is a mapping.
func (v Value) IsMap() bool { return v.node.kind == mappingNode }

func (v Value) isNull() bool { return v.node.flags&isNull != 0 }

// Position returns where it is. For an absent value that is its mapping.
func (v Value) Position() Position { return v.at }

// In returns v with a name for the messages about it and its parts.
func (v Value) In(scope string) Value {
	v.scope = scope
	return v
}

// Errorf records a problem at this value.
func (v Value) Errorf(format string, args ...any) {
	if v.scope != "" {
		format, args = "%s: "+format, append([]any{v.scope}, args...)
	}
	v.doc.Addf(v.at, format, args...)
}

// Unknown records that word is none of the choices.
func (v Value) Unknown(what, word string, choices []string) {
	hint := ""
	if !v.doc.Full() {
		hint = Hint(word, choices)
	}
	v.Errorf("unknown %s %s%s", what, Quote(word), hint)
}

// Invalid records that the scalar s is not what its key takes.
func (v Value) Invalid(s, want string) {
	v.Errorf("%s must be %s, not %s%s", v.key, want, Quote(s), slip(s))
}

func (v Value) wrongShape(want string) {
	name := v.key
	if name == "" {
		name = "the file"
	}
	switch {
	case v.isNull() && v.text() != "":
		v.Errorf("%s is %s, which means no value: give it %s, or remove it; as text, %[2]s needs quotes", name, Quote(v.text()), want)
	case v.isNull():
		v.Errorf("%s is empty: give it %s, or remove it", name, want)
	case v.node.kind == scalarNode:
		v.Errorf("%s must be %s, not %s%s", name, want, Quote(v.text()), colonHint(v.text()))
	case v.node.kind == listNode:
		v.Errorf("%s must be %s, not a list", name, want)
	default:
		v.Errorf("%s must be %s, not a mapping", name, want)
	}
}

func colonHint(s string) string {
	if hint := slip(s); hint != "" || !strings.Contains(s, ":") {
		return hint
	}
	return " (put a space after the colon)"
}

// List returns the items of a list, with lists in it flattened so that aliases
// can be joined. Any other value is a list of one, and an empty value of none.
func (v Value) List() []Value {
	if !v.Present() || v.isNull() {
		return nil
	}
	return slices.AppendSeq(make([]Value, 0, v.Len()), func(yield func(Value) bool) { v.walk(yield) })
}

// Some is List for a key that must have at least one value if it is there.
func (v Value) Some() []Value {
	items := v.List()
	if v.Present() && len(items) == 0 {
		v.Errorf("%s is empty: give it at least one value", v.key)
	}
	return items
}

// Each yields what Some returns, without making a list that may be very long.
func (v Value) Each(yield func(Value) bool) {
	if !v.Present() {
		return
	}
	empty := true
	if !v.isNull() {
		v.walk(func(item Value) bool {
			empty = false
			return yield(item)
		})
	}
	if empty {
		v.Errorf("%s is empty: give it at least one value", v.key)
	}
}

func (v Value) walk(yield func(Value) bool) bool {
	if v.node.kind != listNode {
		return yield(v)
	}
	for i := v.index + 1; i < v.node.to; i = v.doc.tree.after(i) {
		if !v.child(i, v.key).walk(yield) {
			return false
		}
	}
	return true
}

// Len returns how many items a list has as it is written, to size a slice by.
func (v Value) Len() int {
	if v.node.kind != listNode {
		return 1
	}
	return int(v.node.from)
}

// Entry is a key of a mapping and its value.
type Entry struct {
	Name       string
	Key, Value Value
}

// Entries returns a mapping in the file's order, and then what "<<" merges into it.
func (v Value) Entries() []Entry {
	if !v.Present() {
		return nil
	}
	if !v.IsMap() {
		v.wrongShape(`a mapping ("key: value")`)
		return nil
	}
	entries := make([]Entry, 0, v.node.from/2)
	lines := map[string]int{}
	var merged []Value
	for k, value := range v.pairs {
		key := v.child(k, "a key")
		name := key.text()
		switch line, seen := lines[name]; {
		case key.node.kind != scalarNode:
			key.wrongShape("a word")
		case seen:
			key.Errorf("duplicate key %s: it is already on line %d; keep one", Quote(name), line)
		case key.node.flags&isMergeKey != 0:
			lines[name] = key.at.Line
			merged = v.child(value, name).List()
		default:
			lines[name] = key.at.Line
			entries = append(entries, Entry{name, key, v.child(value, name)})
		}
	}
	for _, source := range merged {
		for _, e := range source.Entries() {
			if _, seen := lines[e.Name]; !seen {
				lines[e.Name] = e.Key.at.Line
				entries = append(entries, e)
			}
		}
	}
	return entries
}

// Peek returns the scalar under a key of a mapping, and whether the key is
// there. It reports nothing.
func (v Value) Peek(key string) (string, bool) {
	if v.IsMap() {
		for k, value := range v.pairs {
			if string(v.doc.tree.bytes(&v.doc.tree.nodes[k])) == key {
				return v.child(value, key).text(), true
			}
		}
	}
	return "", false
}

// Map is a mapping whose keys have been checked.
type Map struct {
	Value
	entries []Entry
	unknown []string
}

// Map reads a mapping that may have only the given keys.
func (v Value) Map(keys ...string) Map { return v.mapOf(keys, nil, "") }

// MapAround is Map where the key inner holds a mapping of innerKeys, so that it
// can say where one of those belongs.
func (v Value) MapAround(inner string, innerKeys, keys []string) Map {
	return v.mapOf(keys, innerKeys, "under "+inner)
}

// MapBeside is Map for a mapping whose own key has outerKeys beside it, so that it
// can say where one of those belongs.
func (v Value) MapBeside(outerKeys, keys []string) Map {
	return v.mapOf(keys, outerKeys, "beside "+v.key)
}

func (v Value) mapOf(keys, misplaced []string, where string) Map {
	m := Map{Value: v, entries: v.Entries()}
	for _, e := range m.entries {
		switch {
		case slices.Contains(keys, e.Name):
			continue
		case slices.Contains(misplaced, e.Name):
			e.Key.Errorf("unknown key %s here: it belongs %s", Quote(e.Name), where)
		case strings.Contains(e.Name, ":"):
			e.Key.Errorf("unknown key %s%s", Quote(e.Name), colonHint(e.Name))
		case e.Value.isNull() && e.Value.text() == "" && v.node.flags&inBrackets != 0:
			e.Key.Errorf("%s has no key: write several values in brackets, and text with commas in quotes", Quote(e.Name))
		default:
			e.Key.Unknown("key", e.Name, keys)
		}
		if !v.doc.Full() {
			m.unknown = append(m.unknown, e.Name)
		}
	}
	return m
}

// Section is Map for optional settings, which may all be commented out.
func (v Value) Section(keys ...string) Map {
	if v.isNull() {
		v.node = node{kind: mappingNode}
	}
	if v.scope == "" {
		v.scope = v.key
	}
	return v.Map(keys...)
}

// Len returns the number of keys.
func (m Map) Len() int { return len(m.entries) }

// Get returns the value of a key, which may be absent.
func (m Map) Get(key string) Value {
	for i := range m.entries {
		if m.entries[i].Name == key {
			return m.entries[i].Value
		}
	}
	return Value{m.doc, node{}, 0, m.at, m.scope, key}
}

// Need is Get for a required key. The example is a value to suggest.
func (m Map) Need(key, example string) Value {
	v := m.Get(key)
	if v.Present() || !m.IsMap() {
		return v
	}
	for _, name := range m.unknown {
		if Hint(name, []string{key}) == fmt.Sprintf(" (did you mean %q?)", key) {
			return v // one misspelling is one mistake
		}
	}
	v.Errorf("%s is missing: add it, as in `%s: %s`", key, key, example)
	return v
}

// IsEmpty reports whether the value is absent, has no value, or is a list with
// nothing in it.
func (v Value) IsEmpty() bool { return !v.Present() || v.isNull() || v.Len() == 0 }

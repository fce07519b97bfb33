package yamldoc

import (
	"fmt"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"
)

// Value is a value in a Document, or the absence of one. A method that finds it
// wrong adds a problem to the document and returns a harmless result, so that a
// reader carries on and finds every mistake. An absent value is never wrong.
type Value struct {
	doc   *Document
	node  *yaml.Node
	at    Position
	scope string // what it is part of, such as `rule "outbound"`
	key   string
}

func (v Value) child(n *yaml.Node, key string) Value {
	at := Position{n.Line, n.Column}
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	return Value{v.doc, n, at, v.scope, key}
}

// Present reports whether the file has this value.
func (v Value) Present() bool { return v.node != nil }

// IsMap reports whether it is a mapping.
func (v Value) IsMap() bool { return v.node != nil && v.node.Kind == yaml.MappingNode }

func (v Value) isNull() bool { return v.node.Kind == yaml.ScalarNode && v.node.Tag == nullTag }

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
	case v.isNull() && v.node.Value != "":
		v.Errorf("%s is %s, which means no value: give it %s, or remove it; as text, %[2]s needs quotes", name, Quote(v.node.Value), want)
	case v.isNull():
		v.Errorf("%s is empty: give it %s, or remove it", name, want)
	case v.node.Kind == yaml.ScalarNode:
		v.Errorf("%s must be %s, not %s%s", name, want, Quote(v.node.Value), colonHint(v.node.Value))
	case v.node.Kind == yaml.SequenceNode:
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
	if v.node == nil || v.isNull() {
		return nil
	}
	return v.appendItems(make([]Value, 0, max(1, len(v.node.Content))))
}

func (v Value) appendItems(items []Value) []Value {
	if v.node.Kind != yaml.SequenceNode {
		return append(items, v)
	}
	for _, n := range v.node.Content {
		items = v.child(n, v.key).appendItems(items)
	}
	return items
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
	if v.node.Kind != yaml.SequenceNode {
		return yield(v)
	}
	for _, n := range v.node.Content {
		if !v.child(n, v.key).walk(yield) {
			return false
		}
	}
	return true
}

// Len returns how many items a list has as it is written, to size a slice by.
func (v Value) Len() int {
	if v.node == nil || v.node.Kind != yaml.SequenceNode {
		return 1
	}
	return len(v.node.Content)
}

// Entry is a key of a mapping and its value.
type Entry struct {
	Name       string
	Key, Value Value
}

// Entries returns a mapping in the file's order, and then what "<<" merges into it.
func (v Value) Entries() []Entry {
	if v.node == nil {
		return nil
	}
	if !v.IsMap() {
		v.wrongShape(`a mapping ("key: value")`)
		return nil
	}
	entries := make([]Entry, 0, len(v.node.Content)/2)
	lines := map[string]int{}
	var merged []Value
	for pair := range slices.Chunk(v.node.Content, 2) {
		key := v.child(pair[0], "a key")
		name := key.node.Value
		switch line, seen := lines[name]; {
		case key.node.Kind != yaml.ScalarNode:
			key.wrongShape("a word")
		case seen:
			key.Errorf("duplicate key %s: it is already on line %d; keep one", Quote(name), line)
		case key.node.Tag == mergeTag:
			lines[name] = key.at.Line
			merged = v.child(pair[1], name).List()
		default:
			lines[name] = key.at.Line
			entries = append(entries, Entry{name, key, v.child(pair[1], name)})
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
		for pair := range slices.Chunk(v.node.Content, 2) {
			if pair[0].Value == key {
				return v.child(pair[1], key).node.Value, true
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
		case e.Value.isNull() && e.Value.node.Value == "" && v.node.Style&yaml.FlowStyle != 0:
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
	if v.node != nil && v.isNull() {
		v.node = &yaml.Node{Kind: yaml.MappingNode}
	}
	if v.scope == "" {
		v.scope = v.key
	}
	return v.Map(keys...)
}

// Get returns the value of a key, which may be absent.
func (m Map) Get(key string) Value {
	for i := range m.entries {
		if m.entries[i].Name == key {
			return m.entries[i].Value
		}
	}
	return Value{m.doc, nil, m.at, m.scope, key}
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
func (v Value) IsEmpty() bool { return v.node == nil || v.isNull() || v.Len() == 0 }

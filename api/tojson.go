package api

import (
	"encoding/json"
	"slices"
	"strconv"

	"gopkg.in/yaml.v3"

	"classifier/ruleset"
)

// toJSON converts a valid YAML ruleset. It fails unless the result is a ruleset
// that says the same. Decoding to Go values would not do: it loses the order of
// keys, and reads hex such as 0011 or 1e10 as a number.
func toJSON(source []byte) ([]byte, bool) {
	var document yaml.Node
	if yaml.Unmarshal(source, &document) != nil || len(document.Content) != 1 {
		return nil, false
	}
	converted := append(appendNode(nil, document.Content[0]), '\n')
	before, errBefore := ruleset.Parse("ruleset", source)
	after, errAfter := ruleset.Parse("ruleset", converted)
	return converted, errBefore == nil && errAfter == nil && len(ruleset.Diff(before, after)) == 0
}

func appendNode(b []byte, n *yaml.Node) []byte {
	switch n.Kind {
	case yaml.AliasNode:
		return appendNode(b, n.Alias)
	case yaml.SequenceNode:
		b = append(b, '[')
		for i, item := range n.Content {
			b = appendNode(comma(b, i), item)
		}
		return append(b, ']')
	case yaml.MappingNode:
		b = append(b, '{')
		for i, pair := range entries(n) {
			b = appendNode(append(appendString(comma(b, i), pair[0].Value), ':'), pair[1])
		}
		return append(b, '}')
	}
	_, notSmall := strconv.ParseUint(n.Value, 10, 53)
	switch tag := n.ShortTag(); {
	case tag == "!!null":
		return append(b, "null"...)
	case (tag == "!!bool" || tag == "!!int" && notSmall == nil) && json.Valid([]byte(n.Value)):
		return append(b, n.Value...)
	}
	return appendString(b, n.Value)
}

func comma(b []byte, i int) []byte {
	if i == 0 {
		return b
	}
	return append(b, ',')
}

// entries returns a mapping's keys and values, then those that "<<" adds.
func entries(n *yaml.Node) (pairs [][2]*yaml.Node) {
	if n.Kind == yaml.AliasNode {
		return entries(n.Alias)
	}
	var merged []*yaml.Node
	for pair := range slices.Chunk(n.Content, 2) {
		switch {
		case len(pair) < 2:
		case pair[0].ShortTag() != "!!merge":
			pairs = append(pairs, [2]*yaml.Node(pair))
		case pair[1].Kind == yaml.SequenceNode:
			merged = pair[1].Content
		default:
			merged = pair[1:]
		}
	}
	for _, other := range merged {
		for _, pair := range entries(other) {
			if !slices.ContainsFunc(pairs, func(p [2]*yaml.Node) bool { return p[0].Value == pair[0].Value }) {
				pairs = append(pairs, pair)
			}
		}
	}
	return pairs
}

package yamldoc

import "gopkg.in/yaml.v3"

// tree is a document's values in the order of the file, so that a list or a mapping
// is followed by what it holds. A value takes 20 bytes here, where the YAML
// library's takes about 200.
type tree struct {
	nodes []node
	// text is the file. decoded holds the scalars that are not a run of its bytes.
	text, decoded []byte
}

type node struct {
	kind         kind
	flags        flags
	line, column int32
	// For a scalar, from and to are where its text is. For a list or a mapping they
	// are the number of its children and the index of the node after the last. An
	// alias has its anchor's index in from.
	from, to int32
}

type kind uint8

const (
	absent kind = iota
	scalarNode
	listNode
	mappingNode
	aliasNode
	// taggedNode has a tag that no reader knows. Its text is the tag.
	taggedNode
)

type flags uint8

const (
	isNull     flags = 1 << iota
	isMergeKey       // "<<"
	inBrackets       // a mapping in flow style
	isDecoded        // its text is in tree.decoded
)

func (n *node) position() Position { return Position{int(n.line), int(n.column)} }

func (n *node) isCollection() bool { return n.kind == listNode || n.kind == mappingNode }

// bytes returns a node's text, which is empty for all but a scalar and a tag.
func (t *tree) bytes(n *node) []byte {
	switch {
	case n.kind != scalarNode && n.kind != taggedNode:
		return nil
	case n.flags&isDecoded != 0:
		return t.decoded[n.from:n.to]
	}
	return t.text[n.from:n.to]
}

// after returns the index of the node that follows one and all that it holds.
func (t *tree) after(i int32) int32 {
	if n := &t.nodes[i]; n.isCollection() {
		return n.to
	}
	return i + 1
}

// add appends a node, and returns its index.
func (t *tree) add(k kind, f flags, at Position, from, to int) int32 {
	t.nodes = append(t.nodes, node{k, f, int32(at.Line), int32(at.Column), int32(from), int32(to)})
	return int32(len(t.nodes) - 1)
}

func (t *tree) addDecoded(k kind, f flags, at Position, text string) {
	t.decoded = append(t.decoded, text...)
	t.add(k, f|isDecoded, at, len(t.decoded)-len(text), len(t.decoded))
}

// closeCollection ends the list or mapping at an index, after its last child.
func (t *tree) closeCollection(i int32) {
	n := &t.nodes[i]
	n.to = int32(len(t.nodes))
	for child := i + 1; child < n.to; child = t.after(child) {
		n.from++
	}
}

var plainTags = map[string]flags{
	"!!str": 0, "!!int": 0, "!!float": 0, "!!bool": 0, "!!map": 0, "!!seq": 0, nullTag: isNull, "!!merge": isMergeKey,
}

const nullTag = "!!null"

// addFromLibrary appends a node of the YAML library, and all that it holds.
func (t *tree) addFromLibrary(n *yaml.Node, anchors map[*yaml.Node]int) {
	if n.Anchor != "" {
		anchors[n] = len(t.nodes)
	}
	at := Position{n.Line, n.Column}
	f, plain := plainTags[n.Tag]
	target, anchored := anchors[n.Alias]
	switch {
	case n.Style&yaml.TaggedStyle != 0 && !plain:
		t.addDecoded(taggedNode, 0, at, n.Tag)
	case n.Kind == yaml.AliasNode && anchored:
		t.add(aliasNode, 0, at, target, 0)
	case n.Kind == yaml.AliasNode:
		// Its anchor is in an empty document before this one, or under a tag that is refused.
		t.addDecoded(scalarNode, isNull, at, "")
	case n.Kind == yaml.ScalarNode:
		t.addDecoded(scalarNode, f, at, n.Value)
	default:
		i := t.add(listNode, 0, at, 0, 0)
		if n.Kind == yaml.MappingNode {
			t.nodes[i].kind = mappingNode
			if n.Style&yaml.FlowStyle != 0 {
				t.nodes[i].flags = inBrackets
			}
		}
		for _, child := range n.Content {
			t.addFromLibrary(child, anchors)
		}
		t.closeCollection(i)
	}
}

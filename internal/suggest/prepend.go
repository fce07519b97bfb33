package suggest

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"classifier/ruleset"
)

var errLayout = errors.New("cannot find the place for a rule in the text of this ruleset: add the rules at the top of `rules` yourself")

// Prepend returns a ruleset's text with some rules above its own. The rest of the text,
// comments included, stays as it is, and JSON stays JSON. Each rule is a YAML mapping
// on one line, and must drop: above the others, any other rule could let more through.
func Prepend(source []byte, rules []string) ([]byte, error) {
	old, err := ruleset.Parse("the ruleset", source)
	if err != nil {
		return nil, err
	}
	rules = slices.Clone(rules)
	for i, rule := range rules {
		var doc yaml.Node
		rule = strings.TrimSpace(rule)
		if strings.ContainsAny(rule, "\r\n") || !strings.HasPrefix(rule, "{") || !strings.HasSuffix(rule, "}") || yaml.Unmarshal([]byte(rule), &doc) != nil {
			return nil, fmt.Errorf("%.60q is not a rule on one line, such as {match: {src_port: 123}, action: drop}", rule)
		}
		if rules[i] = rule; json.Valid(old.Source) {
			rules[i] = asJSON(doc.Content[0])
		}
	}
	text, err := insert(string(old.Source), rules)
	if err != nil {
		return nil, err
	}
	next, err := ruleset.Parse("the ruleset with the new rules", []byte(text))
	if err != nil {
		return nil, err
	}
	if len(next.Rules) != len(old.Rules)+len(rules) {
		return nil, errLayout
	}
	for i := range rules {
		if r := &next.Rules[i]; r.Action != ruleset.Drop {
			return nil, fmt.Errorf("rule %q does not drop, so above the other rules it could pass what they drop: put it in the ruleset yourself", r.Name)
		}
	}
	return next.Source, nil
}

// asJSON writes every scalar as a string, which a ruleset reads alike.
func asJSON(n *yaml.Node) string {
	var parts []string
	for i, child := range n.Content {
		if n.Kind == yaml.MappingNode && i%2 == 1 {
			parts[i/2] += ": " + asJSON(child)
		} else {
			parts = append(parts, asJSON(child))
		}
	}
	switch n.Kind {
	case yaml.MappingNode:
		return "{" + strings.Join(parts, ", ") + "}"
	case yaml.SequenceNode:
		return "[" + strings.Join(parts, ", ") + "]"
	}
	quoted, _ := json.Marshal(n.Value) // a string always encodes
	return string(quoted)
}

func insert(text string, rules []string) (string, error) {
	var doc yaml.Node
	if yaml.Unmarshal([]byte(text), &doc) != nil || len(doc.Content) == 0 || len(doc.Content[0].Content) == 0 {
		return "", errLayout
	}
	root, inLine := doc.Content[0], strings.Join(rules, ", ")
	var key, list *yaml.Node
	for pair := range slices.Chunk(root.Content, 2) {
		if pair[0].Value == "rules" {
			key, list = pair[0], pair[1]
		}
	}
	newline := "\n"
	if strings.Contains(text, "\r\n") {
		newline = "\r\n"
	}
	indent := strings.Repeat(" ", root.Content[0].Column-1)
	inBlock := func(indent string) string {
		item := indent + "- "
		return indent + "# Added from a suggestion, to stop a flood." + newline + item + strings.Join(rules, newline+item) + newline
	}
	if !strings.HasSuffix(text, "\n") && root.Style&yaml.FlowStyle == 0 {
		text += newline
	}
	put := func(at int, s string) (string, error) { return text[:at] + s + text[at:], nil }

	switch {
	case key == nil && root.Style&yaml.FlowStyle != 0:
		return put(offsetOf(text, root.Content[0]), `"rules": [`+inLine+"], ")
	case key == nil:
		end := len(text)
		if marker := strings.LastIndex(text, "\n..."); marker >= 0 {
			end = marker + 1
		}
		return put(end, indent+"rules:"+newline+inBlock(indent+"  "))
	case list.Kind == yaml.ScalarNode && (list.Value != "" || root.Style&yaml.FlowStyle != 0): // null
		at := offsetOf(text, list)
		if strings.HasPrefix(text[at:], list.Value) {
			return text[:at] + "[" + inLine + "]" + text[at+len(list.Value):], nil
		}
	case list.Kind == yaml.SequenceNode && list.Style&yaml.FlowStyle != 0:
		at := offsetOf(text, list)
		if len(list.Content) > 0 {
			inLine += ", "
		}
		return put(at+strings.IndexByte(text[at:], '[')+1, inLine)
	case list.Kind != yaml.AliasNode:
		// They go right below the key, since a comment above the first rule is that rule's.
		at := offsetOf(text, key)
		at += strings.IndexByte(text[at:], '\n') + 1
		if len(list.Content) == 0 {
			return put(at, inBlock(indent+"  "))
		}
		for line := range strings.Lines(text[at:]) {
			if item := strings.TrimLeft(line, " "); strings.HasPrefix(item, "-") {
				return put(at, inBlock(line[:len(line)-len(item)]))
			}
		}
	}
	return "", errLayout
}

// offsetOf returns where a node starts. Its column counts characters.
func offsetOf(text string, n *yaml.Node) int {
	line, column := 1, 1
	for at, r := range text {
		if line == n.Line && column == n.Column {
			return at
		}
		if column++; r == '\n' {
			line, column = line+1, 1
		}
	}
	return len(text)
}

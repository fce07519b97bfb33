package suggest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"classifier/internal/app"
)

// rule is conditions that must all hold. It has at most one for each key, and at
// most one under `unless`. Its methods never change it.
type rule []*condition

func (r rule) matches(p *packet) bool {
	for _, c := range r {
		if !c.holds(p) {
			return false
		}
	}
	return true
}

// rival returns the condition whose place c would take, or nil.
func (r rule) rival(c *condition) *condition {
	for _, other := range r {
		if other.unless == c.unless && (c.unless || other.field.key() == c.field.key()) {
			return other
		}
	}
	return nil
}

// with puts a condition in the place of its rival.
func (r rule) with(c *condition) rule {
	next := append(r.without(r.rival(c)), c)
	slices.SortStableFunc(next, func(a, b *condition) int { return cmp.Compare(a.field, b.field) })
	return next
}

func (r rule) without(c *condition) rule {
	return slices.DeleteFunc(slices.Clone(r), func(other *condition) bool { return other == c })
}

// has reports whether the rule's match has a key.
func (r rule) has(key string) bool {
	return slices.ContainsFunc(r, func(c *condition) bool { return !c.unless && c.field.key() == key })
}

// name says in a word what the rule is about.
func (r rule) name(names *dictionary) string {
	for _, c := range r {
		switch {
		case c.unless:
		case c.field == fieldMessage:
			return "flood-" + app.ID(c.spans[0].low>>2).String()
		case c.field == fieldApp && app.ID(c.spans[0].low) != app.Unknown:
			return "flood-" + c.field.format(c.spans[0].low, names)
		case c.field == fieldSrcPort && c.isOneValue():
			return fmt.Sprintf("flood-from-%d", c.spans[0].low)
		case c.field == fieldDstPort && c.isOneValue():
			return fmt.Sprintf("flood-to-%d", c.spans[0].low)
		}
	}
	return "flood"
}

func (r rule) yaml(name string, names *dictionary) string {
	var match []string
	unless := ""
	for _, c := range r {
		if c.unless {
			unless = ", unless: {" + c.yaml(names) + "}"
		} else {
			match = append(match, c.yaml(names))
		}
	}
	return fmt.Sprintf("{name: %s, match: {%s}%s, action: drop}", name, strings.Join(match, ", "), unless)
}

// Package suggest finds a few short rules that stop a flood, from a sample of the
// attack and a sample of normal traffic, and measures what they cost.
//
// The attack has normal traffic in it too, and no packet is labelled. What marks
// a flood is that the baseline has next to nothing like it. A third of each
// sample is held out of the search, and the costs are those of running the
// printed rules through the engine on that third. It never applies a rule.
package suggest

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"classifier/internal/text"
)

const (
	// MaxRules is the most rules that one suggestion has, beside a limit.
	MaxRules = 8
	// MinDatagrams is the fewest UDP datagrams that each sample must have.
	MinDatagrams = 50
)

// Count is how many of the held-out packets were dropped. Fragments count singly.
type Count struct {
	Dropped int `json:"dropped"`
	Of      int `json:"of"`
}

// Rule is a suggested rule and its effect, after the rules before it.
type Rule struct {
	Name string `json:"name"`
	// YAML is the rule as a mapping on one line, for the list under `rules`.
	YAML     string `json:"yaml"`
	Attack   Count  `json:"attack"`
	Baseline Count  `json:"baseline"`
}

// Result is a suggestion.
type Result struct {
	// Rules drop the flood. They belong above all other rules.
	Rules []Rule `json:"rules"`
	// Limit is for a flood, or a part of one, that no rule tells from normal
	// traffic. It passes what is within the limit, so it must not go above rules
	// that should drop some of that.
	Limit *Rule `json:"limit,omitempty"`
	// LimitIsShared says that all of a server's new flows share the Limit, so that
	// during the flood it also turns some real newcomers away.
	LimitIsShared bool `json:"limit_is_shared,omitempty"`

	// Attack and Baseline are the effect of all Rules, without the Limit.
	Attack   Count `json:"attack"`
	Baseline Count `json:"baseline"`
	// FloodShare is the share of the flood that the Rules drop, from 0 to 1. It is
	// an estimate, in which what passes and looks like the baseline is not flood.
	FloodShare float64 `json:"flood_share"`
	// Notes are sentences that the operator should read before applying anything.
	Notes []string `json:"notes,omitempty"`
}

// Find suggests rules. They get none of the taken names, which may be those of a
// running ruleset. The same samples always give the same result. Finding no rule
// is not an error, and the errors are fit to show to a user.
func Find(ctx context.Context, attack, baseline Traffic, taken ...string) (*Result, error) {
	names := new(dictionary)
	a, err := newSample("attack", attack, names)
	if err != nil {
		return nil, err
	}
	b, err := newSample("baseline", baseline, names)
	if err != nil {
		return nil, err
	}
	rules, err := newSearch(a, b, names).run(ctx)
	if err != nil {
		return nil, err
	}

	result := &Result{Rules: []Rule{}}
	taken = slices.Clone(taken)
	for _, r := range rules {
		name := unusedName(&taken, r.name(names))
		result.Rules = append(result.Rules, Rule{Name: name, YAML: r.yaml(name, names)})
		if r.has("ttl") {
			result.note("The rule %s rests on the TTL, which changes with the route, and which a real client may share.", name)
		}
		if r.rival(&condition{unless: true}) != nil {
			result.note("The rule %s spares only what the baseline showed. Check that nothing is missing under `unless`.", name)
		}
		if r.has("src") {
			result.note("The rule %s rests on source addresses. If they are forged, it blocks their real owners.", name)
		}
	}
	if rest := findRest(a.train, b.train, a, b, rules); len(rules) == 0 || rest.matters() {
		name := unusedName(&taken, "flood-limit")
		l := chooseLimit(rest, a, b)
		result.Limit, result.LimitIsShared = &Rule{Name: name, YAML: l.yaml(name, names)}, !l.perSource
		if !rest.matters() {
			result.note("The attack has much the same mix and rate as the baseline. Check that it holds the flood, and that the baseline does not.")
		} else if a.seconds() < 10 {
			result.note("The attack spans only %.2g s"+aboutBurst, a.seconds())
		}
	}
	result.FloodShare = findRest(a.heldOut, b.heldOut, a, b, rules).caughtShare()
	if err := result.measure(a, b); err != nil {
		return nil, err
	}
	result.noteSamples(a, b, names)
	return result, nil
}

const aboutBurst = ", and the limit lets a second's worth through at once. In a longer flood it drops more."

// OmitIdleLimit takes out a Limit that comes beside rules and drops none of the attack.
func (r *Result) OmitIdleLimit() {
	if len(r.Rules) > 0 && r.Limit != nil && r.Limit.Attack.Dropped == 0 {
		r.Limit, r.LimitIsShared = nil, false
		r.Notes = slices.DeleteFunc(r.Notes, func(note string) bool { return strings.HasSuffix(note, aboutBurst) })
	}
}

func unusedName(taken *[]string, base string) string {
	name := base
	for n := 2; slices.Contains(*taken, name); n++ {
		name = fmt.Sprintf("%s-%d", base, n)
	}
	*taken = append(*taken, name)
	return name
}

func (r *Result) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *Result) noteSamples(a, b *sample, names *dictionary) {
	dst := func(p *packet) int32 { return p.values[fieldDst] }
	if target, n := commonest(a.train, dst); n > len(a.train)/4 && !slices.ContainsFunc(b.train, func(p *packet) bool { return dst(p) == target }) {
		r.note("The baseline has no traffic to %s, so it cannot show what the rules cost that host's clients.", names.texts[target])
	}
	// With no hit in n packets, the true share is under 3/n nineteen times in twenty.
	if n := r.Baseline.Of; n < 3000 {
		r.note("The baseline is small: %s held-out packets cannot reveal a cost below %.1f%%. Use a longer one.",
			count(n), min(100, 300/float64(max(n, 1))))
	}
	if other := a.notUDP; other > len(a.Frames)/4 {
		r.note("%s of the attack's %s frames are not UDP, and were not examined.", count(other), count(len(a.Frames)))
	}
}

func count(n int) string { return text.Count(uint64(n)) }

package suggest

import (
	"fmt"
	"math"
	"strings"
)

// Summary says what the suggestion does and costs, in sentences. The Notes are last.
func (r *Result) Summary() []string {
	var lines []string
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	if len(r.Rules) == 0 {
		add("No rule separates the attack from the baseline, so here is a limit instead.")
	} else {
		subject := "This rule drops"
		if len(r.Rules) > 1 {
			subject = fmt.Sprintf("These %d rules drop", len(r.Rules))
		}
		add("%s about %s of the flood and %s normal packets.", subject, percent(r.FloodShare), r.Baseline)
		add("That is %s of the attack's packets, which include normal ones. The packets counted were not used to find the rules.", r.Attack.percent())
		if r.Limit != nil {
			add("No rule separates the rest of the flood from the baseline, so a limit is suggested for it.")
		}
	}
	if r.Limit != nil {
		add("The limit drops %s.", r.Limit.Effect())
	}
	if r.LimitIsShared {
		add("No source stands out by its rate, so new flows share the limit. It spares confirmed flows, but during a flood it also turns real newcomers away.")
	}
	return append(lines, r.Notes...)
}

// Effect says what the rule drops, as the object of a sentence.
func (r *Rule) Effect() string {
	return fmt.Sprintf("%s of the attack's packets and %s normal packets", r.Attack.percent(), r.Baseline)
}

func (c Count) String() string { return count(c.Dropped) + " of " + count(c.Of) }

func (c Count) percent() string { return percent(float64(c.Dropped) / float64(max(c.Of, 1))) }

// percent rounds down, so that only all is 100%.
func percent(share float64) string { return fmt.Sprintf("%g%%", math.Floor(share*1000)/10) }

// Ruleset returns a whole ruleset that passes all but the flood, with the summary
// and each rule's effect in comments. A shared limit is commented out if there are
// rules too, since it has a cost that the baseline cannot show.
func (r *Result) Ruleset() string {
	var b strings.Builder
	for _, line := range r.Summary() {
		b.WriteString("# " + line + "\n")
	}
	b.WriteString("version: 1\ndefault: pass\nrules:\n")
	for _, rule := range r.Rules {
		fmt.Fprintf(&b, "  # Drops %s.\n  - %s\n", rule.Effect(), rule.YAML)
	}
	switch {
	case r.Limit == nil:
	case r.LimitIsShared && len(r.Rules) > 0:
		fmt.Fprintf(&b, "  # If the server still cannot keep up, add the limit:\n  # - %s\n", r.Limit.YAML)
	default:
		fmt.Fprintf(&b, "  # Drops %s.\n  - %s\n", r.Limit.Effect(), r.Limit.YAML)
	}
	return b.String()
}

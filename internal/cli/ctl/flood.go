package ctl

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"classifier/api"
	"classifier/internal/control/traffic"
	"classifier/internal/text"
)

// PrintTried writes what a ruleset from a file would change for live traffic.
func PrintTried(w io.Writer, file string, tried api.Tried) {
	for _, warning := range tried.Warnings {
		fmt.Fprintln(w, located(file, warning, "warning: "))
	}
	for _, difference := range tried.Diff {
		say(w, "%s", difference)
	}
	if len(tried.Changes) > 0 {
		t := newTable("WOULD BE", "BY RULE", "NOW BY RULE", ">SHARE", ">PACKETS/S", ">BYTES/S", "EXAMPLES")
		for _, c := range tried.Changes {
			row := []any{strings.ReplaceAll(string(c.Effect), "cannot_begin", "unable to begin"), c.Rule, c.RunningRule,
				traffic.Percent(c.Share), traffic.Rate(c.PacketsPerSecond), text.Bytes(uint64(c.BytesPerSecond))}
			for _, e := range c.Examples {
				t.add(append(row, describeExample(e))...)
				row = []any{"", "", "", "", "", ""}
			}
		}
		fmt.Fprintln(w)
		t.write(w)
		fmt.Fprintln(w)
	}
	for _, sentence := range tried.Summary {
		say(w, "%s", sentence)
	}
}

func describeExample(e traffic.ExamplePacket) string {
	switch {
	case e.Src == "":
		return fmt.Sprintf("%s on %s", e.Class, e.Port)
	case e.App == "":
		return fmt.Sprintf("%s > %s on %s, %s", e.Src, e.Dst, e.Port, e.Class)
	}
	return fmt.Sprintf("%s > %s on %s, %s, %s", e.Src, e.Dst, e.Port, cmp.Or(strings.TrimPrefix(e.App, "unknown"), e.Class), counted(e.Length, "byte"))
}

// PrintBaseline writes the state of the sample of normal traffic.
func PrintBaseline(w io.Writer, b api.Baseline) { say(w, "%s", b.Summary) }

// PrintSuggestion writes rules as they would stand in a ruleset, and their cost. With
// howToApply it also says what to do next.
func PrintSuggestion(w io.Writer, s api.Suggestion, howToApply bool) {
	for _, rule := range s.Rules {
		say(w, "  # Drops %s.", rule.Effect())
		say(w, "  - %s", rule.YAML)
	}
	if s.Limit != nil {
		say(w, "  # This limit passes what is within it. If you want it, put it below your rules that drop and above those that pass.")
		say(w, "  - %s", s.Limit.YAML)
	}
	fmt.Fprintln(w)
	for _, sentence := range s.Summary {
		say(w, "%s", sentence)
	}
	fmt.Fprintln(w)
	if howToApply && len(s.Rules) > 0 {
		say(w, "Nothing was applied. `classifier ctl suggest --apply 10m` samples again, and applies the rules that drop for ten minutes.")
	} else if howToApply {
		say(w, "Nothing was applied.")
	}
}

// PrintApplied writes the result of applying suggested rules.
func PrintApplied(w io.Writer, c api.Change) {
	where := ""
	if c.Ruleset.FleetGeneration != 0 {
		where = " on the whole fleet"
	}
	say(w, "Generation %d runs%s, with the new rules first, until %s (in %s).", c.Ruleset.Generation, where, moment(c.Ruleset.ConfirmBy), span(time.Until(c.Ruleset.ConfirmBy)))
	say(w, "`classifier ctl rollback` ends them now, and `classifier ctl confirm` keeps them.")
}

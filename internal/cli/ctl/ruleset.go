package ctl

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"classifier/api"
	"classifier/internal/text"
)

// PrintRules writes rules and their hits.
func PrintRules(w io.Writer, list api.RuleList) {
	t := newTable(">#", "RULE", "ACTION", ">PACKETS", ">BYTES", "MATCH")
	for _, r := range list.Rules {
		position := ""
		if r.Position > 0 {
			position = fmt.Sprint(r.Position)
		}
		match := cmp.Or(r.Summary, r.Match)
		if r.Policed > 0 {
			match += fmt.Sprintf(" (%s policed)", text.Count(r.Policed))
		}
		t.add(position, r.Name, r.Action, r.Packets, text.Bytes(r.Bytes), match)
	}
	t.write(w)
	if len(list.Rules) < list.Total {
		say(w, "That is %d of %s: use --search, or raise --limit.", len(list.Rules), counted(list.Total, "rule"))
	}
}

// PrintHistory writes the generations, newest first.
func PrintHistory(w io.Writer, h api.History) {
	t := newTable(">GENERATION", "TIME", "ORIGIN", "BY", ">RULES", "COMMENT")
	for _, r := range h.Generations {
		origin := r.Origin
		if r.FleetGeneration != 0 {
			origin += fmt.Sprintf(" (fleet's %d)", r.FleetGeneration)
		}
		t.add(r.Generation, moment(r.Time), origin, r.Actor, uint64(r.Rules), r.Comment)
	}
	t.write(w)
}

// PrintChange writes a change's warnings, diff and result. File is where the
// ruleset came from, or "".
func PrintChange(w io.Writer, file string, c api.Change) {
	for _, warning := range c.Warnings {
		fmt.Fprintln(w, located(cmp.Or(file, "ruleset"), warning, "warning: "))
	}
	for _, difference := range c.Diff {
		say(w, "%s", difference)
	}
	if c.Changed && len(c.Diff) == 0 {
		say(w, "The text differs, but no rule or setting does.")
	}
	switch now := c.Ruleset; {
	case !c.Changed:
		say(w, "No change: generation %d stays.", now.Generation)
	case c.DryRun:
		say(w, "Valid; nothing was applied. To apply it only over this same ruleset, add --if-match %s", c.Replaced)
	case now.FleetGeneration != 0:
		say(w, "Generation %d runs, and is published as the fleet's %d. `classifier ctl fleet` shows each node.", now.Generation, now.FleetGeneration)
	default:
		say(w, "Generation %d runs.", now.Generation)
	}
	printPending(w, c.Ruleset.ConfirmBy, time.Now())
}

// PrintConfirmed writes the result of a confirmation.
func PrintConfirmed(w io.Writer, c api.Change) {
	say(w, "Generation %d is confirmed.", c.Ruleset.Generation)
}

// InFile words an error about a ruleset in terms of the file that it came from.
func InFile(file string, err error) error {
	if e, ok := errors.AsType[*api.Error](err); ok && len(e.Problems) > 0 {
		lines := make([]string, len(e.Problems))
		for i, p := range e.Problems {
			lines[i] = located(file, p, "")
		}
		e.Message = strings.Join(lines, "\n")
	}
	return err
}

func located(file string, p api.Problem, kind string) string {
	if p.Line > 0 {
		file = fmt.Sprintf("%s:%d:%d", file, p.Line, p.Column)
	}
	return text.Safe(file + ": " + kind + p.Message)
}

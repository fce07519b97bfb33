package ctl

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"classifier/api"
	"classifier/internal/text"
)

// SetPath is the path of a set's route.
func SetPath(name string, more ...string) string {
	return strings.Join(append([]string{"sets", url.PathEscape(name)}, more...), "/")
}

// PrintSets writes a line for each set.
func PrintSets(w io.Writer, list api.SetList) {
	if len(list.Sets) == 0 {
		say(w, "There are no sets. Name one under `sets` in the ruleset.")
		return
	}
	t := newTable("SET", ">SIZE", ">RULESET", ">API", ">BANS", ">MEMORY", "CHANGED", "NOTE")
	for _, s := range list.Sets {
		changed, note := "", s.Problem
		if !s.Changed.IsZero() {
			changed = moment(s.Changed)
		}
		if note == "" && !s.InUse {
			note = "not in the ruleset; kept until `ctl set clear`"
		}
		t.add(s.Name, uint64(s.Size), uint64(s.FromRuleset), uint64(s.FromAPI), uint64(s.Bans), text.Bytes(uint64(s.MemoryBytes)), changed, note)
	}
	t.write(w)
}

// PrintSetChange writes the result of a change to a set.
func PrintSetChange(w io.Writer, c api.SetChange) {
	say(w, "The set %s has %s: %s added, %s removed.", c.Name, counted(c.Size, "element"), text.Count(uint64(c.Added)), text.Count(uint64(c.Removed)))
	for _, note := range c.Notes {
		say(w, "Note: %s.", note)
	}
	if c.Problem != "" {
		say(w, "Warning: %s.", c.Problem)
	}
}

// PrintSetTest writes whether an address is in a set, and why.
func PrintSetTest(w io.Writer, name string, t api.SetTest) {
	if !t.Member {
		say(w, "%s is not in %s.", t.Address, name)
	}
	for _, e := range t.Matches {
		say(w, "%s is in %s, as %s (%s).", t.Address, name, e.Address, history(e, time.Now()))
	}
}

func history(e api.SetElement, now time.Time) string {
	if e.Expires.IsZero() {
		return e.Origin
	}
	return fmt.Sprintf("%s, %s left", e.Origin, span(e.Expires.Sub(now)))
}

// ListSet writes a set's elements, up to limit of them or all if that is 0. Unless
// it is JSON, with an element on each line, the output is a feed that can be loaded.
func (c *Client) ListSet(ctx context.Context, w io.Writer, name string, query url.Values, limit int, asJSON bool) (more bool, err error) {
	out := bufio.NewWriter(w)
	for seen := 0; ; {
		size := api.MaxSetPage
		if limit > 0 {
			size = min(size, limit-seen)
		}
		query.Set("limit", fmt.Sprint(size))
		page, _, err := Call[api.SetPage](ctx, c, Request{Method: "GET", Path: SetPath(name, "elements"), Query: query})
		if err != nil {
			return false, err
		}
		now := time.Now()
		for _, e := range page.Elements {
			if asJSON {
				fmt.Fprintf(out, "%s\n", api.EscapeUnprintable([]byte(compact(e))))
			} else {
				say(out, "%-18s  # %s", e.Address, history(e, now))
			}
		}
		err = out.Flush()
		if seen += len(page.Elements); err != nil || page.Next == "" || limit > 0 && seen >= limit {
			return page.Next != "", err
		}
		query.Set("after", page.Next)
	}
}

// InFeed words an error about a feed in terms of its file and of the command's flags.
func InFeed(file string, err error) error {
	if e, ok := errors.AsType[*api.Error](err); ok && strings.HasSuffix(e.Code, "_feed") {
		e.Message = file + ": " + strings.Replace(e.Message, "allow_empty", "--allow-empty", 1)
	}
	return err
}

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"classifier/internal/config"
	"classifier/internal/text"
)

func init() { commands = append(commands, newCheck) }

func newCheck() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Check rulesets and configurations",
		Long: `Check rulesets and configurations, and report every error with its file, line
and column. The keys of a file tell which of the two it is.

For a configuration, this also checks the ruleset that it names, and that the
ports which the rules send to exist. It looks at no device or CPU: that is what
"classifier doctor" does.

Warnings leave the exit status 0. They are for what is valid but probably not
meant, such as a rule that an earlier one shadows, or a drop that a one-way flood
gets past because "state: established" is passed above it.`,
		Example: "  classifier check rules.yaml\n  classifier check --json /etc/classifier/*.yaml",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usagef("check needs a file: a ruleset or a configuration")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			var failure error
			for _, path := range args {
				result := config.Check(path)
				var err error
				if asJSON {
					err = json.NewEncoder(cmd.OutOrStdout()).Encode(result)
				} else {
					err = printCheckResult(cmd.OutOrStdout(), cmd.ErrOrStderr(), result)
				}
				if err != nil {
					return err
				}
				if !result.Valid {
					failure = errReported
				}
			}
			return failure
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object a line for each file")
	return cmd
}

func printCheckResult(stdout, stderr io.Writer, r config.Result) error {
	var problems strings.Builder
	for _, p := range r.Errors {
		problems.WriteString(p.String() + "\n")
	}
	for _, p := range r.Warnings {
		p.Message = "warning: " + p.Message
		problems.WriteString(p.String() + "\n")
	}
	if _, err := io.WriteString(stderr, problems.String()); err != nil || !r.Valid {
		return err
	}
	count := func(n int, noun string) string {
		if n != 1 {
			noun += "s"
		}
		return ", " + text.Count(uint64(n)) + " " + noun
	}
	summary := count(r.Rules, "rule")
	if r.Ports > 0 {
		summary = count(r.Ports, "port") + summary
	}
	if len(r.Warnings) > 0 {
		summary += count(len(r.Warnings), "warning")
	}
	_, err := fmt.Fprintf(stdout, "%s: valid %s%s\n", text.Safe(r.File), r.Kind, summary)
	return err
}

package main

import (
	"encoding/json"
	"errors"
	"io"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"classifier/api"
	"classifier/internal/cli/ctl"
)

func (o *ctlOptions) tryCommand() *cobra.Command {
	cmd := o.command("try FILE", "Run a ruleset beside the real one on live traffic, and show what would change", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		file, source, err := readRuleset(cmd, args[0])
		if err != nil {
			return err
		}
		request := ctl.Request{Method: "POST", Path: "ruleset/try", Query: ctlQuery(cmd, "duration"), Body: source}
		return ctl.InFile(file, ctlShow(o, cmd, client, request, func(w io.Writer, t api.Tried) { ctl.PrintTried(w, file, t) }))
	})
	cmd.Long = cmd.Short + `.

The ruleset sees a sample of the packets, with the live flows and sets. Nothing
is applied. FILE may be - for standard input.`
	cmd.Args, cmd.ValidArgsFunction = cobra.ExactArgs(1), nil
	cmd.Flags().Duration("duration", 5*time.Second, "how long to try it, from 1s to 1m")
	return cmd
}

func (o *ctlOptions) suggestCommand() *cobra.Command {
	var apply time.Duration
	var baseline, forget bool
	cmd := o.command("suggest", "Find rules that stop the flood which is passing now", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		request := ctl.Request{Method: "POST", Path: "suggest", Query: ctlQuery(cmd, "duration")}
		switch {
		case forget:
			return ctlShow(o, cmd, client, ctl.Request{Method: "DELETE", Path: "suggest/baseline"}, ctl.PrintBaseline)
		case baseline:
			return ctlShow(o, cmd, client, ctl.Request{Method: "GET", Path: "suggest/baseline"}, ctl.PrintBaseline)
		case !cmd.Flags().Changed("apply"):
			return ctlShow(o, cmd, client, request, func(w io.Writer, s api.Suggestion) { ctl.PrintSuggestion(w, s, true) })
		case apply < time.Second || apply > 24*time.Hour:
			return usagef("--apply takes a time from 1s to 24h")
		}
		return o.applySuggestion(cmd, client, request, apply)
	})
	cmd.Long = cmd.Short + `.

It compares a few seconds of the passing traffic with a baseline of normal
traffic, which the appliance keeps if its configuration has "baseline: true".
It prints the rules and their cost, and changes nothing without --apply.`
	cmd.Example = `  classifier ctl suggest
  classifier ctl suggest --apply 10m`
	cmd.Flags().Duration("duration", 3*time.Second, "how long to sample, from 1s to 1m")
	cmd.Flags().DurationVar(&apply, "apply", 0, "put the rules above the running ones for this `time`")
	cmd.Flags().BoolVar(&baseline, "baseline", false, "only show the state of the baseline")
	cmd.Flags().BoolVar(&forget, "forget", false, "only forget the baseline, so that it starts afresh")
	cmd.MarkFlagsMutuallyExclusive("apply", "baseline", "forget")
	return cmd
}

// applySuggestion prints a suggestion, and then the change that applies it.
func (o *ctlOptions) applySuggestion(cmd *cobra.Command, client *ctl.Client, request ctl.Request, length time.Duration) error {
	suggestion, raw, err := ctl.Call[api.Suggestion](cmd.Context(), client, request)
	if err != nil {
		return err
	}
	if out := cmd.OutOrStdout(); o.json {
		_, _ = out.Write(raw)
	} else {
		ctl.PrintSuggestion(out, suggestion, false)
	}
	var rules api.SuggestedRules
	for _, rule := range suggestion.Rules {
		rules.Rules = append(rules.Rules, rule.YAML)
	}
	if len(rules.Rules) == 0 {
		return errors.New("nothing was applied, since no rule was found that only drops")
	}
	body, _ := json.Marshal(rules) // strings always encode
	request = ctl.Request{Method: "POST", Path: "suggest/apply", Query: url.Values{"for": {length.String()}}, Body: body}
	return ctlShow(o, cmd, client, request, ctl.PrintApplied)
}

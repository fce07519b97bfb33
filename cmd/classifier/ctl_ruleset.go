package main

import (
	"io"
	"net/url"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"classifier/api"
	"classifier/internal/cli/ctl"
	"classifier/internal/text"
	"classifier/internal/yamldoc"
	"classifier/ruleset"
)

func (o *ctlOptions) rulesetCommands() []*cobra.Command {
	rules := o.command("rules", "List the rules that run, with their hits", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		return ctlShow(o, cmd, client, ctl.Request{Method: "GET", Path: "rules", Query: ctlQuery(cmd, "search", "sort", "limit")}, ctl.PrintRules)
	})
	ctlFlag(rules, "search", "only rules with this `text` in their name", cobra.NoFileCompletions)
	ctlChoice(rules, "sort", "the `order`", "position", "packets", "bytes")
	rules.Flags().Int("limit", 1000, "the most rules to list")

	show := o.command("show [GENERATION]", "Print the ruleset that runs, or an earlier one", o.showRuleset)
	history := o.command("history", "List the latest generations", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		return ctlShow(o, cmd, client, ctl.Request{Method: "GET", Path: "ruleset/history"}, ctl.PrintHistory)
	})

	apply := o.command("apply FILE", "Replace the ruleset with a file, or with - for standard input", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		return o.putRuleset(cmd, client, args[0], ctlChangeRequest(cmd, "PUT", "ruleset"))
	})
	apply.Example = `  classifier ctl show >rules.yaml && $EDITOR rules.yaml
  classifier ctl diff rules.yaml
  classifier ctl apply rules.yaml --confirm 60s --comment "block the scanner"
  classifier ctl confirm`
	diff := o.command("diff FILE", "Check a ruleset on the appliance and show what it would change", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		return o.putRuleset(cmd, client, args[0], ctl.Request{Method: "PUT", Path: "ruleset", Query: url.Values{"dry_run": {"true"}}})
	})
	confirm := o.command("confirm", "Keep the change that awaits confirmation", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		return ctlShow(o, cmd, client, ctl.Request{Method: "POST", Path: "ruleset/confirm"}, ctl.PrintConfirmed)
	})
	rollback := o.command("rollback [GENERATION]", "Undo the last change, or run an earlier generation again", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		request := ctlChangeRequest(cmd, "POST", "ruleset/rollback")
		request.Query["generation"] = args
		return o.change(cmd, client, "", request)
	})
	reload := o.command("reload", "Replace the ruleset with the appliance's own ruleset file", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		return o.change(cmd, client, "", ctlChangeRequest(cmd, "POST", "ruleset/reload"))
	})

	for _, cmd := range []*cobra.Command{apply, diff} {
		cmd.Args, cmd.ValidArgsFunction = cobra.ExactArgs(1), nil
	}
	for _, cmd := range []*cobra.Command{show, rollback} {
		cmd.Args, cmd.ValidArgsFunction = cobra.MaximumNArgs(1), o.completeFrom(ctl.Generations)
	}
	for _, cmd := range []*cobra.Command{apply, rollback, reload} {
		cmd.Flags().Bool("dry-run", false, "show what would change, and change nothing")
		cmd.Flags().Duration("confirm", 0, "undo the change unless ctl confirm comes within this `time`")
		ctlFlag(cmd, "comment", "`text` for the history and the audit line", cobra.NoFileCompletions)
		ctlFlag(cmd, "if-match", "refuse unless the ruleset to replace has this `digest`, which a dry run gives", cobra.NoFileCompletions)
	}
	return []*cobra.Command{rules, show, history, diff, apply, confirm, rollback, reload}
}

func ctlChangeRequest(cmd *cobra.Command, method, path string) ctl.Request {
	request := ctl.Request{Method: method, Path: path, Query: ctlQuery(cmd, "dry-run", "confirm", "comment")}
	if flag := cmd.Flag("if-match"); flag.Changed {
		request.IfMatch = `"` + flag.Value.String() + `"`
	}
	return request
}

func (o *ctlOptions) change(cmd *cobra.Command, client *ctl.Client, file string, request ctl.Request) error {
	return ctlShow(o, cmd, client, request, func(w io.Writer, c api.Change) { ctl.PrintChange(w, file, c) })
}

func (o *ctlOptions) putRuleset(cmd *cobra.Command, client *ctl.Client, file string, request ctl.Request) (err error) {
	if file, request.Body, err = readRuleset(cmd, file); err != nil {
		return err
	}
	return ctl.InFile(file, o.change(cmd, client, file, request))
}

// readRuleset reads a file, or standard input for "-", and returns its name for messages.
func readRuleset(cmd *cobra.Command, file string) (name string, source []byte, err error) {
	if file == "-" {
		source, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), ruleset.MaxSize+1))
		return "standard input", source, err
	}
	source, err = yamldoc.ReadFile(file)
	return file, source, err
}

func (o *ctlOptions) showRuleset(cmd *cobra.Command, client *ctl.Client, args []string) error {
	request := ctl.Request{Method: "GET", Path: "ruleset"}
	if len(args) > 0 {
		request.Path += "/history/" + url.PathEscape(args[0])
	}
	if o.json {
		request.Accept = "application/json"
	}
	source, err := client.Read(cmd.Context(), request)
	if err != nil {
		return err
	}
	// A file or a pipe gets the very bytes, so that apply takes them back.
	if out, ok := cmd.OutOrStdout().(*os.File); ok && term.IsTerminal(int(out.Fd())) {
		source = []byte(text.Lines(string(source)))
	}
	_, err = cmd.OutOrStdout().Write(source)
	return err
}

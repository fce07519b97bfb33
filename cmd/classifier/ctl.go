package main

import (
	"bufio"
	"errors"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"classifier/api"
	"classifier/internal/cli/ctl"
)

func init() { commands = append(commands, newCtl) }

// ctlOptions are the flags that every ctl command has.
type ctlOptions struct {
	where ctl.Where
	json  bool
}

func newCtl() *cobra.Command {
	o := new(ctlOptions)
	cmd := &cobra.Command{
		Use:   "ctl",
		Short: "Manage a running appliance",
		Long: `Manage a running appliance through its API.

On the appliance's own host, --config finds the address and the token; the
default is /etc/classifier/classifier.yaml. From elsewhere give --url and
--token-file. The variables CLASSIFIER_CONFIG, CLASSIFIER_URL, CLASSIFIER_TOKEN,
CLASSIFIER_TOKEN_FILE and CLASSIFIER_CA_FILE stand in for the flags.`,
		Example: `  classifier ctl status
  classifier ctl apply rules.yaml --confirm 60s
  classifier ctl explain --from outside --src 198.51.100.7:53 --dst 192.0.2.1:40000
  classifier ctl capture --verdict drop | wireshark -k -i -`,
		RunE: needsSubcommand,
	}
	flags := cmd.PersistentFlags()
	flags.StringVar(&o.where.Config, "config", "", "the appliance's configuration `file`")
	flags.StringVar(&o.where.URL, "url", "", "the appliance's `URL`, or the link that demo --serve prints")
	flags.StringVar(&o.where.TokenFile, "token-file", "", "a `file` that holds the token")
	flags.StringVar(&o.where.CAFile, "ca-file", "", "a PEM `file` of authorities to trust")
	flags.BoolVar(&o.json, "json", false, "print JSON, for scripts")
	cmd.AddCommand(o.statusCommand(), o.topCommand(), o.fleetCommand(), o.setCommand())
	cmd.AddCommand(o.rulesetCommands()...)
	cmd.AddCommand(o.trafficCommands()...)
	cmd.AddCommand(o.tryCommand(), o.suggestCommand())
	return cmd
}

// command returns a command whose run gets a client. It takes no arguments
// unless the caller says otherwise.
func (o *ctlOptions) command(use, short string, run func(*cobra.Command, *ctl.Client, []string) error) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			client, err := ctl.Connect(o.where)
			if err != nil {
				return err
			}
			err = run(cmd, client, args)
			refusal, refused := errors.AsType[*api.Error](err)
			if refused && o.json {
				ctl.PrintErrorJSON(cmd.OutOrStdout(), refusal)
			}
			// The appliance checks the flags' values, but they are still the command line's.
			if refused && refusal.Code == "bad_request" {
				return usageError{err}
			}
			return err
		},
	}
}

// ctlShow makes one call and prints its reply, as it came or for people.
func ctlShow[T any](o *ctlOptions, cmd *cobra.Command, client *ctl.Client, request ctl.Request, forPeople func(io.Writer, T)) error {
	reply, raw, err := ctl.Call[T](cmd.Context(), client, request)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(cmd.OutOrStdout())
	if o.json {
		_, _ = out.Write(raw) // Flush reports it
	} else {
		forPeople(out, reply)
	}
	return out.Flush()
}

// ctlQuery turns those of the named flags that were given into parameters.
func ctlQuery(cmd *cobra.Command, names ...string) url.Values {
	query := url.Values{}
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag != nil && flag.Changed {
			query.Set(strings.ReplaceAll(name, "-", "_"), flag.Value.String())
		}
	}
	return query
}

// ctlChoice adds a flag that completes to one of choices.
func ctlChoice(cmd *cobra.Command, name, usage string, choices ...string) {
	ctlFlag(cmd, name, usage+": "+strings.Join(choices, ", "), cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}

func ctlFlag(cmd *cobra.Command, name, usage string, complete cobra.CompletionFunc) {
	cmd.Flags().String(name, "", usage)
	_ = cmd.RegisterFlagCompletionFunc(name, complete) // it fails only for a flag that is not there
}

// completeFrom completes with names that the appliance gives.
func (o *ctlOptions) completeFrom(kind ctl.NameKind) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		return ctl.Names(cmd.Context(), o.where, kind, typed), cobra.ShellCompDirectiveNoFileComp
	}
}

func (o *ctlOptions) statusCommand() *cobra.Command {
	return o.command("status", "Show ports, lcores, pools, flow tables and totals", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		return ctlShow(o, cmd, client, ctl.Request{Method: "GET", Path: "status"}, ctl.PrintStatus)
	})
}

func (o *ctlOptions) topCommand() *cobra.Command {
	var interval time.Duration
	var count int
	cmd := o.command("top", "Watch rates by port, rule, app, top talker, drop reason, lcore and class", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		if interval < 100*time.Millisecond || count < 0 {
			return usagef("--interval must be at least 100ms, and --count not below 0")
		}
		ctx, stop := untilSignal(cmd)
		defer stop()
		return client.Top(ctx, cmd.OutOrStdout(), ctl.TopOptions{Interval: interval, Count: count, JSON: o.json, By: cmd.Flag("by").Value.String()})
	})
	ctlChoice(cmd, "by", "the `thing` to group top talkers by", ctl.Groupings()...)
	cmd.Flags().DurationVar(&interval, "interval", time.Second, "time between updates")
	cmd.Flags().IntVar(&count, "count", 0, "print this many updates and exit; 0 runs until stopped")
	return cmd
}

func (o *ctlOptions) fleetCommand() *cobra.Command {
	cmd := o.command("fleet", "Show which generation each node runs, or why it refused one", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		return ctlShow(o, cmd, client, ctl.Request{Method: "GET", Path: "fleet"}, ctl.PrintFleet)
	})
	forget := o.command("forget NODE", "Remove an offline node from the list", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		return ctlShow(o, cmd, client, ctl.Request{Method: "DELETE", Path: "fleet/nodes/" + url.PathEscape(args[0])}, func(io.Writer, api.Deleted) {})
	})
	forget.Args, forget.ValidArgsFunction = cobra.ExactArgs(1), o.completeFrom(ctl.OfflineNodes)
	cmd.AddCommand(forget)
	return cmd
}

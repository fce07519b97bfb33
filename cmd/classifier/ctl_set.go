package main

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"

	"github.com/spf13/cobra"

	"classifier/api"
	"classifier/internal/cli/ctl"
)

func (o *ctlOptions) setCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set",
		Short: "Load, change, list and test sets of addresses",
		Long: `Manage the sets of addresses that the ruleset names under "sets".

A change takes effect at once, on live flows too, and leaves the ruleset and its
counters alone. An address may also be a prefix or a first-last range.`,
		Example: `  classifier ctl set load feed drop.txt
  classifier ctl set add banned 192.0.2.9 --ttl 10m
  classifier ctl set test banned 192.0.2.9
  classifier ctl set list`,
		RunE: needsSubcommand,
	}
	load := o.command("load SET FILE", "Replace what came through the API with a feed, or with - for standard input", o.loadSet)
	load.Flags().Bool("allow-empty", false, "accept a feed that has no addresses, and so empty the set")

	add := o.command("add SET ADDRESS...", "Add addresses to a set", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		edit := api.SetEdit{Addresses: args[1:]}
		if flag := cmd.Flag("ttl"); flag.Changed {
			edit.TTL = new(flag.Value.String())
		}
		return o.editSet(cmd, client, "POST", args[0], edit)
	})
	add.Flags().Duration("ttl", 0, "remove them again after this `time`")
	remove := o.command("remove SET ADDRESS...", "Remove addresses from a set, or lift their bans", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		return o.editSet(cmd, client, "DELETE", args[0], api.SetEdit{Addresses: args[1:]})
	})
	empty := o.command("clear SET", "Remove all that came through the API, and lift all bans", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		return ctlShow(o, cmd, client, ctl.Request{Method: "DELETE", Path: ctl.SetPath(args[0])}, ctl.PrintSetChange)
	})

	list := o.command("list [SET]", "List the sets, or the elements of one", o.listSet)
	ctlChoice(list, "origin", "only elements of this `origin`", "ruleset", "api", "ban")
	list.Flags().Uint("limit", 0, "the most elements to list; 0 lists all")
	test := o.command("test SET ADDRESS", "Say whether an address is in a set, and exit with 1 if it is not", o.testSet)

	load.Args, test.Args, empty.Args, list.Args = cobra.ExactArgs(2), cobra.ExactArgs(2), cobra.ExactArgs(1), cobra.MaximumNArgs(1)
	add.Args, remove.Args = cobra.MinimumNArgs(2), cobra.MinimumNArgs(2)
	for _, sub := range []*cobra.Command{load, add, remove, empty, list, test} {
		sub.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			switch {
			case len(args) == 0:
				return o.completeFrom(ctl.Sets)(cmd, args, typed)
			case cmd == load:
				return nil, cobra.ShellCompDirectiveDefault
			}
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		cmd.AddCommand(sub)
	}
	return cmd
}

func (o *ctlOptions) loadSet(cmd *cobra.Command, client *ctl.Client, args []string) error {
	name, feed := "standard input", cmd.InOrStdin()
	if args[1] != "-" {
		file, err := os.Open(args[1])
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		if info, err := file.Stat(); err == nil && info.IsDir() {
			return fmt.Errorf("%s is a folder: name a file", args[1])
		}
		name, feed = args[1], file
	}
	request := ctl.Request{Method: "PUT", Path: ctl.SetPath(args[0]), Query: ctlQuery(cmd, "allow-empty"), Stream: feed}
	return ctl.InFeed(name, ctlShow(o, cmd, client, request, ctl.PrintSetChange))
}

func (o *ctlOptions) editSet(cmd *cobra.Command, client *ctl.Client, method, name string, edit api.SetEdit) error {
	body, err := json.Marshal(edit)
	if err != nil {
		return err
	}
	return ctlShow(o, cmd, client, ctl.Request{Method: method, Path: ctl.SetPath(name, "elements"), Body: body}, ctl.PrintSetChange)
}

func (o *ctlOptions) listSet(cmd *cobra.Command, client *ctl.Client, args []string) error {
	if len(args) == 0 {
		if len(ctlQuery(cmd, "origin", "limit")) > 0 {
			return usagef("--origin and --limit need the name of a set")
		}
		return ctlShow(o, cmd, client, ctl.Request{Method: "GET", Path: "sets"}, ctl.PrintSets)
	}
	limit, _ := cmd.Flags().GetUint("limit")
	more, err := client.ListSet(cmd.Context(), cmd.OutOrStdout(), args[0], ctlQuery(cmd, "origin"), int(limit), o.json)
	if more && err == nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "There are more: raise --limit, or leave it out.")
	}
	return err
}

func (o *ctlOptions) testSet(cmd *cobra.Command, client *ctl.Client, args []string) error {
	reply, raw, err := ctl.Call[api.SetTest](cmd.Context(), client, ctl.Request{Method: "GET", Path: ctl.SetPath(args[0], "test"), Query: url.Values{"address": args[1:]}})
	if err != nil {
		return err
	}
	if o.json {
		_, err = cmd.OutOrStdout().Write(raw)
	} else {
		ctl.PrintSetTest(cmd.OutOrStdout(), args[0], reply)
	}
	if err == nil && !reply.Member {
		return errReported
	}
	return err
}

package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"classifier/api"
	"classifier/internal/cli/ctl"
)

var ctlFlowFilters = []string{"class", "app", "server-name", "alpn", "rule", "address", "state", "src", "dst", "port", "src-port", "dst-port", "tube", "plus-token"}

func (o *ctlOptions) trafficCommands() []*cobra.Command {
	var limit uint
	flows := o.command("flows", "List live flows; with --json, one object a line", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		if o.json && !cmd.Flag("limit").Changed {
			limit = 0
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		more, err := client.ListFlows(cmd.Context(), out, ctlQuery(cmd, ctlFlowFilters...), int(limit), o.json)
		if err = cmp.Or(out.Flush(), err); err == nil && more {
			fmt.Fprintln(cmd.ErrOrStderr(), "There are more: add a filter, or use --limit 0 for all.")
		}
		return err
	})
	flows.Flags().UintVar(&limit, "limit", 100, "the most flows to list; 0, the default with --json, lists all")

	talkers := o.command("top", "List the heaviest flows or addresses", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		query := ctlQuery(cmd, append([]string{"by", "group", "limit"}, ctlFlowFilters...)...)
		return ctlShow(o, cmd, client, ctl.Request{Method: "GET", Path: "flows/top", Query: query}, ctl.PrintTalkers)
	})
	ctlChoice(talkers, "by", "the `measure`", "bytes", "packets", "flows")
	ctlChoice(talkers, "group", "the `thing` to rank", "flow", "src", "dst")
	talkers.Flags().Int("limit", 10, "how many to list")

	remove := o.command("delete [ID]", "End one flow, or all that match a filter", func(cmd *cobra.Command, client *ctl.Client, args []string) error {
		request := ctl.Request{Method: "DELETE", Path: "flows", Query: ctlQuery(cmd, append([]string{"all", "dry-run"}, ctlFlowFilters...)...)}
		if (len(args) > 0) == (len(request.Query) > 0) {
			return usagef("give a flow's ID alone, or a filter, or --all")
		}
		if len(args) > 0 {
			request.Path += "/" + url.PathEscape(args[0])
		}
		return ctlShow(o, cmd, client, request, ctl.PrintDeleted)
	})
	remove.Args = cobra.MaximumNArgs(1)
	remove.Flags().Bool("all", false, "end every flow")
	remove.Flags().Bool("dry-run", false, "only count them")

	for _, cmd := range []*cobra.Command{flows, talkers, remove} {
		o.packetFilters(cmd)
		ctlChoice(cmd, "state", "only this `state`", "unconfirmed", "confirmed", "closing")
		for name, usage := range map[string]string{
			"src": "only from this address or `prefix`", "dst": "only to this address or `prefix`",
			"port":     "only with this UDP port or `range` at either end",
			"src-port": "only from this UDP port or `range`", "dst-port": "only to this UDP port or `range`",
			"server-name": "only QUIC to this `name`, or with *. to any below it", "alpn": "only QUIC that offers this `protocol`",
			"tube": "only this SPUD tube, in `hex`", "plus-token": "only this PLUS association token, in `hex`",
		} {
			ctlFlag(cmd, name, usage, cobra.NoFileCompletions)
		}
	}
	flows.AddCommand(talkers, remove)
	return []*cobra.Command{flows, o.explainCommand(), o.captureCommand()}
}

func (o *ctlOptions) packetFilters(cmd *cobra.Command) {
	ctlFlag(cmd, "class", "only this `class`", o.completeFrom(ctl.Classes))
	ctlFlag(cmd, "app", "only this `app`", o.completeFrom(ctl.Apps))
	ctlFlag(cmd, "rule", "only what this `rule` decided", o.completeFrom(ctl.Rules))
	ctlFlag(cmd, "address", "only with this address or `prefix` at either end", cobra.NoFileCompletions)
}

func (o *ctlOptions) explainCommand() *cobra.Command {
	var vlan int
	cmd := o.command("explain", "Ask what would happen to a packet now, and why", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		given := func(name string) string { return cmd.Flag(name).Value.String() }
		q := api.Question{
			Port: given("port"), From: given("from"), Frame: given("frame"), Packet: given("packet"),
			Src: given("src"), Dst: given("dst"), Payload: given("payload"), Surplus: given("surplus"),
		}
		if cmd.Flag("vlan").Changed {
			q.VLAN = &vlan
		}
		body, err := json.Marshal(q)
		if err != nil {
			return err
		}
		return ctlShow(o, cmd, client, ctl.Request{Method: "POST", Path: "explain", Body: body}, ctl.PrintAnswer)
	})
	cmd.Example = `  classifier ctl explain --from inside --src 192.0.2.1:50000 --dst 198.51.100.7:1402 --payload "d80000d8 0011223344556677 40"
  classifier ctl explain --port wan --frame 02000000000202000000000108004500...`
	ctlFlag(cmd, "port", "the appliance's `port` that it comes in on", o.completeFrom(ctl.Ports))
	ctlChoice(cmd, "from", "or the `zone` that it comes from", "inside", "outside")
	for name, usage := range map[string]string{
		"src": "its source, as `address:port`", "dst": "its destination, as `address:port`",
		"payload": "its UDP payload, in `hex`", "surplus": "its UDP options, in `hex`",
		"frame": "or all of it in `hex`, from the Ethernet header", "packet": "or all of it in `hex`, from the IP header",
	} {
		ctlFlag(cmd, name, usage, cobra.NoFileCompletions)
	}
	cmd.Flags().IntVar(&vlan, "vlan", 0, "its VLAN `ID`")
	cmd.MarkFlagsOneRequired("src", "frame", "packet")
	return cmd
}

func (o *ctlOptions) captureCommand() *cobra.Command {
	var file string
	cmd := o.command("capture", "Stream packets as pcapng, with each verdict as a comment", func(cmd *cobra.Command, client *ctl.Client, _ []string) error {
		if file == "-" && term.IsTerminal(int(os.Stdout.Fd())) {
			return usagef("pcapng is not for a terminal: pipe it to `wireshark -k -i -` or `tshark -r -`, or give --write FILE")
		}
		create := func() (io.WriteCloser, error) {
			if file == "-" {
				return os.Stdout, nil
			}
			return os.OpenFile(file, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		}
		ctx, stop := untilSignal(cmd)
		defer stop()
		return client.Capture(ctx, ctlQuery(cmd, "class", "app", "rule", "address", "verdict", "count", "duration", "snaplen"), create, cmd.ErrOrStderr())
	})
	cmd.Example = `  classifier ctl capture --verdict drop | wireshark -k -i -
  classifier ctl capture --app unknown --count 100 -w unknown.pcapng`
	o.packetFilters(cmd)
	ctlChoice(cmd, "verdict", "only this `verdict`", "pass", "drop")
	cmd.Flags().Int("count", 10_000, "stop after this many packets")
	cmd.Flags().Duration("duration", time.Minute, "stop after this `time`, at most 1h")
	cmd.Flags().Int("snaplen", 65535, "keep this many `bytes` of each frame")
	cmd.Flags().StringVarP(&file, "write", "w", "-", "the `file` to write; - is standard output")
	return cmd
}

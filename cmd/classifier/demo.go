package main

import (
	"fmt"
	"io"
	"log/slog"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"classifier/dpdk"
	"classifier/internal/cli/demo"
)

func init() { commands = append(commands, newDemo) }

func newDemo() *cobra.Command {
	var serve bool
	var listen string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Send made-up traffic through the appliance, and show what it does",
		Long: `Send made-up traffic of all five protocols, some of it forged, through the real
appliance on net_pcap ports, and show what passed and what was dropped. It needs
no files, no root and no hugepages.

With --serve, traffic of every class keeps flowing, as fast as one CPU can take
it, and the page and the API are served until you press Ctrl-C.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !serve && cmd.Flags().Changed("listen") {
				return usagef("--listen goes with --serve")
			}
			ctx, stop := untilSignal(cmd)
			defer stop()
			out := cmd.OutOrStdout()
			if serve {
				return demo.Serve(ctx, listen, slog.New(slog.DiscardHandler), func(page string) {
					_, _ = fmt.Fprintf(out, "Traffic is flowing through the appliance. Open\n\n  %s\n\nCtrl-C stops it.\n", page)
				})
			}
			result, err := demo.Run(ctx)
			if err != nil || ctx.Err() != nil {
				return err
			}
			return printDemo(out, &result)
		},
	}
	cmd.Flags().BoolVar(&serve, "serve", false, "keep traffic flowing, and serve the page")
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:0", "the loopback `ADDR:PORT` of the page; port 0 takes a free one")
	return cmd
}

func printDemo(out io.Writer, r *demo.Result) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	printf := func(format string, args ...any) { _, _ = fmt.Fprintf(w, format, args...) }
	printf("%s\n%d frames went through the appliance, on DPDK %s and two net_pcap ports:\n\n", demo.Rules, len(r.Scenes), dpdk.Version())
	printf("FROM\tFRAME\tCLASS\tVERDICT\tWHY\n")
	passed := 0
	for _, s := range r.Scenes {
		from, verdict, why := "outside", "DROP", "rule "+s.Rule
		if s.Inside {
			from = "inside"
		}
		if s.Verdict == "pass" {
			verdict, passed = "pass", passed+1
		}
		if s.Rule == "default" {
			why = "no live flow, and no rule"
		}
		printf("%s\t%s\t%s\t%s\t%s\n", from, s.What, s.Class, verdict, why)
	}
	printf("\n%d passed and %d were dropped. The output captures hold %d of them byte for byte,\n", passed, len(r.Scenes)-passed, r.Unchanged)
	printf("and %d SPUD path declarations in which the appliance told the tube's ends its timer.\n", r.Declarations)
	printf("\nNext: `classifier demo --serve` shows it live, and `classifier classify FILE` reads a capture of yours.\n")
	return w.Flush()
}

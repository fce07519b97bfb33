package main

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"classifier/dpdk"
	"classifier/internal/cli/demo"
)

func init() { commands = append(commands, newDemo) }

// serveGuide takes the page's link, and the program's name as it was typed.
const serveGuide = `Traffic is flowing through the appliance. Open

  %[1]s

A flood is reaching the game server, 192.0.2.10. Find it among the page's top
talkers and ask there for a rule, or do the same in another terminal:

  export CLASSIFIER_URL='%[1]s'
  %[2]s ctl top                   # who is sending
  %[2]s ctl suggest               # a rule that stops the flood, and its cost
  %[2]s ctl suggest --apply 10m   # apply it for ten minutes

A suggestion needs a few seconds of normal traffic first. Ctrl-C stops the demo.
`

func newDemo() *cobra.Command {
	var serve bool
	var listen string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Send made-up traffic through the appliance, and show what it does",
		Long: `Send made-up traffic of all five protocols, some of it forged, through the real
appliance on net_pcap ports, and show what passed and what was dropped. It needs
no files, no root and no hugepages.

With --serve, traffic of every class and app keeps flowing, as fast as one CPU
can take it, and the page and the API are served until you press Ctrl-C. There
is a flood in that traffic, for you to find and stop.`,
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
					_, _ = fmt.Fprintf(out, serveGuide, page, os.Args[0])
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

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"classifier/capture"
	"classifier/internal/suggest"
	"classifier/internal/text"
)

func init() { commands = append(commands, newSuggest) }

func newSuggest() *cobra.Command {
	var baseline string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "suggest ATTACK --baseline NORMAL",
		Short: "Find the rules that stop a flood in a capture",
		Long: `Compare a capture of a flood with one of normal traffic, and print a ruleset that
drops the flood and passes the rest. The attack may have normal traffic in it too.

What the rules cost is measured on packets that were not used to find them. It is in
the ruleset's comments, and on standard error if the ruleset goes to a file or a pipe.
Where no rule separates the two captures, the ruleset has a limit instead.

A capture is pcap or pcapng, plain or compressed with gzip or zstd; - is standard input.`,
		Example: `  classifier suggest attack.pcap --baseline normal.pcap > rules.yaml
  tcpdump -c 100000 -w - | classifier suggest - --baseline normal.pcap`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch attack := args[0]; {
			case baseline == "":
				return usagef("suggest needs normal traffic to compare with: name a capture of it with --baseline")
			case attack == baseline:
				return usagef("the attack and the baseline are the same capture: name one with the flood, and one without")
			case (attack == "-" || baseline == "-") && isTerminalFile(os.Stdin):
				return usagef("standard input is a terminal: name a capture file, or pipe one in")
			}
			ctx, stop := untilSignal(cmd)
			defer stop()
			result, err := suggestFromFiles(ctx, args[0], baseline, cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			return printSuggestion(cmd.OutOrStdout(), cmd.ErrOrStderr(), result, asJSON)
		},
	}
	cmd.Flags().StringVar(&baseline, "baseline", "", "a capture `file` of normal traffic")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the rules, their costs and the ruleset as JSON")
	return cmd
}

func suggestFromFiles(ctx context.Context, attackPath, baselinePath string, stderr io.Writer) (*suggest.Result, error) {
	// The baseline goes first, so that a mistake in it shows before a live capture has run.
	baseline, err := readTraffic(ctx, baselinePath, stderr)
	if err != nil {
		return nil, err
	}
	attack, err := readTraffic(ctx, attackPath, stderr)
	if err != nil {
		return nil, err
	}
	return suggest.Find(ctx, attack, baseline)
}

func readTraffic(ctx context.Context, path string, stderr io.Writer) (suggest.Traffic, error) {
	in, err := capture.OpenContext(ctx, path)
	if err != nil {
		return suggest.Traffic{}, err
	}
	defer in.Close()
	traffic, err := suggest.Read(in)
	warnings := in.Warnings()
	if errors.Is(err, capture.ErrCutOff) {
		warnings, err = append(warnings, err.Error()), nil
	}
	for _, warning := range warnings {
		fmt.Fprintln(stderr, "warning:", text.Safe(warning))
	}
	return traffic, err
}

func printSuggestion(stdout, stderr io.Writer, result *suggest.Result, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(stdout).Encode(struct {
			*suggest.Result
			Ruleset string `json:"ruleset"`
		}{result, result.Ruleset()})
	}
	if !isTerminalFile(os.Stdout) {
		fmt.Fprintln(stderr, strings.Join(result.Summary(), "\n"))
	}
	_, err := io.WriteString(stdout, result.Ruleset())
	return err
}

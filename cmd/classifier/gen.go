package main

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"classifier/capture"
	"classifier/internal/text"
)

func init() { commands = append(commands, newGen) }

func newGen() *cobra.Command {
	var spec capture.Spec
	var mix, sizes string
	cmd := &cobra.Command{
		Use:   "gen OUTPUT",
		Short: "Write a capture of made-up traffic",
		Long: `Write a capture of made-up traffic with valid checksums. The same flags always give the same file.

OUTPUT is pcapng if its name ends in .pcapng, else pcap; a further .gz or .zst compresses it,
and - is standard output. Flows start from 192.0.2.0/24 and 2001:db8:1::/48.
A pcap file has microsecond timestamps, which pktgen needs, unless --rate calls for nanoseconds.

Kinds for --mix ("all" is every kind but the last three):
` + genKindList(capture.Kinds()) + `
Apps for --mix ("apps" is all of these). RTP has its name from each side's second packet on,
so give it --packets:
` + genKindList(capture.AppKinds()),
		Example: `  classifier gen mix.pcap
  classifier gen spud.pcap --mix spud --flows 4096
  classifier gen apps.pcap --mix all,apps --replies --packets 6000
  classifier gen big.pcapng.zst --mix quic=8,dns,stun --flows 100000 --packets 2000000 --sizes imix --ipv6 0.4 --replies --shuffle`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			frames, err := genFrames(&spec, mix, sizes)
			if err != nil {
				return usageError{err}
			}
			if args[0] == "-" && isTerminalFile(os.Stdout) {
				return usagef("will not write a capture to a terminal: name a file, or pipe it on")
			}
			return genWrite(args[0], spec, frames, cmd.ErrOrStderr())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&mix, "mix", "all", "kinds of traffic and their weights among the flows, such as spud=3,quic")
	flags.IntVar(&spec.Flows, "flows", 1000, "how many flows")
	flags.Uint64Var(&spec.Packets, "packets", 0, "how many frames (default one for each flow, or two with --replies)")
	flags.StringVar(&sizes, "sizes", "60", "frame sizes without the FCS: one, a list, or imix; a frame is larger if its headers need it")
	flags.Float64Var(&spec.IPv6, "ipv6", 0, "share of the flows that use IPv6, from 0 to 1")
	flags.BoolVar(&spec.Replies, "replies", false, "send in both directions, by turns")
	flags.BoolVar(&spec.Shuffle, "shuffle", false, "take the flows in random order, not round robin")
	flags.Float64Var(&spec.Rate, "rate", 1_000_000, "frames a second, for the timestamps")
	flags.Uint64Var(&spec.Seed, "seed", 0, "seed of identifiers, servers, sizes and order")
	return cmd
}

func genKindList(kinds []string) string {
	var b strings.Builder
	for line := range slices.Chunk(kinds, 8) {
		fmt.Fprintf(&b, "  %s\n", strings.Join(line, " "))
	}
	return b.String()
}

func genFrames(spec *capture.Spec, mix, sizes string) (frames iter.Seq[capture.Frame], err error) {
	if spec.Flows == 0 || spec.Rate == 0 { // which a Spec would take for its defaults
		return nil, usagef("--flows and --rate must be above 0")
	}
	if spec.Mix, err = capture.ParseMix(mix); err != nil {
		return nil, fmt.Errorf("--mix: %w", err)
	}
	if spec.Sizes, err = capture.ParseSizes(sizes); err != nil {
		return nil, fmt.Errorf("--sizes: %w", err)
	}
	return spec.Frames()
}

func genWrite(path string, spec capture.Spec, frames iter.Seq[capture.Frame], notes io.Writer) error {
	w, err := capture.CreateFromSpec(path, spec)
	if err != nil {
		return err
	}
	var count, size uint64
	for f := range frames {
		if err = w.Write(f); err != nil {
			break
		}
		count, size = count+1, size+uint64(f.Length)
	}
	if err := cmp.Or(err, w.Close()); err != nil {
		return err
	}
	if path != "-" {
		fmt.Fprintf(notes, "%s: %s frames, %s\n", text.Safe(path), text.Count(count), text.Bytes(size))
	}
	if slices.ContainsFunc(spec.Mix, func(s capture.Share) bool { return s.Kind == "umtp" && s.Weight > 0 }) {
		fmt.Fprintf(notes, "UMTP is told only where the ruleset has `bindings: [{port: %d, class: umtp}]`.\n", capture.UMTPPort)
	}
	if spec.Flows > capture.InsideFlows {
		fmt.Fprintf(notes, "IPv4 flows after the first %s start from 198.18.0.0/15.\n", text.Count(capture.InsideFlows))
	}
	return nil
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"classifier/capture"
	"classifier/internal/addrset"
	"classifier/internal/cli/replay"
	"classifier/internal/text"
	"classifier/ruleset"
)

func init() { commands = append(commands, newClassify) }

type classifyFlags struct {
	capture, ruleset string
	inside, sets     []string
	packets, json    bool
	passed, dropped  string
	top, maxFlows    int
}

func newClassify() *cobra.Command {
	var c classifyFlags
	cmd := &cobra.Command{
		Use:   "classify CAPTURE",
		Short: "Run a capture file through the engine",
		Long: `Run a capture through the appliance's own engine, on the capture's clock, and report the
classes, apps, verdicts, rules hit, top flows and names. For traffic whose app is unknown, it
gives the busiest ports and signatures for them. With no ruleset everything passes.

CAPTURE is pcap or pcapng, plain or compressed with gzip or zstd; - is standard input.`,
		Example: `  classifier classify traffic.pcapng
  classifier classify traffic.pcap.gz --ruleset rules.yaml --inside 192.0.2.0/24 --write-dropped dropped.pcap
  tcpdump -U -w - udp | classifier classify - --packets --json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c.capture = args[0]
			ctx, stop := untilSignal(cmd)
			defer stop()
			return c.run(ctx, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&c.ruleset, "ruleset", "", "filter by the ruleset in this `file`")
	flags.StringSliceVar(&c.inside, "inside", nil, "a `prefix` whose packets come from inside; may be repeated")
	flags.StringArrayVar(&c.sets, "set", nil, "fill one of the ruleset's sets from a feed, as `NAME=FILE`; may be repeated")
	flags.BoolVar(&c.packets, "packets", false, "print a line for each frame instead of the summary")
	flags.BoolVar(&c.json, "json", false, "print JSON")
	flags.StringVar(&c.passed, "write-passed", "", "write the passed frames to this capture `file`, or - for standard output")
	flags.StringVar(&c.dropped, "write-dropped", "", "write the dropped frames to this capture `file`, or - for standard output")
	flags.IntVar(&c.top, "top", 10, "how many flows and names the summary lists")
	flags.IntVar(&c.maxFlows, "max-flows", replay.DefaultMaxFlows, "how many flows can be live at once")
	return cmd
}

func isTerminalFile(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func (c *classifyFlags) writesStdout() bool { return c.passed == "-" || c.dropped == "-" }

func (c *classifyFlags) options() (opts replay.Options, err error) {
	switch {
	case c.top < 0 || c.top > replay.MaxTop:
		return opts, usagef("--top must be from 0 to %d", replay.MaxTop)
	case c.maxFlows < 1 || c.maxFlows > replay.MaxFlows:
		return opts, usagef("--max-flows must be from 1 to %s", text.Count(replay.MaxFlows))
	case c.capture == "-" && isTerminalFile(os.Stdin):
		return opts, usagef("standard input is a terminal: name a capture file, or pipe one in")
	case c.writesStdout() && (c.packets || c.passed == c.dropped):
		return opts, usagef("only one of --packets, --write-passed and --write-dropped can have standard output: name a file")
	case c.writesStdout() && isTerminalFile(os.Stdout):
		return opts, usagef("will not write a capture to a terminal: name a file, or pipe it on")
	}
	opts = replay.Options{MaxFlows: c.maxFlows, Top: c.top}
	for _, s := range c.inside {
		prefix, err := parseInsidePrefix(strings.TrimSpace(s))
		if err != nil {
			return opts, err
		}
		opts.Inside = append(opts.Inside, prefix)
	}
	if c.ruleset != "" {
		if opts.Rules, err = ruleset.Load(c.ruleset); err != nil {
			return opts, err
		}
	}
	opts.Sets, err = readSets(c.sets)
	return opts, err
}

// readSets reads the feeds of --set. Several files for one set add up.
func readSets(flags []string) (map[string]*addrset.List, error) {
	sets := map[string]*addrset.List{}
	for _, flag := range flags {
		name, path, _ := strings.Cut(flag, "=")
		if name == "" || path == "" {
			return nil, usagef("--set: %q is not NAME=FILE, as in feed=drop.txt", flag)
		}
		file, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("--set %s: %w", name, err)
		}
		list, err := addrset.ReadFeed(file)
		_ = file.Close()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		for element := range sets[name].All(0) {
			if err := list.Add(element); err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
		}
		sets[name] = list
	}
	return sets, nil
}

func parseInsidePrefix(s string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		return addr.Prefix(addr.BitLen())
	}
	prefix, err := netip.ParsePrefix(s)
	switch {
	case err != nil:
		return prefix, usagef("--inside: %q is not an address, or a prefix such as 192.0.2.0/24", s)
	case prefix != prefix.Masked():
		return prefix, usagef("--inside: %s has host bits set: write %s for the network, or %s for the host", s, prefix.Masked(), prefix.Addr())
	}
	return prefix, nil
}

func (c *classifyFlags) run(ctx context.Context, stdout, stderr io.Writer) error {
	opts, err := c.options()
	if err != nil {
		return err
	}
	if err := c.checkOutputs(); err != nil {
		return err
	}
	r, err := replay.New(opts)
	if err != nil {
		return err
	}
	in, err := capture.OpenContext(ctx, c.capture)
	if err != nil {
		return err
	}
	defer in.Close()

	summary, err := c.replay(r, in, stdout, stderr)
	if summary == nil {
		return err
	}
	summary.Warnings = append(summary.Warnings, in.ClockWarnings()...)
	if errors.Is(err, context.Canceled) {
		err = fmt.Errorf("%s: interrupted after frame %d", in.Name(), summary.Frames)
	}
	if c.writesStdout() {
		stdout = stderr
	}
	switch {
	case c.packets:
	case c.json:
		err = cmp.Or(err, summary.WriteJSON(stdout))
	default:
		err = cmp.Or(err, summary.WriteText(stdout))
	}
	for _, warning := range summary.Warnings {
		fmt.Fprintln(stderr, "warning:", text.Safe(warning))
	}
	return err
}

func (c *classifyFlags) replay(r *replay.Replay, in *capture.Reader, stdout, stderr io.Writer) (_ *replay.Summary, err error) {
	out := replay.Output{JSON: c.json}
	if c.packets {
		out.Lines = stdout
	}
	for _, file := range []struct {
		path   string
		writer **capture.Writer
	}{{c.passed, &out.Passed}, {c.dropped, &out.Dropped}} {
		if file.path == "" {
			continue
		}
		if *file.writer, err = capture.CreateFor(file.path, in); err != nil {
			return nil, err
		}
		defer func() { err = cmp.Or(err, (*file.writer).Close()) }()
	}
	if isTerminalFile(os.Stderr) && os.Getenv("TERM") != "dumb" && c.linesStayOffTerminal() {
		bar := replay.NewBar(stderr, time.Now())
		defer bar.Clear()
		out.Progress = func(frames uint64) {
			read, size := in.Progress()
			bar.Update(time.Now(), frames, read, size)
		}
	}
	return r.Run(in, out)
}

// linesStayOffTerminal is false for a pipe too, whose reader may print or page.
func (c *classifyFlags) linesStayOffTerminal() bool {
	if !c.packets && !c.writesStdout() {
		return true
	}
	info, err := os.Stdout.Stat()
	return err == nil && info.Mode().IsRegular()
}

// checkOutputs refuses to write over a file that this run uses, by any name.
func (c *classifyFlags) checkOutputs() error {
	input := c.capture
	if input == "-" {
		input = "/dev/stdin"
	}
	type clash struct{ flag, path, other, is string }
	clashes := []clash{
		{"--write-passed", c.passed, input, "the capture being read"},
		{"--write-dropped", c.dropped, input, "the capture being read"},
		{"--write-passed", c.passed, c.ruleset, "the ruleset"},
		{"--write-dropped", c.dropped, c.ruleset, "the ruleset"},
		{"--write-dropped", c.dropped, c.passed, "also --write-passed"},
	}
	for _, set := range c.sets {
		_, feed, _ := strings.Cut(set, "=")
		clashes = append(clashes, clash{"--write-passed", c.passed, feed, "a feed"}, clash{"--write-dropped", c.dropped, feed, "a feed"})
	}
	for _, clash := range clashes {
		if clash.path != "" && clash.path != "-" && clash.other != "" && sameOutputFile(clash.path, clash.other) {
			return usagef("%s: %s is %s: name another file", clash.flag, clash.path, clash.is)
		}
	}
	return nil
}

// sameOutputFile reports whether two paths are, or would be made as, one regular file.
func sameOutputFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA == nil || errB == nil {
		return errA == nil && errB == nil && infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
	}
	dirA, errA := os.Stat(filepath.Dir(a))
	dirB, errB := os.Stat(filepath.Dir(b))
	return errA == nil && errB == nil && os.SameFile(dirA, dirB) && filepath.Base(a) == filepath.Base(b)
}

// Bench measures the appliance beside its peers, and holds it to its targets.
// docs/load-testing.md has the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// The contenders.
const (
	ours     = "classifier"
	testpmd  = "testpmd"
	ovs      = "ovs"
	baseline = "baseline"
	// machine is a loop that only reads the clock.
	machine = "machine"
)

var allContenders = []string{ours, testpmd, ovs, baseline, machine}

type options struct {
	rows, contenders []string
	runs             int
	window, soak     time.Duration
	binary, against  string
	out              string
	hugepages        bool
	strict           bool
}

func main() {
	opts, err := parseFlags(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		os.Exit(2)
	}
	// With SIGPIPE too, so that the hugepages go back even under `| head`.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err = run(ctx, opts, os.Stdout)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// parseFlags reports its errors itself.
func parseFlags(args []string, stderr io.Writer) (options, error) {
	o := options{contenders: allContenders}
	for _, r := range rows {
		o.rows = append(o.rows, r.name)
	}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(stderr)
	choose := func(name string, list *[]string) {
		all := *list
		flags.Func(name, "a comma-separated `list` from "+strings.Join(all, ", ")+" (default all)", func(given string) error {
			*list = strings.Split(given, ",")
			if i := slices.IndexFunc(*list, func(s string) bool { return !slices.Contains(all, s) }); i >= 0 {
				return fmt.Errorf("%q is not among %s", (*list)[i], strings.Join(all, ", "))
			}
			return nil
		})
	}
	choose("rows", &o.rows)
	choose("contenders", &o.contenders)
	flags.IntVar(&o.runs, "runs", 5, "runs of each contender")
	seconds := flags.Float64("seconds", 2, "the measured time of a run")
	soak := flags.Float64("soak", 60, "the seconds for which the card row runs each contender, once")
	flags.StringVar(&o.binary, "binary", "bin/classifier", "the classifier to measure")
	flags.StringVar(&o.against, "against", "", "a second classifier, than which the first may be 3% slower")
	flags.StringVar(&o.out, "out", "bench/results", "the folder for results.json and chart.svg")
	flags.BoolVar(&o.hugepages, "hugepages", true, "use hugepages where they can be had")
	flags.BoolVar(&o.strict, "strict", false, "exit with 1 if a target is missed")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 || o.runs < 1 || !(*seconds >= 0.1 && *seconds <= 120) || !(*soak >= 1 && *soak <= 500) {
		err := errors.New("give only flags, with --runs from 1, --seconds from 0.1 to 120 and --soak from 1 to 500")
		fmt.Fprintln(stderr, err)
		return o, err
	}
	o.window, o.soak = time.Duration(*seconds*float64(time.Second)), time.Duration(*soak*float64(time.Second))
	return o, nil
}

func run(ctx context.Context, opts options, out io.Writer) (err error) {
	s, err := newSession(opts)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	r := report{Version: 1, Started: time.Now().UTC(), Runs: opts.runs, Seconds: opts.window.Seconds(), Machine: describeMachine(opts, s.cpus)}
	r.printHead(out)
	for _, row := range rows {
		if !slices.Contains(opts.rows, row.name) {
			continue
		}
		fmt.Fprintf(out, "\n%s: %s\n", row.name, row.title)
		began := time.Now()
		result := s.runRow(ctx, row)
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		result.print(out)
		fmt.Fprintf(out, "  The row took %s.\n", time.Since(began).Round(time.Second))
		r.Rows = append(r.Rows, result)
		if err := r.save(opts.out); err != nil {
			return err
		}
	}
	r.printTargets(out)
	fmt.Fprintf(out, "\nWrote results.json and chart.svg in %s, after %s.\n", opts.out, time.Since(r.Started).Round(time.Second))
	return r.verdict(opts.strict)
}

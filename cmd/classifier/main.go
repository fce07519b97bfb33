// Command classifier tells what protocol each UDP datagram carries and filters
// it by a ruleset, on DPDK ports or on capture files.
//
// This package holds flags, wiring and printing, with a file for each command.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"classifier/internal/text"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// commands holds a constructor for each command. A command's file adds its own.
var commands []func() *cobra.Command

// usageError is a mistake in the command line that only the command can see.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// errReported fails a command that has already said what went wrong.
var errReported = errors.New("already reported")

func main() {
	if os.Getenv("GOGC") == "" {
		limitHeapGrowth()
	}
	os.Exit(execute())
}

func execute() int {
	root := newRoot()
	started := false
	noteStart(root, &started)
	cmd, err := root.ExecuteC()
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errReported):
		return exitFailure
	}
	fmt.Fprintln(os.Stderr, text.Lines(err.Error()))
	if started && !errors.As(err, new(usageError)) {
		return exitFailure
	}
	fmt.Fprintf(os.Stderr, "See '%s --help'.\n", cmd.CommandPath())
	return exitUsage
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "classifier",
		Short:         "Classify and filter UDP by what its bytes say",
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE:          needsSubcommand,
	}
	for _, command := range commands {
		root.AddCommand(command())
	}
	return root
}

// needsSubcommand is the RunE of a command that only groups others.
func needsSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("unknown command %q for %q", args[0], cmd.CommandPath())
	}
	fmt.Fprint(cmd.ErrOrStderr(), cmd.UsageString(), "\n")
	return usagef("%s needs a command", cmd.CommandPath())
}

// noteStart sets started once a command's own code runs. Any error before
// that is cobra refusing the command line.
func noteStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		noteStart(sub, started)
	}
}

// untilSignal returns a context that SIGINT or SIGTERM ends. A second signal
// ends the process, in case the clean stop hangs.
func untilSignal(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

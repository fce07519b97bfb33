package main

import (
	"io"
	"log/slog"
	"sync"

	"github.com/spf13/cobra"

	"classifier/internal/appliance"
	"classifier/internal/config"
)

func init() { commands = append(commands, newRun) }

func newRun() *cobra.Command {
	var file string
	var exitOnEOF bool
	cmd := &cobra.Command{
		Use:   "run --config FILE",
		Short: "Run the appliance on DPDK ports",
		Long: `Run the appliance: poll the configuration's ports, and filter them by its ruleset.

SIGINT and SIGTERM stop it cleanly. SIGHUP reloads the ruleset file, the tokens and
the certificate; an edit to the configuration needs a restart. The log goes to
standard error.`,
		Example: "  classifier run --config /etc/classifier/classifier.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if file == "" {
				return usagef("run needs --config FILE")
			}
			ctx, stop := untilSignal(cmd)
			defer stop()
			cfg, err := config.Load(file)
			if err != nil {
				return err
			}
			log := &startLog{out: cmd.ErrOrStderr()}
			slog.SetDefault(slog.New(slog.NewTextHandler(log, nil)))
			_, err = appliance.Run(ctx, cfg, appliance.Options{
				Log: slog.Default(), ExitOnEOF: exitOnEOF, Started: func(string) { log.release() },
			})
			return err
		},
	}
	cmd.Flags().StringVarP(&file, "config", "c", "", "the configuration `FILE`")
	cmd.Flags().BoolVar(&exitOnEOF, "exit-on-eof", false, "stop once every capture has been read")
	_ = cmd.MarkFlagFilename("config", "yaml", "yml", "json")
	return cmd
}

// startLog holds the log back until the appliance has started, so that a start
// that fails says one thing: why.
type startLog struct {
	mu       sync.Mutex
	out      io.Writer
	held     []byte
	released bool
}

func (l *startLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.released {
		return l.out.Write(p)
	}
	l.held = append(l.held, p...)
	return len(p), nil
}

func (l *startLog) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, _ = l.out.Write(l.held)
	l.held, l.released = nil, true
}

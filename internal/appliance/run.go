// Package appliance wires one run together, from its start to a clean stop. It
// starts and stops the lcores, the API and the packages under internal/control
// in the right order, and does none of their work.
package appliance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"classifier/dataplane"
	"classifier/internal/config"
	"classifier/internal/control/ipfix"
	"classifier/internal/systemd"
	"classifier/lcore"
)

// Options are what the command line adds to a configuration.
type Options struct {
	Log       *slog.Logger
	ExitOnEOF bool
	// Started is called once the lcores poll and the API answers, with the
	// link that opens the page signed in.
	Started func(page string)
	Observe func(*dataplane.Captured)
}

// Run runs the appliance until ctx ends, and returns its final counts. A
// process can do so only once.
func Run(ctx context.Context, cfg *config.Config, opts Options) (dataplane.Status, error) {
	if opts.ExitOnEOF && !slices.ContainsFunc(cfg.Ports, lcore.Ends) {
		return dataplane.Status{}, fmt.Errorf("%s: --exit-on-eof needs a port that reads a capture once: give one rx_pcap, without infinite_rx", cfg.File)
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not stop the traffic

	ctl, err := openControl(cfg, opts.Log)
	if err != nil {
		return dataplane.Status{}, err
	}
	defer ctl.Close()
	for _, warning := range cfg.Warnings(ctl.Rules()) {
		opts.Log.Warn(warning.Message, "file", warning.File, "line", warning.Line)
	}
	options := lcore.Options{Log: opts.Log, Observe: opts.Observe, Sets: ctl.sets.Registry()}
	if cfg.IPFIX != nil {
		exporter, err := ipfix.Dial(*cfg.IPFIX)
		if err != nil {
			return dataplane.Status{}, err
		}
		defer exporter.Close()
		options.Export = exporter
	}
	appliance, err := lcore.Open(cfg, ctl.Rules(), options)
	if err != nil {
		return dataplane.Status{}, err
	}
	restoreFlows(appliance, cfg, opts.Log)
	if err := appliance.Start(); err != nil {
		appliance.Close()
		return dataplane.Status{}, err
	}
	stopJournal := journalFlows(appliance, cfg, opts.Log)
	ctl.Start(appliance)
	serve(ctx, appliance, ctl, hangups, opts)

	systemd.Stopping()
	ctl.StopServing()
	stopJournal()
	status, err := appliance.Stop()
	if err != nil {
		return status, err
	}
	saved, err := saveFlows(appliance, cfg, opts.Log)
	appliance.ExportRest(saved)
	logAccount(opts.Log, &status, appliance.Close())
	return status, errors.Join(err, lcore.CheckOutputs(cfg, &status))
}

func serve(ctx context.Context, appliance *lcore.Appliance, ctl *control, hangups <-chan os.Signal, opts Options) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	systemd.Ready()
	go systemd.Watchdog(ctx, appliance.Polling)
	opts.Log.Info("running", "api", cmp.Or(ctl.URL(), "off"))
	opts.Started(ctl.PageURL())
	var exhausted <-chan struct{}
	if opts.ExitOnEOF {
		exhausted = appliance.Exhausted()
	}
	for {
		select {
		case <-hangups:
			ctl.Reload()
		case <-exhausted:
			return
		case <-ctx.Done():
			return
		}
	}
}

// logAccount says where every frame went: received + generated = transmitted + dropped.
func logAccount(log *slog.Logger, s *dataplane.Status, missing int) {
	var received, generated, transmitted, dropped uint64
	for _, p := range s.Ports {
		received, transmitted = received+p.Rx.Packets, transmitted+p.Tx.Packets
	}
	for _, n := range s.Counters.Generated {
		generated += n
	}
	var reasons []any
	for _, reason := range slices.Sorted(maps.Keys(s.Counters.Drops)) {
		if n := s.Counters.Drops[reason]; n > 0 {
			dropped, reasons = dropped+n, append(reasons, reason, n)
		}
	}
	log.Info("stopped", "received", received, "generated", generated, "transmitted", transmitted, "dropped", dropped,
		slog.Group("dropped", reasons...), "mbufs_in_use", missing)
}

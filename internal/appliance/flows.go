package appliance

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"classifier/dataplane"
	"classifier/internal/config"
	"classifier/internal/control/journal"
	"classifier/internal/control/state"
	"classifier/lcore"
)

const (
	flowFile = "flows"
	// setAside is added to the name of a flow file that cannot be read.
	setAside = ".unreadable"
)

// restoreFlows never stops a start: without its flows the appliance still works.
func restoreFlows(appliance *lcore.Appliance, cfg *config.Config, log *slog.Logger) {
	if cfg.StateDir == "" {
		return
	}
	path := filepath.Join(cfg.StateDir, flowFile)
	done, err := readFlows(appliance, path)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return
	case err != nil && done == dataplane.Restored{}:
		log.Warn("the saved flows cannot be restored, and are set aside", "why", err, "file", path+setAside)
		if err := os.Rename(path, path+setAside); err != nil {
			log.Warn("cannot set the flow file aside", "error", err)
		}
		return
	case err != nil:
		log.Warn("only some of the saved flows can be restored", "why", err, "file", path)
	}
	log.Info("flows restored", "flows", done.Live, "expired", done.Expired, "no_room", done.NoRoom)
}

// journalFlows keeps the flow file up to date, for a crash, until stop is called.
func journalFlows(appliance *lcore.Appliance, cfg *config.Config, log *slog.Logger) (stop func()) {
	if cfg.StateDir == "" {
		return func() {}
	}
	keeper := journal.New(filepath.Join(cfg.StateDir, flowFile), appliance, len(cfg.Lcores), log)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { keeper.Run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

func readFlows(appliance *lcore.Appliance, path string) (dataplane.Restored, error) {
	info, err := os.Stat(path)
	if err != nil {
		return dataplane.Restored{}, err
	}
	if !info.Mode().IsRegular() {
		return dataplane.Restored{}, errors.New("it is not a flow file")
	}
	file, err := os.Open(path)
	if err != nil {
		return dataplane.Restored{}, err
	}
	defer func() { _ = file.Close() }()
	return appliance.RestoreFlows(io.NewSectionReader(file, 0, info.Size()))
}

func saveFlows(appliance *lcore.Appliance, cfg *config.Config, log *slog.Logger) (saved bool, err error) {
	if cfg.StateDir == "" {
		return false, nil
	}
	var flows int
	path := filepath.Join(cfg.StateDir, flowFile)
	write := func(w io.Writer) (err error) {
		flows, err = appliance.SaveFlows(w)
		return err
	}
	// The journal may have the room that is needed. It must go in any case, since flows that are
	// not saved are exported as ended.
	if err = state.WriteAtomic(path, write); err != nil && os.Remove(path) == nil {
		err = state.WriteAtomic(path, write)
	}
	if err != nil {
		return false, fmt.Errorf("the flows were not saved, so the next start has none (%w): make room in %s", err, cfg.StateDir)
	}
	log.Info("flows saved", "flows", flows)
	return true, nil
}

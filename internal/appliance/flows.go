package appliance

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"classifier/dataplane"
	"classifier/internal/config"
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
	case err != nil:
		log.Warn("the saved flows cannot be restored, and are set aside", "why", err, "file", path+setAside)
		if err := os.Rename(path, path+setAside); err != nil {
			log.Warn("cannot set the flow file aside", "error", err)
		}
	default:
		log.Info("flows restored", "flows", done.Live, "expired", done.Expired, "no_room", done.NoRoom)
	}
}

// forgetFlows removes the flow file once traffic runs. After a crash, it would
// bring back flows that have since been closed.
func forgetFlows(cfg *config.Config, log *slog.Logger) {
	if cfg.StateDir == "" {
		return
	}
	if err := os.Remove(filepath.Join(cfg.StateDir, flowFile)); err != nil && !errors.Is(err, os.ErrNotExist) {
		log.Warn("cannot remove the flow file", "error", err)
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
	err = state.WriteAtomic(filepath.Join(cfg.StateDir, flowFile), func(w io.Writer) (err error) {
		flows, err = appliance.SaveFlows(w)
		return err
	})
	if err != nil {
		return false, fmt.Errorf("the flows were not saved, so the next start has none (%w): make room in %s", err, cfg.StateDir)
	}
	log.Info("flows saved", "flows", flows)
	return true, nil
}

// Package systemd tells the service manager how the process is doing. Outside
// a unit of Type=notify it does nothing.
package systemd

import (
	"context"
	"log/slog"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Ready says that start-up is over, so units ordered after this one may start.
func Ready() { notify(daemon.SdNotifyReady) }

// Stopping says that a clean stop has begun.
func Stopping() { notify(daemon.SdNotifyStopping) }

// Watchdog feeds the unit's watchdog whenever healthy returns nil, until ctx
// ends. It returns at once if the unit has no WatchdogSec.
func Watchdog(ctx context.Context, healthy func() error) {
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		slog.Warn("cannot feed the systemd watchdog", "error", err)
	}
	if timeout <= 0 {
		return
	}
	// Four turns to a timeout, so that one bad reading does not end the process.
	turn := time.NewTicker(timeout / 4)
	defer turn.Stop()
	for {
		if err := healthy(); err != nil {
			slog.Warn("unhealthy: not feeding the systemd watchdog", "error", err)
		} else {
			notify(daemon.SdNotifyWatchdog)
		}
		select {
		case <-ctx.Done():
			return
		case <-turn.C:
		}
	}
}

func notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		slog.Warn("cannot notify systemd", "state", state, "error", err)
	}
}

package systemd

import (
	"context"
	"errors"
	"net"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

// heard returns what a stand-in for systemd is told between Ready and Stopping, both included.
func heard(t *testing.T, during func()) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "n")
	conn, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_PID", "")
	go func() {
		Ready()
		during()
		Stopping()
	}()
	if err := conn.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	var states []string
	for buf := make([]byte, 64); !slices.Contains(states, "STOPPING=1"); {
		n, _, err := conn.ReadFrom(buf)
		if err != nil {
			t.Fatalf("after %q: %v", states, err)
		}
		states = append(states, string(buf[:n]))
	}
	return states
}

func TestWatchdogIsFedOnlyWhileHealthy(t *testing.T) {
	t.Setenv("WATCHDOG_USEC", "4000")
	ctx, cancel := context.WithCancel(t.Context())
	stuck := errors.New("stuck")
	health := []error{nil, stuck, stuck, nil}
	got := heard(t, func() {
		Watchdog(ctx, func() (err error) {
			if len(health) == 0 {
				cancel()
				return stuck
			}
			err, health = health[0], health[1:]
			return err
		})
	})
	if want := []string{"READY=1", "WATCHDOG=1", "WATCHDOG=1", "STOPPING=1"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWatchdogReturnsWhenTheUnitHasNone(t *testing.T) {
	t.Setenv("WATCHDOG_USEC", "")
	got := heard(t, func() { Watchdog(t.Context(), func() error { return nil }) })
	if want := []string{"READY=1", "STOPPING=1"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

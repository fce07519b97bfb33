// Package nfcapdtest runs a real nfcapd on loopback and reads what it stored
// with nfdump. Only tests may import it.
package nfcapdtest

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"classifier/internal/testtool"
)

// Collector is a running nfcapd.
type Collector struct {
	Address string // host:port

	t    testing.TB
	port int
	dir  string
	cmd  *exec.Cmd
	log  bytes.Buffer
}

// Totals is what nfdump adds up.
type Totals struct{ Records, Packets, Bytes uint64 }

// Start returns once the collector listens.
func Start(t testing.TB) *Collector {
	t.Helper()
	nfcapd := testtool.Need(t, "nfcapd")
	free, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	c := &Collector{Address: free.LocalAddr().String(), t: t, port: free.LocalAddr().(*net.UDPAddr).Port, dir: t.TempDir()}
	free.Close()
	// The large buffer rides out the pauses of a loaded machine.
	c.cmd = exec.CommandContext(t.Context(), nfcapd, "-b", "127.0.0.1", "-p", strconv.Itoa(c.port), "-w", c.dir, "-B", "4194304")
	c.cmd.Stdout, c.cmd.Stderr = &c.log, &c.log
	if err := c.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.cmd.Wait() })
	c.waitIdle()
	return c
}

// waitIdle waits until the collector's socket exists and has nothing unread.
func (c *Collector) waitIdle() {
	c.t.Helper()
	port := fmt.Sprintf(":%04X", c.port)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		table, err := os.ReadFile("/proc/net/udp")
		if err != nil {
			c.t.Fatal(err)
		}
		for line := range strings.Lines(string(table)) {
			if f := strings.Fields(line); strings.HasSuffix(f[1], port) && strings.HasSuffix(f[4], ":00000000") {
				return
			}
		}
	}
	c.t.Fatalf("nfcapd is not reading from %s", c.Address)
}

// Stop ends the collector once it has read all that was sent, and returns what it stored.
func (c *Collector) Stop() Totals {
	c.t.Helper()
	c.waitIdle()
	exited := make(chan error, 1)
	go func() { exited <- c.cmd.Wait() }()
	// nfcapd misses a signal that comes just before it blocks in a read.
	for running := true; running; {
		_ = c.cmd.Process.Signal(syscall.SIGTERM)
		select {
		case err := <-exited:
			if err != nil {
				c.t.Fatalf("nfcapd: %v\n%s", err, &c.log)
			}
			running = false
		case <-time.After(2 * time.Second):
		}
	}
	stats := map[string]uint64{}
	for _, line := range c.Dump("-I") {
		name, value, _ := strings.Cut(line, ": ")
		stats[name], _ = strconv.ParseUint(value, 10, 64)
	}
	if n := stats["Sequence failures"]; n > 0 {
		c.t.Errorf("nfcapd saw %d gaps in the sequence numbers", n)
	}
	return Totals{stats["Flows"], stats["Packets"], stats["Bytes"]}
}

// Dump runs nfdump on what a stopped collector stored, and returns its lines with spaces squeezed.
func (c *Collector) Dump(args ...string) []string {
	c.t.Helper()
	cmd := exec.Command(testtool.Need(c.t, "nfdump"), append([]string{"-R", c.dir, "-q", "-N", "-6"}, args...)...)
	cmd.Env = append(os.Environ(), "TZ=UTC")
	out, err := cmd.CombinedOutput()
	if err != nil {
		c.t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
	var lines []string
	for line := range strings.Lines(string(out)) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	return lines
}

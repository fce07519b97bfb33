package apitest

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"classifier/api"
	"classifier/internal/config"
	"classifier/internal/control/rollout"
	"classifier/internal/control/sets"
	"classifier/internal/control/state"
	"classifier/internal/control/traffic"
	"classifier/ruleset"
)

// The tokens of a Server.
const (
	Token     = "the-full-token-of-a-test"
	ReadToken = "the-read-only-token-of-a-test"
)

// Hostile is text that must never act as markup or as a terminal's commands,
// and HostileYAML is it as a YAML or JSON string.
const (
	Hostile     = "<img src=x onerror=alert(1)>\x1b[2J\u009b31m\u202e\"\\"
	HostileYAML = `"<img src=x onerror=alert(1)>\u001b[2J\u009b31m\u202e\"\\"`
)

// Harmless fails the test if output has one of Hostile's controls, or has lost
// the rest of it.
func Harmless(t testing.TB, what, output string) {
	t.Helper()
	if strings.ContainsAny(output, "\x1b\u009b\u202e") || !strings.Contains(output, "img src=x onerror") {
		t.Errorf("%s does not show hostile text as text: %.2000q", what, output)
	}
}

// Rules returns a ruleset that passes one port. Each port gives another.
func Rules(port int) string {
	return fmt.Sprintf("version: 1\ndefault: drop\nrules:\n  - {name: outbound, match: {dst_port: %d}, action: pass}\n", port)
}

// Log collects log lines.
type Log struct {
	mu    sync.Mutex
	lines strings.Builder
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lines.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lines.String()
}

// Logger returns a logger that writes to l.
func (l *Log) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

// Has fails the test unless the log has the words.
func (l *Log) Has(t testing.TB, words string) {
	t.Helper()
	if !strings.Contains(l.String(), words) {
		t.Errorf("the log does not say %q:\n%s", words, l)
	}
}

// Server is an API on loopback, and a client of it with the full token.
type Server struct {
	Client
	Appliance *Appliance
	Log       *Log
	File      string // the ruleset file
}

// Serve starts a server with the ruleset and no state folder. Fleet may be nil.
func Serve(t testing.TB, rules string, fleet api.Fleet) *Server {
	t.Helper()
	return serve(t, rules, fleet, nil)
}

// ServeSampled is Serve with top talkers and a baseline, from the source.
func ServeSampled(t testing.TB, rules string, fleet api.Fleet, source traffic.Source) *Server {
	t.Helper()
	monitor := traffic.New(&config.Config{API: new(config.API), Baseline: &config.Baseline{Packets: 50_000, Keep: time.Hour}})
	monitor.Start(source)
	t.Cleanup(monitor.Close)
	return serve(t, rules, fleet, monitor)
}

func serve(t testing.TB, rules string, fleet api.Fleet, monitor *traffic.Monitor) *Server {
	t.Helper()
	s := &Server{Log: new(Log), File: filepath.Join(t.TempDir(), "rules.yaml")}
	Write(t, s.File, rules)
	folder, err := state.Open("")
	Must(t, err)
	rulesets, err := rollout.Open(s.File, folder, nil, s.Log.Logger())
	Must(t, err)
	s.Appliance = NewAppliance(rulesets.Running().Rules)
	rulesets.Start(s.Appliance)
	store, err := sets.Open(sets.Options{Rules: func() *ruleset.Set { return rulesets.Running().Rules }, Log: s.Log.Logger()})
	Must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	server := api.New(api.Options{
		Appliance: s.Appliance, Rulesets: rulesets, Sets: store, Fleet: fleet, Traffic: monitor,
		Log: s.Log.Logger(), Tokens: api.Tokens{Full: Token, ReadOnly: ReadToken},
	})
	go server.Serve(listener, nil)
	t.Cleanup(func() {
		server.Close()
		rulesets.Close()
	})
	s.Client = Client{T: t, URL: "http://" + listener.Addr().String(), Token: Token}
	return s
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Write writes a file.
func Write(t testing.TB, path, content string) {
	t.Helper()
	Must(t, os.WriteFile(path, []byte(content), 0o600))
}

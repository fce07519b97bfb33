// Package e2e drives the real binary, on real DPDK.
package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/wire"
)

// patience bounds every wait. It is long so that a loaded machine fails nothing.
const patience = 90 * time.Second

// binary is the classifier that TestMain builds. Any user may run it.
var binary string

func TestMain(m *testing.M) {
	os.Exit(func() int {
		dir, err := os.MkdirTemp("", "classifier-e2e")
		if err == nil {
			defer func() { _ = os.RemoveAll(dir) }()
			binary, err = filepath.Join(dir, "classifier"), os.Chmod(dir, 0o755)
		}
		if err == nil {
			build := exec.Command("go", "build", "-trimpath", "-ldflags=-w", "-o", binary, "classifier/cmd/classifier")
			build.Stderr = os.Stderr
			err = build.Run()
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "cannot build the binary:", err)
			return 1
		}
		return m.Run()
	}())
}

// Rulesets and settings that many tests share.
const (
	passAll  = "version: 1\ndefault: pass\nspud: {inactivity_timer: false}\n"
	firewall = `version: 1
default: drop
rules:
  - {name: replies, match: {state: established}, action: pass}
  - {name: outbound, match: {from: inside}, action: pass}
`
	// small makes a configuration quick to start, whatever the machine has.
	small = "ruleset: rules.yaml\nhugepages: off\nmax_flows: 10000\n"
	// served adds a state folder, and the API on a free port.
	served = "state_dir: state\napi: {listen: \"127.0.0.1:0\"}\n"
)

// folder makes a scratch folder with files in it, given as name and content by turns.
func folder(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		must(t, os.WriteFile(filepath.Join(dir, files[i]), []byte(files[i+1]), 0o644))
	}
	return dir
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits for a condition.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// classifier runs a command to its end in a folder.
func classifier(t *testing.T, dir string, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var out, errs strings.Builder
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &errs
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

// replay runs the folder's config.yaml until its captures end, and returns the log.
func replay(t *testing.T, dir string) string {
	t.Helper()
	_, log, status := classifier(t, dir, "run", "--config", "config.yaml", "--exit-on-eof")
	if status != 0 {
		t.Fatalf("exit status %d:\n%s", status, log)
	}
	checkAccount(t, log)
	return log
}

// logged returns the number that follows the last "key=" in a log, or 0.
func logged(log, key string) uint64 {
	matches := regexp.MustCompile(` `+regexp.QuoteMeta(key)+`=(\d+)`).FindAllStringSubmatch(log, -1)
	if matches == nil {
		return 0
	}
	n, _ := strconv.ParseUint(matches[len(matches)-1][1], 10, 64)
	return n
}

// checkAccount holds a finished run to its books: every frame and mbuf is accounted for.
func checkAccount(t *testing.T, log string) {
	t.Helper()
	if !strings.Contains(log, "mbufs_in_use=0") ||
		logged(log, "received")+logged(log, "generated") != logged(log, "transmitted")+logged(log, "dropped") {
		t.Fatalf("the account does not balance:\n%s", log)
	}
}

// appliance is a running `classifier run`.
type appliance struct {
	t          *testing.T
	cmd        *exec.Cmd
	done       chan struct{}
	url, token string
	transport  http.RoundTripper // nil unless the API is in a namespace

	mu  sync.Mutex
	out bytes.Buffer
}

// start runs the folder's config.yaml, and returns once the lcores poll.
func start(t *testing.T, dir string) *appliance {
	t.Helper()
	return startCommand(t, dir, exec.Command(binary, "run", "--config", "config.yaml"))
}

// startCommand is start for a command of the caller's, such as one in a namespace.
func startCommand(t *testing.T, dir string, cmd *exec.Cmd) *appliance {
	t.Helper()
	a := &appliance{t: t, cmd: cmd, done: make(chan struct{})}
	cmd.Dir, cmd.Stderr = dir, a
	must(t, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(a.done)
	}()
	t.Cleanup(func() {
		if a.kill(); t.Failed() {
			t.Log(a.log())
		}
	})
	running := regexp.MustCompile(`msg=running api=(\S+)\n`)
	eventually(t, "the appliance to start", func() bool {
		select {
		case <-a.done:
			t.Fatal("the appliance ended")
		default:
		}
		return running.MatchString(a.log())
	})
	a.url = running.FindStringSubmatch(a.log())[1]
	token, _ := os.ReadFile(filepath.Join(dir, "state", "token"))
	a.token = strings.TrimSpace(string(token))
	return a
}

func (a *appliance) Write(p []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.out.Write(p)
}

func (a *appliance) log() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.out.String()
}

func (a *appliance) kill() {
	_ = a.cmd.Process.Kill()
	<-a.done
}

// stop ends it with SIGTERM, checks its exit status and its account, and returns the log.
func (a *appliance) stop() string {
	a.t.Helper()
	return a.stopWith(syscall.SIGTERM)
}

func (a *appliance) stopWith(signal os.Signal) string {
	a.t.Helper()
	must(a.t, a.cmd.Process.Signal(signal))
	select {
	case <-a.done:
	case <-time.After(patience):
		a.t.Fatal("the appliance did not stop")
	}
	if status := a.cmd.ProcessState.ExitCode(); status != 0 {
		a.t.Fatalf("exit status %d", status)
	}
	checkAccount(a.t, a.log())
	return a.log()
}

// call makes a request with the token.
func (a *appliance) call(method, path, body string) (status int, reply string) {
	a.t.Helper()
	request, err := http.NewRequestWithContext(a.t.Context(), method, a.url+path, strings.NewReader(body))
	must(a.t, err)
	request.Header.Set("Authorization", "Bearer "+a.token)
	response, err := (&http.Client{Timeout: patience, Transport: a.transport}).Do(request)
	must(a.t, err)
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	must(a.t, err)
	return response.StatusCode, string(content)
}

// ok is call for a request that must succeed. It decodes the reply into a value, unless that is nil.
func (a *appliance) ok(method, path, body string, into any) {
	a.t.Helper()
	status, reply := a.call(method, path, body)
	if status != http.StatusOK {
		a.t.Fatalf("%s %s: %d %s", method, path, status, reply)
	}
	if into != nil {
		must(a.t, json.Unmarshal([]byte(reply), into))
	}
}

func (a *appliance) status() (s dataplane.Status) {
	a.t.Helper()
	a.ok("GET", "/v1/status", "", &s)
	return s
}

// writeFrames writes Ethernet frames to a capture file.
func writeFrames(t *testing.T, path string, frames [][]byte) {
	t.Helper()
	out, err := capture.Create(path)
	must(t, err)
	for _, frame := range frames {
		must(t, out.Write(capture.Frame{Time: time.Unix(1, 0), Data: frame, Length: len(frame), Link: wire.LinkEthernet}))
	}
	must(t, out.Close())
}

func readFrames(t *testing.T, path string) (frames [][]byte) {
	t.Helper()
	in, err := capture.Open(path)
	must(t, err)
	defer func() { _ = in.Close() }()
	for {
		f, err := in.Next()
		if errors.Is(err, io.EOF) {
			return frames
		}
		must(t, err)
		frames = append(frames, bytes.Clone(f.Data))
	}
}

func generate(t *testing.T, spec capture.Spec) (frames [][]byte) {
	t.Helper()
	all, err := spec.Frames()
	must(t, err)
	for f := range all {
		frames = append(frames, bytes.Clone(f.Data))
	}
	return frames
}

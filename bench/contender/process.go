package contender

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"
)

const (
	// patience bounds the wait for any one answer.
	patience  = 3 * time.Minute
	stopGrace = 10 * time.Second
	keptLines = 12
)

var (
	threadFaults = regexp.MustCompile(`\) (?:\S+ ){7}(\d+) \d+ (\d+) `) // minflt and majflt in proc_pid_stat(5)
	threadStatus = regexp.MustCompile(`(?s)\nCpus_allowed_list:\s+(\S+).*\nvoluntary_ctxt_switches:\s+(\d+)`)
)

// process is a child that is spoken to in lines.
type process struct {
	cmd   *exec.Cmd
	in    io.WriteCloser
	lines chan string // of both its outputs; closed at their end
	last  []string
}

func start(cmd *exec.Cmd) (*process, error) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	// A poll-mode child must never outlive the benchmark.
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("%w: `make bench` builds and installs what is needed", err)
	}
	p := &process{cmd: cmd, in: in, lines: make(chan string, 1<<14)}
	go func() {
		defer close(p.lines)
		lines := bufio.NewScanner(out)
		for lines.Buffer(nil, 4<<20); lines.Scan(); {
			select {
			case p.lines <- lines.Text():
			default: // a flood of logs must not block the child
			}
		}
	}()
	return p, nil
}

// expect skips to the next line that matches, and returns the submatches.
func (p *process) expect(ctx context.Context, pattern *regexp.Regexp) ([]string, error) {
	timeout := time.After(patience)
	for {
		select {
		case line, open := <-p.lines:
			if !open {
				return nil, p.failure("ended early")
			}
			if match := pattern.FindStringSubmatch(line); match != nil {
				return match, nil
			}
			p.last = append(p.last[max(0, len(p.last)-keptLines):], line)
		case <-timeout:
			return nil, p.failure("did not answer")
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (p *process) failure(what string) error {
	return fmt.Errorf("%s %s, after saying:\n  %s", filepath.Base(p.cmd.Path), what, strings.Join(p.last, "\n  "))
}

// ask sends a line, and waits for one that matches.
func (p *process) ask(ctx context.Context, line string, pattern *regexp.Regexp) ([]string, error) {
	_, _ = io.WriteString(p.in, line+"\n") // if it has ended, its output says why
	return p.expect(ctx, pattern)
}

// Stop returns once the child has ended, and its hugepages are free.
func (p *process) Stop() {
	_ = p.in.Close()
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	kill := time.AfterFunc(stopGrace, func() { _ = p.cmd.Process.Kill() })
	defer kill.Stop()
	_ = p.cmd.Wait()
}

// Pause stops all the child's threads, until Resume.
func (p *process) Pause() error { return p.cmd.Process.Signal(syscall.SIGSTOP) }

// Resume undoes Pause.
func (p *process) Resume() error { return p.cmd.Process.Signal(syscall.SIGCONT) }

// Pid returns the child's process ID.
func (p *process) Pid() int { return p.cmd.Process.Pid }

// Waits is what has kept a thread from running.
type Waits struct {
	Voluntary uint64        // the times that it has given its CPU up
	Displaced time.Duration // the time for which other tasks have had its CPU
	// A page fault can be a voluntary wait: for the disk, or for a page that Linux is moving.
	Faults, DiskFaults uint64
}

// Waits returns those of the busiest thread that is pinned to a CPU.
func (p *process) Waits(cpu int) (Waits, error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", p.Pid()))
	var waits Waits
	var longest uint64
	for _, thread := range threads {
		// A thread may end while it is read, and is then not the one that polls.
		status, _ := os.ReadFile(thread + "/status")
		schedule, _ := os.ReadFile(thread + "/schedstat")
		onCPU, rest, _ := strings.Cut(string(schedule), " ")
		queued, _, _ := strings.Cut(rest, " ")
		if match := threadStatus.FindStringSubmatch(string(status)); match != nil && match[1] == fmt.Sprint(cpu) && number(onCPU) > longest {
			waits, longest = Waits{Voluntary: number(match[2]), Displaced: time.Duration(number(queued))}, number(onCPU)
			stat, _ := os.ReadFile(thread + "/stat")
			if faults := threadFaults.FindStringSubmatch(string(stat)); faults != nil {
				waits.Faults, waits.DiskFaults = number(faults[1])+number(faults[2]), number(faults[2])
			}
		}
	}
	if longest == 0 {
		return waits, fmt.Errorf("none of its threads is pinned to CPU %d", cpu)
	}
	return waits, nil
}

// output runs a command to its end.
func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", strings.Join(cmd.Args, " "), err, out)
	}
	return string(out), nil
}

func (p Place) write(name, content string) (string, error) {
	path := filepath.Join(p.Dir, name)
	return path, os.WriteFile(path, []byte(content), 0o600)
}

package e2e

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"classifier/internal/testnet"
	"classifier/internal/testtool"
)

// reader follows one page of the manual, and runs its commands in a scratch folder.
type reader struct {
	t         *testing.T
	dir       string
	demo      string             // the link that the demo printed
	unapplied bool               // whether the page has shown a ruleset that the demo does not run
	host      *testnet.Namespace // for echo and probe, whose ports are fixed
}

func (r *reader) write(name, content string) {
	must(r.t, os.WriteFile(filepath.Join(r.dir, name), []byte(content), 0o644))
}

func (r *reader) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(r.t.Context(), program, args...)
	cmd.Dir, cmd.Env = r.dir, append(os.Environ(), "CLASSIFIER_URL="+r.demo)
	return cmd
}

func (r *reader) start(args ...string) *endHost { return startEndHost(r.t, r.command(binary, args...)) }

// makeCapture makes up a capture that the page expects its reader to have.
func (r *reader) makeCapture(name string) {
	if _, err := os.Stat(filepath.Join(r.dir, name)); err == nil {
		return
	}
	mix := "quic,dns,stun"
	if strings.Contains(name, "attack") {
		mix += ",ntp=20"
	}
	r.start("gen", name, "--mix", mix, "--flows", "500", "--packets", "3000", "--replies").exits(0)
}

// needDemo starts the demo once. For a command on a set, the demo must run the page's ruleset, which names the set.
func (r *reader) needDemo(forSet bool) {
	if r.demo == "" {
		demo := r.start("demo", "--serve")
		demo.says("Ctrl-C")
		r.demo = regexp.MustCompile(`http://\S+`).FindString(demo.output())
	}
	if forSet && r.unapplied {
		r.start("ctl", "apply", "rules.yaml").exits(0)
		r.unapplied = false
	}
}

func (r *reader) run(c command) error {
	switch {
	case c.isCurl:
		return r.runCurl(c)
	case c.args[0] == "ctl":
		return r.runCtl(c)
	case c.args[0] == "echo", c.args[0] == "probe":
		return r.runEndHost(c)
	case strings.Join(c.args, " ") == "demo --serve":
		r.needDemo(false)
		return nil
	}
	for i, arg := range c.args[1:] {
		if c.args[0] != "gen" && strings.Contains(arg, ".pcap") && !strings.HasPrefix(c.args[i], "--write") {
			r.makeCapture(arg)
		}
	}
	cmd := r.command(binary, c.args...)
	if c.piped {
		r.makeCapture("piped.pcap")
		cmd.Stdin = strings.NewReader(readText(r.t, r.dir+"/piped.pcap"))
	}
	return r.finish(cmd, c.stdout, false)
}

func (r *reader) runCtl(c command) (err error) {
	is := func(pattern string) bool {
		return regexp.MustCompile(`^ctl ` + pattern + `\b`).MatchString(strings.Join(c.args, " "))
	}
	r.needDemo(is("set"))
	r.unapplied = r.unapplied && !is("apply")
	// The demo needs a few seconds before it can suggest a rule.
	eventually(r.t, "the demo's baseline", func() bool {
		cmd := r.command(binary, c.args...)
		if c.piped {
			cmd.Stdin = strings.NewReader(readText(r.t, r.dir+"/feed.txt"))
		}
		err = r.finish(cmd, c.stdout, is("(top|capture)"))
		return err == nil || !is("suggest") || !strings.Contains(err.Error(), "baseline")
	})
	if err == nil && is("show") && c.stdout != "" {
		// Nobody saves the ruleset but to edit it, and applying it unchanged would leave nothing to confirm.
		r.write(c.stdout, readText(r.t, filepath.Join(r.dir, c.stdout))+"\nudp_options: rfc9868\n")
	}
	return err
}

func (r *reader) runCurl(c command) error {
	r.needDemo(strings.Contains(c.args[len(c.args)-1], "/v1/sets"))
	address, token, _ := strings.Cut(r.demo, "#token=")
	ours := strings.NewReplacer(manualsAPI, address, "$auth", "Authorization: Bearer "+token, "$TOKEN", token)
	args := []string{"--fail", "--silent", "--show-error", "--noproxy", "127.0.0.1"}
	for _, arg := range c.args {
		args = append(args, ours.Replace(arg))
	}
	return r.finish(r.command(testtool.Need(r.t, "curl"), args...), c.stdout, false)
}

func (r *reader) runEndHost(c command) error {
	if r.host == nil {
		r.host = testnet.New(r.t)
	}
	cmd := r.host.Command(binary, c.args...)
	if c.args[0] == "probe" {
		return r.finish(cmd, c.stdout, true)
	}
	startEndHost(r.t, cmd)
	eventually(r.t, "echo to listen", func() bool { return r.host.Run("ss", "-Hlun") != "" })
	return nil
}

// finish runs a command to its end. One that may be endless gets Ctrl-C once it has shown a result.
func (r *reader) finish(cmd *exec.Cmd, stdout string, endless bool) error {
	out, err := os.Create(filepath.Join(r.dir, ".output"))
	must(r.t, err)
	defer func() { _ = out.Close() }()
	var errs strings.Builder
	cmd.Stdout, cmd.Stderr = out, &errs
	must(r.t, cmd.Start())
	defer func() { _ = cmd.Process.Kill() }()
	done := make(chan error, 1)
	go func() { done <- cmd.Wait() }()
	eventually(r.t, cmd.String(), func() bool {
		// The first line may be only a heading.
		if endless && strings.Count(readText(r.t, out.Name()), "\n") > 1 {
			_, endless = cmd.Process.Signal(syscall.SIGINT), false
		}
		return len(done) > 0
	})
	if err := <-done; err != nil {
		return fmt.Errorf("%w: %s", err, cmp.Or(errs.String(), readText(r.t, out.Name())))
	}
	if stdout != "" {
		must(r.t, os.Rename(out.Name(), filepath.Join(r.dir, stdout)))
	}
	return nil
}

package e2e

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"classifier/api"
	"classifier/api/apitest"
)

func TestDemoNeedsNoRoot(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), binary, "demo")
	if cmd.Dir = "/"; os.Geteuid() == 0 {
		const nobody = 65534
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "9 passed and 6 were dropped. The output captures hold 9 of them byte for byte,\nand 2 SPUD") {
		t.Fatalf("%v:\n%s", err, out)
	}
	for line := range strings.Lines(string(out)) {
		if strings.Contains(line, "FORGED") && !strings.Contains(line, "DROP") {
			t.Errorf("a forgery passed: %s", line)
		}
	}
}

func TestANewcomerStopsTheDemosFlood(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), binary, "demo", "--serve")
	cmd.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	defer func() {
		_ = cmd.Process.Signal(os.Interrupt)
		_, _ = io.Copy(io.Discard, out)
		must(t, cmd.Wait())
	}()
	var link string
	for lines := bufio.NewScanner(out); link == "" && lines.Scan(); {
		_, link, _ = strings.Cut(strings.TrimSuffix(lines.Text(), "'"), "export CLASSIFIER_URL='")
	}
	url, token, _ := strings.Cut(link, "/#token=")
	client := apitest.Client{T: t, URL: url, Token: token}
	leads := func(verdict string) bool {
		top := apitest.JSON[api.Talkers](client, "GET /v1/top?by=app&verdict="+verdict, "").Top
		return len(top) > 0 && top[0].Key == "ntp"
	}
	eventually(t, "the flood to lead what passes", func() bool { return leads("pass") })
	eventually(t, "a baseline", func() bool { return apitest.JSON[api.Baseline](client, "GET /v1/suggest/baseline", "").Packets > 500 })
	stdout, stderr, status := classifier(t, "/", "ctl", "--url", link, "suggest", "--duration", "1s", "--apply", "10m")
	if status != 0 || !strings.Contains(stdout, "of the flood and 0 of") || !strings.Contains(stdout, "Generation 2 runs") {
		t.Fatalf("exit status %d:\n%s%s", status, stdout, stderr)
	}
	eventually(t, "the flood to lead what is dropped", func() bool { return leads("drop") })
}

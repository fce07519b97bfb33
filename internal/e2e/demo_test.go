package e2e

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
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

// Package testtool finds the outside programs that tests run. Only tests may import it.
package testtool

import (
	"os"
	"os/exec"
	"testing"
)

// Need returns the path of a program. Without it the test is skipped, or fails if CI is set.
func Need(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		if os.Getenv("CI") != "" {
			t.Fatalf("%s is not installed: add its package to scripts/deps.sh", name)
		}
		t.Skipf("%s is not installed: run `make test`", name)
	}
	return path
}

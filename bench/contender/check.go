package contender

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// Check runs `classifier check` on a ruleset, and returns its peak resident bytes and its time.
func Check(ctx context.Context, binary, ruleset string, at Place) (bytes uint64, took time.Duration, err error) {
	path, err := at.write("rules.yaml", ruleset)
	if err != nil {
		return 0, 0, err
	}
	// A child of this process would start with this process's peak, so GNU time stands between.
	usage, start := filepath.Join(at.Dir, "usage"), time.Now()
	if _, err := output(exec.CommandContext(ctx, "time", "-f", "%M", "-o", usage, binary, "check", path)); err != nil {
		return 0, 0, fmt.Errorf("%.1000s", err)
	}
	took = time.Since(start)
	kilobytes, err := os.ReadFile(usage)
	_, scanErr := fmt.Sscan(string(kilobytes), &bytes)
	return bytes << 10, took, errors.Join(err, scanErr)
}

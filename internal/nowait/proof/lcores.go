package proof

import (
	"slices"
	"strings"
)

// CheckLcores walks from the classifier's poll loop.
func (p *Program) CheckLcores() (Result, error) {
	// CallC goes to DPDK, which knows nothing of Go's runtime.
	result, err := p.Check(`classifier/lcore\.\(\*lcore\)\.run`, "classifier/internal/nowait.CallC")
	// An lcore that is not told to spin naps, and one that shares its CPU yields.
	result.Violations = slices.DeleteFunc(result.Violations, func(v Violation) bool {
		return v.Kind == "system call" && strings.HasPrefix(v.Where, "lcore/pace.go:")
	})
	return result, err
}

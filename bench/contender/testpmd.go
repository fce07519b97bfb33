package contender

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	testpmdReceived = regexp.MustCompile(`RX-packets: (\d+) +RX-missed`)
	testpmdSent     = regexp.MustCompile(`TX-packets: (\d+) +TX-errors`)
)

// Tuning is testpmd's burst size and mbuf cache.
type Tuning struct{ Burst, Cache int }

// Tunings are those that are worth a try.
var Tunings = []Tuning{{32, 256}, {64, 256}, {64, 512}, {128, 512}, {256, 512}}

type testpmd struct{ *process }

// StartTestpmd runs dpdk-testpmd in io mode, on a job with one port.
func StartTestpmd(ctx context.Context, tuning Tuning, job Job, at Place) (Contender, error) {
	options := fmt.Sprintf("-- -i -a --forward-mode=io --port-topology=loop --no-flush-rx --no-mlockall --disable-link-check "+
		"--nb-cores=%d --rxq=%[1]d --txq=%[1]d --total-num-mbufs=%d --burst=%d --mbcache=%d", job.Lcores(), job.mbufs(), tuning.Burst, tuning.Cache)
	// Into a pipe, it would hold its answers back.
	cmd := exec.Command("stdbuf", slices.Concat([]string{"-oL", "dpdk-testpmd"}, at.eal(job), strings.Fields(options))...)
	cmd.Env = at.environment(job)
	p, err := start(cmd)
	return ready(ctx, testpmd{p}, err)
}

func (t testpmd) Read(ctx context.Context) (Counts, error) {
	return timed(func(c *Counts) error {
		received, err := t.ask(ctx, "show port stats 0", testpmdReceived)
		if err != nil {
			return err
		}
		sent, err := t.expect(ctx, testpmdSent)
		if err == nil {
			c.Received, c.Sent = number(received[1]), number(sent[1])
		}
		return err
	})
}

// ready returns a contender that has started once it answers.
func ready(ctx context.Context, c Contender, err error) (Contender, error) {
	if err != nil {
		return nil, err
	}
	if _, err := c.Read(ctx); err != nil {
		c.Stop()
		return nil, err
	}
	return c, nil
}

// number reads digits that a pattern has matched.
func number(digits string) uint64 {
	n, _ := strconv.ParseUint(digits, 10, 64)
	return n
}

package contender

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"time"

	"classifier/bench/search"
	"classifier/bench/workload"
)

var jsonLine = regexp.MustCompile(`^\{.*`)

// Compile builds one of the programs in bench/c for this CPU, or a library if the
// name of the binary ends in .so.
func Compile(ctx context.Context, source, binary string) error {
	flags, err := output(exec.CommandContext(ctx, "pkg-config", "--cflags", "--libs", "libdpdk"))
	if strings.HasSuffix(binary, ".so") {
		flags += " -shared -fPIC -ldl"
	}
	if err == nil {
		_, err = output(exec.CommandContext(ctx, "gcc", slices.Concat([]string{source, "-o", binary}, strings.Fields(flags), []string{"-O3", "-march=native"})...))
	}
	return err
}

// Baseline is the C firewall on rte_hash and rte_acl.
type Baseline struct {
	*process
	answer struct {
		Received, Sent, Dropped, Flows, Created uint64
		Compile                                 float64
		Method                                  string
		Hits                                    []uint64
	}
}

// StartBaseline runs it on a job with one lcore, whose ports are their own peers.
func StartBaseline(ctx context.Context, binary string, job Job, at Place) (Contender, error) {
	rules, err := at.write("rules.acl", job.ACL)
	if err != nil {
		return nil, err
	}
	zones := ""
	for _, p := range job.Ports {
		zones += map[bool]string{true: "o", false: "i"}[p.Outside]
	}
	// Without leave, DPDK does not use AVX-512.
	p, err := start(exec.Command(binary, append(at.eal(job), "--force-max-simd-bitwidth=512",
		"--", rules, fmt.Sprint(job.mbufs()), fmt.Sprint(job.MaxFlows), zones)...))
	return ready(ctx, &Baseline{process: p}, err)
}

func (b *Baseline) update(ctx context.Context, line string) error {
	match, err := b.ask(ctx, line, jsonLine)
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(match[0]), &b.answer)
}

// Read asks for the totals.
func (b *Baseline) Read(ctx context.Context) (Counts, error) {
	return timed(func(c *Counts) error {
		err, a := b.update(ctx, ""), &b.answer
		c.Received, c.Sent, c.Dropped, c.Flows, c.Created = a.Received, a.Sent, a.Dropped, a.Flows, a.Created
		return err
	})
}

// Hits asks for each rule's count.
func (b *Baseline) Hits(ctx context.Context) ([]uint64, error) {
	err := b.update(ctx, "hits")
	return b.answer.Hits, err
}

// CompileTime returns what rte_acl took at the start.
func (b *Baseline) CompileTime(context.Context) (time.Duration, error) {
	return time.Duration(b.answer.Compile * float64(time.Second)), nil
}

// Method names rte_acl's classify method.
func (b *Baseline) Method() string { return b.answer.Method }

// StartGenerator connects our generator to the memif port of the contender at a
// place, and runs it on the CPU before that contender's.
func StartGenerator(ctx context.Context, binary string, traffic workload.File, at Place) (g search.Generator, stop func(), err error) {
	// The client sets the rings: 4,096 slots, as a NIC has at most.
	p, err := start(exec.Command(binary, append(at.memoryArgs(128<<20), "--lcores", fmt.Sprint("0@", at.polling(2)[0]),
		"--vdev", at.memif("client")+",rsize=12,bsize=256", "--", traffic.Path)...))
	if err != nil {
		return nil, nil, err
	}
	return search.OverLines(func(line string) (string, error) {
		match, err := p.ask(ctx, line, jsonLine)
		return strings.Join(match, ""), err
	}), p.Stop, nil
}

// Command kernel measures the appliance on kernel interfaces, beside a Linux bridge
// with the same stateful firewall in nftables.
//
// Each turn makes three network namespaces in a row, joined by veth pairs with their
// default offloads: a host, the filter, and another host. The appliance's one lcore has
// the last CPU, and both hosts share the others. The bridge needs no CPU of its own,
// since it runs inside the senders' system calls. It needs root, ip and nft, and sends
// nothing outside those namespaces.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"classifier/internal/testnet"
)

// result is one turn's figures, in the order of columns.
type result [len(columns)]float64

var columns = [...]string{"idle RTT, µs", "its 99th percentile", "busy RTT, µs", "60-byte UDP, kpps", "TCP, Gbit/s"}

func main() {
	binary := flag.String("classifier", "", "the binary to measure (default: build this checkout)")
	rounds := flag.Int("rounds", 5, "turns for each filter")
	length := flag.Duration("trial", 700*time.Millisecond, "length of each of a turn's four trials")
	flag.Parse()
	s := new(testnet.Scope)
	defer s.Close()
	if *rounds < 1 || *length <= 0 {
		s.Fatalf("-rounds and -trial must be above 0")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	dir, err := os.MkdirTemp("", "classifier-kernel")
	s.Check(err)
	s.Cleanup(func() { _ = os.RemoveAll(dir) })
	if *binary == "" {
		*binary = filepath.Join(dir, "classifier")
		if out, err := exec.Command("go", "build", "-o", *binary, "classifier/cmd/classifier").CombinedOutput(); err != nil {
			s.Fatalf("cannot build the appliance: %v\n%s", err, out)
		}
	}
	cpu := keepLastCPU(s)
	filters := []struct {
		name    string
		start   func(*network)
		results []result
	}{
		{name: "classifier", start: func(n *network) { n.startAppliance(*binary, dir, cpu) }},
		{name: "bridge", start: (*network).startBridge},
	}

	fmt.Printf("%-20s", "")
	for _, column := range columns {
		fmt.Printf("%21s", column)
	}
	for round := range *rounds {
		for turn := range filters {
			f := &filters[(round+turn)%len(filters)]
			s.Within(func() {
				n := newNetwork(s)
				f.start(n)
				f.results = append(f.results, n.measure(*length))
			})
			printRow(fmt.Sprint("round ", round+1, " ", f.name), f.results[round])
			s.Check(ctx.Err())
		}
	}
	ours, theirs := medians(filters[0].results), medians(filters[1].results)
	printRow("median classifier", ours)
	printRow("median bridge", theirs)
	fmt.Printf("\n\nThe appliance adds %.3f ms to a round trip when idle, and %.3f ms when busy.\n", (ours[0]-theirs[0])/1000, (ours[2]-theirs[2])/1000)
	fmt.Printf("It carries %.2f of the bridge's small packets, and %.2f of its TCP.\n", ours[3]/theirs[3], ours[4]/theirs[4])
}

// keepLastCPU moves this process off the last of its CPUs, and returns that one.
func keepLastCPU(s *testnet.Scope) (cpu int) {
	var set unix.CPUSet
	s.Check(unix.SchedGetaffinity(0, &set))
	if set.Count() < 2 {
		s.Fatalf("this needs two CPUs: one for the lcore, and one for the hosts")
	}
	for cpu = len(set)*strconv.IntSize - 1; !set.IsSet(cpu); {
		cpu--
	}
	set.Clear(cpu)
	threads, err := os.ReadDir("/proc/self/task")
	s.Check(err)
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		_ = unix.SchedSetaffinity(id, &set) // it may have ended
	}
	return cpu
}

func printRow(name string, r result) {
	fmt.Printf("\n%-20s", name)
	for _, figure := range r {
		fmt.Printf("%21.1f", figure)
	}
}

func medians(results []result) (m result) {
	for i := range m {
		var values []float64
		for _, r := range results {
			values = append(values, r[i])
		}
		m[i] = percentile(values, 50)
	}
	return m
}

func percentile(values []float64, p int) float64 {
	return slices.Sorted(slices.Values(values))[len(values)*p/100]
}

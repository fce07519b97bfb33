package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"classifier/api/apitest"
	"classifier/capture"
	"classifier/internal/nowait"
	"classifier/internal/nowait/proof"
)

func needLcoresThatNeverWait(t *testing.T) {
	if !nowait.Supported {
		t.Skip("lcores are ordinary goroutines unless built with", nowait.Needs)
	}
}

func TestNothingThatAnLcoreReachesNeedsTheRuntime(t *testing.T) {
	needLcoresThatNeverWait(t)
	program, err := proof.Load(binary, "classifier/cmd/classifier")
	must(t, err)
	result, err := program.CheckLcores()
	must(t, err)
	for _, v := range result.Violations {
		t.Error(v)
	}
	// These are reached only through the mailbox, through both of its kinds of job, and
	// through the engine's callback. Without them the walk would have proved too little.
	for _, name := range []string{"(*Engine).Try", "(*Appliance).Stop.func", "(*lcore).flowEnded"} {
		if !slices.ContainsFunc(result.Reached, func(reached string) bool { return strings.Contains(reached, name) }) {
			t.Errorf("the walk did not reach %s", name)
		}
	}
	t.Logf("%d functions were checked", len(result.Reached))
}

// startSpinning runs one lcore that spins on endless traffic of every kind.
func startSpinning(t *testing.T, settings string, environment ...string) *appliance {
	dir := folder(t, "rules.yaml", firewall, "config.yaml", small+served+settings+"idle: spin\n"+loopPort("net_pcap0,rx_pcap=in.pcap,infinite_rx=1"))
	writeFrames(t, dir+"/in.pcap", generate(t, capture.Spec{Flows: 3000, IPv6: 0.4, Replies: true}))
	// With a nice value of its own, it does not take the CPU from the other tests.
	cmd := exec.Command("nice", "-n", "1", binary, "run", "--config", "config.yaml")
	cmd.Env = append(cmd.Environ(), environment...)
	a := startCommand(t, dir, cmd)
	eventually(t, "traffic", func() bool { return a.status().Ports[0].Rx.Packets > 100_000 })
	return a
}

// lcoreField returns a number from the kernel's status of the first polling thread.
func lcoreField(t *testing.T, a *appliance, name string) int {
	for _, status := range threadStatus(t, a) {
		if strings.HasPrefix(status, "Name:\tlcore0\n") {
			n, err := strconv.Atoi(regexp.MustCompile(`\n` + name + `:\s+(\d+)`).FindStringSubmatch(status)[1])
			must(t, err)
			return n
		}
	}
	t.Fatal("no thread is named lcore0")
	return 0
}

func TestOnlyASpinningLcoreWithACPUOfItsOwnOutweighsOtherTasks(t *testing.T) {
	if priority, _ := unix.Getpriority(unix.PRIO_PROCESS, 0); priority != 20 || runtime.NumCPU() < 2 {
		t.Skip("this needs two CPUs and a nice value of 0")
	}
	if out, _ := exec.Command("nice", "-n", "-1", "nice").Output(); string(out) != "-1\n" {
		t.Skip("this needs CAP_SYS_NICE")
	}
	for _, c := range []struct{ idle, nice, want string }{{"spin", "0", "-10"}, {"sleep", "0", "0"}, {"spin", "3", "3"}} {
		dir := folder(t, "rules.yaml", firewall, "config.yaml", small+served+"idle: "+c.idle+"\n"+loopPort("net_ring0"))
		cmd := exec.Command("nice", "-n", c.nice, binary, "run", "--config", "config.yaml")
		a := startCommand(t, dir, cmd)
		stats, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", cmd.Process.Pid))
		nice := map[string]string{}
		for _, path := range stats {
			if stat, err := os.ReadFile(path); err == nil {
				fields := strings.Fields(string(stat))
				nice[fields[1]] = fields[18]
			}
		}
		if a.stop(); nice["(lcore0)"] != c.want || nice["(classifier)"] != c.nice {
			t.Errorf("with idle: %s under nice %s, the threads' nice values are %v", c.idle, c.nice, nice)
		}
	}
}

// mayLock reports whether this user may lock so many bytes in memory.
func mayLock(t *testing.T, size int) bool {
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	must(t, err)
	defer func() { must(t, unix.Munmap(memory)) }()
	return unix.Mlock(memory) == nil
}

// Linux may reclaim any page of a file that is not locked, and the lcore would then wait for the disk.
func TestASpinningLcoresCodeIsLockedInMemory(t *testing.T) {
	a := startSpinning(t, "")
	smaps, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps", a.cmd.Process.Pid))
	must(t, err)
	a.stop()
	refused := strings.Contains(a.log(), "not locked in memory")
	if refused && mayLock(t, 128<<20) {
		t.Fatalf("the limit on locked memory is high enough, but the log says:\n%s", a.log())
	}
	code := regexp.MustCompile(`(?m)^\S+ r-xp .* (/.*)\n(?:.*\n)*?VmFlags:(.*)`).FindAllStringSubmatch(string(smaps), -1)
	if !slices.ContainsFunc(code, func(m []string) bool { return strings.Contains(m[1], "librte_net_pcap") }) {
		t.Fatalf("the driver is not among %d mappings of code", len(code))
	}
	for _, m := range code {
		if locked := slices.Contains(strings.Fields(m[2]), "lo"); locked == refused {
			t.Errorf("%s has the flags%s, and the log says:\n%s", m[1], m[2], a.log())
		}
	}
}

func TestASpinningLcoreNeverWaits(t *testing.T) {
	needLcoresThatNeverWait(t)
	// The collector runs far more often than usual, and overwrites what it frees, so
	// that an lcore which read freed memory would crash.
	a := startSpinning(t, "ipfix: {collector: \""+discardingCollector(t)+"\"}\n", "GOGC=10", "GODEBUG=gctrace=1,clobberfree=1")
	collections := func() int { return strings.Count(a.log(), "\ngc ") }
	waits, collected, received := lcoreField(t, a, "voluntary_ctxt_switches"), collections(), a.status().Ports[0].Rx.Packets
	rounds := 0
	for ; rounds < 10 || collections() < collected+20; rounds++ {
		if rounds == 1000 {
			t.Fatal("the collector does not run")
		}
		a.ok("PUT", "/v1/ruleset", apitest.Rules(1+rounds%2*200), nil)
		a.ok("PUT", "/v1/ruleset", firewall+"  - {name: logged, match: {from: outside}, action: drop, log: true}\n", nil)
		a.ok("GET", "/metrics", "", nil)
		a.ok("GET", "/v1/flows?limit=3000", "", nil)
		a.ok("GET", "/v1/capture?count=100", "", nil)
		a.ok("DELETE", "/v1/flows?class=quic", "", nil)
	}
	waits = lcoreField(t, a, "voluntary_ctxt_switches") - waits
	summary := fmt.Sprintf("the lcore waited %d times in %d rounds of requests and %d collections", waits, rounds, collections()-collected)
	if t.Log(summary); waits != 0 || a.status().Ports[0].Rx.Packets == received {
		t.Fail()
	}
	a.stop()
}

// discardingCollector returns the address of a socket that nothing reads.
func discardingCollector(t *testing.T) string {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket.LocalAddr().String()
}

func TestPerfNamesAnLcoresFunctions(t *testing.T) {
	needLcoresThatNeverWait(t)
	if output, err := exec.Command("perf", "stat", "-e", "cpu-clock:u", "true").CombinedOutput(); err != nil {
		t.Skipf("perf does not work here: %v: %s", err, output)
	}
	a := startSpinning(t, "")
	samples, thread := filepath.Join(t.TempDir(), "perf.data"), fmt.Sprint(lcoreField(t, a, "Pid"))
	// The engine's functions, under the loop that calls them.
	stack := regexp.MustCompile(`classifier/dataplane.*\n(.+\n)*.*classifier/lcore\.\(\*lcore\)\.run`)
	eventually(t, "perf to name the engine under the poll loop", func() bool {
		must(t, exec.Command("perf", "record", "-N", "-g", "-e", "cpu-clock:u", "-F", "500", "-t", thread, "-o", samples, "sleep", "0.3").Run())
		output, _ := exec.Command("perf", "script", "--no-inline", "-F", "ip,sym", "-i", samples).Output()
		return stack.Match(output)
	})
	a.stop()
}

package main

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	hugepageSize   = 2 << 20
	hugepageFolder = "/sys/kernel/mm/hugepages/hugepages-2048kB/"
)

// hugepages borrows 2 MB pages from the kernel.
type hugepages struct {
	folder string
	taken  int
}

func (h *hugepages) read(name string) int {
	content, _ := os.ReadFile(h.folder + name)
	n, _ := strconv.Atoi(strings.TrimSpace(string(content)))
	return n
}

func (h *hugepages) free() int { return h.read("free_hugepages") - h.read("resv_hugepages") }

func (h *hugepages) grow(pages int) error {
	before := h.read("nr_hugepages")
	err := os.WriteFile(h.folder+"nr_hugepages", []byte(strconv.Itoa(max(0, before+pages))), 0)
	h.taken += h.read("nr_hugepages") - before
	return err
}

// ensure makes so many bytes free, or says why it cannot.
func (h *hugepages) ensure(bytes uint64) error {
	need := int(bytes/hugepageSize) + 1
	if lack := need - h.free(); lack > 0 && h.grow(lack) != nil {
		return fmt.Errorf("%d are free, and only root can take more: run `sudo ./hugepages.sh %d`", h.free(), need)
	}
	if h.free() < need {
		return fmt.Errorf("the kernel gave %d of %d: free some memory", h.free(), need)
	}
	return nil
}

func (h *hugepages) giveBack() error {
	if h.taken <= 0 {
		return nil
	}
	return h.grow(-h.taken)
}

// totalMemory returns the machine's bytes, or 0 if the kernel will not say.
func totalMemory() uint64 {
	var info unix.Sysinfo_t
	_ = unix.Sysinfo(&info)
	return info.Totalram * uint64(info.Unit)
}

// pagesMoved counts the pages of any process that Linux has migrated, as it does to compact memory.
// A thread that touches one meanwhile has to wait.
func pagesMoved() uint64 {
	pages, _ := strconv.ParseUint(find("/proc/vmstat", `\npgmigrate_success (\d+)`), 10, 64)
	return pages
}

// find returns what a pattern's group first matches in a file.
func find(path, pattern string) string {
	content, _ := os.ReadFile(path)
	if match := regexp.MustCompile(pattern).FindSubmatch(content); match != nil {
		return string(match[1])
	}
	return "unknown"
}

func allowedCPUs() (cpus []int, err error) {
	var set unix.CPUSet
	err = unix.SchedGetaffinity(0, &set)
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus, err
}

func setAffinity(thread int, cpus ...int) error {
	var set unix.CPUSet
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	return unix.SchedSetaffinity(thread, &set)
}

// confine keeps this process, and what it starts, on some CPUs. A contender pins its own lcores.
func confine(cpus ...int) {
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		if id, err := strconv.Atoi(thread.Name()); err == nil {
			_ = setAffinity(id, cpus...) // it may have ended
		}
	}
}

// longestPause spins on a CPU, and returns the longest time for which it did not run.
func longestPause(cpu int, window time.Duration) (longest time.Duration, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before unix.CPUSet
	if err := unix.SchedGetaffinity(0, &before); err != nil {
		return 0, err
	}
	if err := setAffinity(0, cpu); err != nil {
		return 0, err
	}
	start := time.Now()
	for last := time.Duration(0); last < window; {
		now := time.Since(start)
		longest, last = max(longest, now-last), now
	}
	return longest, unix.SchedSetaffinity(0, &before)
}

// fact is a line about the hardware or the software.
type fact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

func describeMachine(opts options, cpus []int) []fact {
	says := func(name string, args ...string) string {
		out, err := exec.Command(name, args...).Output()
		if err != nil {
			return "unknown"
		}
		line, _, _ := strings.Cut(string(out), "\n")
		return line
	}
	cpu := find("/proc/cpuinfo", `model name\s*: (.*)`) + ", family " + find("/proc/cpuinfo", `cpu family\s*: (.*)`)
	for _, flag := range []string{"avx2", "avx512f", "sha_ni", "hypervisor"} {
		if find("/proc/cpuinfo", ` (`+flag+`)\b`) == flag {
			cpu += ", " + flag
		}
	}
	facts := []fact{
		{"CPU", cpu},
		{"CPUs", fmt.Sprintf("%d; control on %d, polling on %d", len(cpus), cpus[0], cpus[len(cpus)-1])},
		{"caches", "L2 " + says("getconf", "LEVEL2_CACHE_SIZE") + " bytes, L3 " + says("getconf", "LEVEL3_CACHE_SIZE") + " bytes"},
		{"memory", find("/proc/meminfo", `MemTotal:\s*(.*)`)},
		{"load before", find("/proc/loadavg", `(\S+)`)},
		{"kernel", find("/proc/sys/kernel/osrelease", `(.+)`)},
		{"DPDK", says("pkg-config", "--modversion", "libdpdk")},
		{"Open vSwitch", says("ovs-vsctl", "--version")},
		{"C compiler", says("gcc", "--version")},
		{"Go", runtime.Version()},
		{"classifier", opts.binary + ": " + says(opts.binary, "version")},
	}
	if opts.against != "" {
		facts = append(facts, fact{"against", opts.against + ": " + says(opts.against, "version")})
	}
	return facts
}

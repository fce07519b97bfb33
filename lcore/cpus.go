package lcore

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"classifier/internal/nowait"
)

const maxCPUs = 1024 // as many as a unix.CPUSet holds

// pin locks the calling goroutine to its thread, and the thread to one CPU. The
// thread ends with the goroutine.
func pin(cpu int) error {
	runtime.LockOSThread()
	var set unix.CPUSet
	set.Set(cpu)
	return unix.SchedSetaffinity(0, &set)
}

// nameThread names the calling thread for top and perf.
func nameThread(name string) { _ = os.WriteFile("/proc/thread-self/comm", []byte(name), 0) }

// checkCPUs tries each CPU. The process's affinity is no guide, as it leaves out
// the isolated CPUs, which are the best ones.
func checkCPUs(file string, cpus []int) error {
	for _, cpu := range cpus {
		done := make(chan error)
		go func() { done <- pin(cpu) }()
		if <-done != nil {
			online, _ := os.ReadFile("/sys/devices/system/cpu/online")
			return fmt.Errorf("%s: lcores: CPU %d is not there, or this process may not use it (online: %s): list only CPUs that it may use",
				file, cpu, strings.TrimSpace(string(online)))
		}
	}
	return nil
}

// confineControl moves every thread there is, and so every later one, off the
// polling CPUs if the process has others. It returns the CPUs that it left them.
func confineControl(polling []int) (cpus []string, apart bool) {
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil {
		allowed.Set(polling[0])
	}
	rest := allowed
	for _, cpu := range polling {
		rest.Clear(cpu)
	}
	if apart = rest.Count() > 0; !apart {
		rest = allowed
	}
	for range 2 { // the second time catches threads that were made during the first
		threads, _ := os.ReadDir("/proc/self/task")
		for _, thread := range threads {
			if id, err := strconv.Atoi(thread.Name()); err == nil {
				_ = unix.SchedSetaffinity(id, &rest) // it may have ended
			}
		}
	}
	for cpu := range maxCPUs {
		if rest.IsSet(cpu) {
			cpus = append(cpus, strconv.Itoa(cpu))
		}
	}
	if !nowait.Supported {
		// Go counts only the CPUs in its affinity, or its container's quota. An lcore
		// that is a goroutine keeps one of Go's processors, and must always find one free.
		runtime.GOMAXPROCS(len(polling) + min(max(len(cpus), 2), 4) + 1)
	}
	return cpus, apart
}

// nodeOf returns a CPU's NUMA node, or -1.
func nodeOf(cpu int) int {
	entries, _ := os.ReadDir(fmt.Sprintf("/sys/devices/system/cpu/cpu%d", cpu))
	for _, entry := range entries {
		if number, ok := strings.CutPrefix(entry.Name(), "node"); ok {
			if node, err := strconv.Atoi(number); err == nil {
				return node
			}
		}
	}
	return -1
}

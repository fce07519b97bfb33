package config

import "golang.org/x/sys/unix"

// lastCPU returns the highest CPU that the process may use. The kernel's own
// work gathers on the lowest.
func lastCPU() int {
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(unix.Getpid(), &allowed) == nil {
		for cpu := maxCPU; cpu > 0; cpu-- {
			if allowed.IsSet(cpu) {
				return cpu
			}
		}
	}
	return 0
}

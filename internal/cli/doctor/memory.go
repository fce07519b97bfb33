package doctor

import "strings"

// checkMemory looks for settings under which Linux takes pages away in the background. An lcore that
// touches such a page waits, and loses packets.
func (e *exam) checkMemory() {
	moving := func(setting, what string) {
		if e.number("proc/sys/"+strings.ReplaceAll(setting, ".", "/")) > 0 {
			e.warn("memory", "run `sudo sysctl "+setting+"=0`, and put that setting in a file in /etc/sysctl.d",
				"Linux %s in the background, which can stop an lcore", what)
		}
	}
	moving("vm.compaction_proactiveness", "compacts memory")
	if len(e.nodes()) > 1 {
		moving("kernel.numa_balancing", "moves pages between nodes")
	}
	if _, areas, _ := strings.Cut(e.text("proc/swaps"), "\n"); areas != "" {
		e.warn("memory", "run `sudo swapoff -a`, and take the swap areas out of /etc/fstab", "swap is on, so an lcore may have to wait for the disk")
	}
}

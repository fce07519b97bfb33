package lcore

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"classifier/internal/config"
)

// HugepageScript is how the user runs hugepages.sh: as installed, or in a checkout.
func HugepageScript() string {
	if _, err := exec.LookPath("hugepages.sh"); err != nil {
		return "./hugepages.sh"
	}
	return "hugepages.sh"
}

func reserveCommand(bytes uint64) string {
	return fmt.Sprint("sudo ", HugepageScript(), " ", bytes/hugepageSize)
}

// freeHugepages returns the bytes of hugepages that this process could take.
func freeHugepages() (free uint64) {
	folders, _ := filepath.Glob("/sys/kernel/mm/hugepages/hugepages-*kB")
	for _, folder := range folders {
		kB, _ := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(filepath.Base(folder), "hugepages-"), "kB"), 10, 64)
		pages := readNumber(folder + "/free_hugepages")
		free += (pages - min(pages, readNumber(folder+"/resv_hugepages"))) * kB << 10
	}
	return free
}

func readNumber(path string) uint64 {
	content, _ := os.ReadFile(path)
	n, _ := strconv.ParseUint(strings.TrimSpace(string(content)), 10, 64)
	return n
}

// mayTouchHugepages takes one page, which a container's limit may forbid even
// where the machine has some free.
func mayTouchHugepages() bool {
	for _, pages := range []struct{ flag, size int }{{unix.MAP_HUGE_2MB, hugepageSize}, {unix.MAP_HUGE_1GB, 1 << 30}} {
		page, err := unix.Mmap(-1, 0, pages.size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_HUGETLB|pages.flag)
		if err == nil {
			err = unix.Madvise(page, unix.MADV_POPULATE_WRITE)
			_ = unix.Munmap(page)
			return err == nil || err == unix.EINVAL // a kernel too old to ask
		}
	}
	return false
}

// suitHugepages halves queues of the default size if only that lets the mbufs fit the
// free hugepages, and reports whether it did.
func (n *need) suitHugepages() bool {
	free, smaller := freeHugepages(), *n
	smaller.halved = 1
	if n.cfg.Hugepages == config.HugepagesOn {
		free -= min(free, leastTableBytes(n.cfg))
	}
	if n.cfg.Hugepages == config.HugepagesOff || free >= n.packetBytes() || free < smaller.packetBytes() {
		return false
	}
	*n = smaller
	return true
}

// useHugepages settles `hugepages: auto`. Packet buffers come first: a flow
// table can do with transparent hugepages.
func (n need) useHugepages() (bool, error) {
	if n.cfg.Hugepages == config.HugepagesOff {
		return false, nil
	}
	bytes, free := n.packetBytes(), freeHugepages()
	if free > 0 && !mayTouchHugepages() {
		free = 0
	}
	if n.cfg.Hugepages == config.HugepagesAuto {
		return free >= bytes, nil
	}
	if bytes += leastTableBytes(n.cfg); free < bytes {
		return false, fmt.Errorf("%d hugepages of 2 MB are free for this process (need %d): run `%s`, or set `hugepages: off`",
			free/hugepageSize, bytes/hugepageSize, reserveCommand(bytes))
	}
	return true, nil
}

// checkRAM refuses flow tables and pools that the kernel would kill the process for.
func (n need) checkRAM() error {
	meminfo, _ := os.ReadFile("/proc/meminfo")
	_, rest, found := strings.Cut(string(meminfo), "MemAvailable:")
	var kB uint64
	if _, err := fmt.Sscan(rest, &kB); !found || err != nil {
		return nil
	}
	have := kB << 10
	if limit := readNumber("/sys/fs/cgroup/memory.max"); limit != 0 {
		have = min(have, limit)
	}
	if n.cfg.Hugepages != config.HugepagesOff {
		have += freeHugepages()
	}
	if tables, pool := tableBytes(n.cfg), n.packetBytes(); tables+pool > have {
		return fmt.Errorf("%s: the flow tables take %d MB and the mbufs %d MB, but only %d MB are free: lower max_flows or mbufs",
			n.cfg.File, tables/megabyte, pool/megabyte, have/megabyte)
	}
	return nil
}

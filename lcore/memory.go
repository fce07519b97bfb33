package lcore

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"classifier/dataplane"
	"classifier/dataplane/flow"
	"classifier/dpdk"
	"classifier/internal/config"
)

const (
	megabyte     = 1 << 20
	hugepageSize = 2 * megabyte

	nicDescriptors     = 2048
	virtualDescriptors = 512
	poolCache          = 256

	// linkOverhead is an Ethernet header, four tags or labels, and the FCS.
	linkOverhead = 14 + 16 + 4
	// mbufOverhead is an mbuf's header and headroom, and the pool's own share.
	mbufOverhead = 128 + 128 + 128
	// ealOverhead is what the EAL and the drivers take for themselves.
	ealOverhead = 16 * megabyte
)

func descriptors(port *config.Port) int {
	if port.Kind == config.PCI || strings.HasPrefix(port.Device, "net_af_xdp") {
		return nicDescriptors
	}
	return virtualDescriptors
}

// mbufRoom fits a whole frame, so that devices need not chain. Some count their
// buffers in whole kilobytes.
func mbufRoom(cfg *config.Config) int { return max(2048, (cfg.MTU+linkOverhead+1023)&^1023) }

// queueMbufs is how many mbufs a port's device can hold.
func queueMbufs(cfg *config.Config, port *config.Port) int {
	switch {
	case port.Kind == config.Interface, strings.HasPrefix(port.Device, "net_pcap"):
		return 0 // libpcap has its own buffers
	case strings.HasPrefix(port.Device, "net_af_xdp"):
		return 4 * nicDescriptors * max(len(cfg.Lcores), queueCount(port.Device))
	}
	return 2 * descriptors(port) * len(cfg.Lcores)
}

func queueCount(device string) int {
	_, rest, _ := strings.Cut(device, "queue_count=")
	value, _, _ := strings.Cut(rest, ",")
	n, _ := strconv.Atoi(value)
	return n
}

// lcoreMbufs is how many mbufs the lcores can hold: in caches, bursts, staging,
// the fragment store and the rings. Rings that would hold more only make the
// devices wait.
func lcoreMbufs(cfg *config.Config) int {
	const largestChain = 32
	n := len(cfg.Lcores)
	each := poolCache*3/2 + dataplane.MaxHeld + dpdk.Burst*(largestChain+4*len(cfg.Ports))
	return n * (each + ringSize*min(2*(n-1), 6))
}

// poolSize is the mbufs for all the ports, of which infinite_rx keeps replayed.
func poolSize(cfg *config.Config, replayed int) int {
	if cfg.Mbufs != 0 {
		return cfg.Mbufs
	}
	size := lcoreMbufs(cfg) + replayed
	for i := range cfg.Ports {
		size += queueMbufs(cfg, &cfg.Ports[i])
	}
	return size
}

func packetBytes(cfg *config.Config, replayed int) uint64 {
	pool := uint64(poolSize(cfg, replayed)) * uint64(mbufRoom(cfg)+mbufOverhead)
	return (pool + pool/64 + ealOverhead + hugepageSize - 1) &^ (hugepageSize - 1)
}

// smallPageHeap is the EAL's heap without hugepages. It holds the pool's ring
// and, for devices that need DMA, the mbufs, which then take whole pages.
func smallPageHeap(cfg *config.Config, replayed int) uint64 {
	const page, ringSlots = 4096, 2 * 8
	each := ringSlots
	if firstPCI(cfg) != nil {
		each += (mbufRoom(cfg) + mbufOverhead + page - 1) &^ (page - 1)
	}
	return 2*ealOverhead + uint64(poolSize(cfg, replayed))*uint64(each)
}

// share is an lcore's part of max_flows.
func share(cfg *config.Config, lcore int) int {
	n := len(cfg.Lcores)
	return max(1, (cfg.MaxFlows+n-1-lcore)/n)
}

func tableBytes(cfg *config.Config) (total uint64) {
	for i := range cfg.Lcores {
		total += flow.Size(share(cfg, i))
	}
	return total
}

// HugepageNeed returns the bytes of hugepages that a configuration's mbufs and
// flow tables take, with all its ports on one NUMA node.
func HugepageNeed(cfg *config.Config) uint64 {
	replayed, _ := checkCaptures(cfg) // a bad file is for Open to report
	return packetBytes(cfg, replayed) + tableBytes(cfg)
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

// useHugepages settles `hugepages: auto`. Packet buffers come first: a flow
// table can do with transparent hugepages.
func useHugepages(cfg *config.Config, replayed int) (bool, error) {
	if cfg.Hugepages == config.HugepagesOff {
		return false, nil
	}
	need, free := packetBytes(cfg, replayed), freeHugepages()
	if free > 0 && !mayTouchHugepages() {
		free = 0
	}
	if cfg.Hugepages == config.HugepagesAuto {
		return free >= need, nil
	}
	if need += tableBytes(cfg); free < need {
		return false, fmt.Errorf("%d hugepages of 2 MB are free for this process (need %d): run `sudo ./hugepages.sh %[2]d`, or set `hugepages: off`",
			free/hugepageSize, need/hugepageSize)
	}
	return true, nil
}

// checkRAM refuses flow tables and pools that the kernel would kill the process for.
func checkRAM(cfg *config.Config, replayed int) error {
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
	if cfg.Hugepages != config.HugepagesOff {
		have += freeHugepages()
	}
	if tables, pool := tableBytes(cfg), packetBytes(cfg, replayed); tables+pool > have {
		return fmt.Errorf("%s: the flow tables take %d MB and the mbufs %d MB, but only %d MB are free: lower max_flows or mbufs",
			cfg.File, tables/megabyte, pool/megabyte, have/megabyte)
	}
	return nil
}

package lcore

import (
	"log/slog"
	"strconv"
	"strings"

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
	// mostShrink is how many times queues may be halved to suit `mbufs`.
	mostShrink = 3
	poolCache  = 512

	// linkOverhead is an Ethernet header, four tags or labels, and the FCS.
	linkOverhead = 14 + 16 + 4
	// mbufOverhead is an mbuf's header and headroom, and the pool's own share.
	mbufOverhead = 128 + 128 + 128
	// ealOverhead is what the EAL and the drivers take for themselves.
	ealOverhead = 16 * megabyte
)

// need works out how much memory a configuration takes.
type need struct {
	cfg *config.Config
	// Of its capture files: the frames that infinite_rx keeps in mbufs, the size of
	// the largest frame, and of the largest that must not be chained.
	replayed, largest, unchained int
}

// mbufRoom fits a whole frame, so that devices need not chain. Some count their
// buffers in whole kilobytes.
func (n need) mbufRoom() int { return max(2048, (n.cfg.MTU+linkOverhead+1023)&^1023, n.unchained) }

func (n need) longestChain() int { return max(1, (n.largest+n.mbufRoom()-1)/n.mbufRoom()) }

func descriptors(port *config.Port, shrink int) int {
	if port.Kind == config.PCI || strings.HasPrefix(port.Device, "net_af_xdp") {
		return nicDescriptors >> shrink
	}
	return virtualDescriptors >> shrink
}

// deviceMbufs is how many mbufs a port's device can hold.
func (n need) deviceMbufs(port *config.Port, shrink int) int {
	switch lcores := len(n.cfg.Lcores); {
	case port.Kind == config.Interface, strings.HasPrefix(port.Device, "net_pcap"):
		return 0 // libpcap has its own buffers
	case strings.HasPrefix(port.Device, "net_af_xdp"): // its rings have a size of their own
		return 4 * nicDescriptors * max(1, queueCount(port.Device))
	case port.Kind == config.Virtual:
		return 2 * descriptors(port, shrink)
	default:
		return 2 * descriptors(port, shrink) * lcores
	}
}

func queueCount(device string) int {
	_, rest, _ := strings.Cut(device, "queue_count=")
	value, _, _ := strings.Cut(rest, ",")
	n, _ := strconv.Atoi(value)
	return n
}

// leastMbufs is the smallest pool that cannot leave the ports starved for good:
// full devices, full fragment stores, and a burst for each lcore.
func (n need) leastMbufs(shrink int) int {
	burst := 2 * dataplane.MaxBurst
	if n.replayed > 0 {
		burst = dpdk.Burst // infinite_rx gives a whole one or nothing
	}
	least := n.replayed + len(n.cfg.Lcores)*(dataplane.MaxHeld+burst+n.longestChain())
	for i := range n.cfg.Ports {
		least += n.deviceMbufs(&n.cfg.Ports[i], shrink)
	}
	return least
}

// shrink is how many times the queues are halved to fit the pool.
func (n need) shrink() (times int) {
	for times < mostShrink && n.leastMbufs(times) > n.poolSize() {
		times++
	}
	return times
}

// poolSize adds room for caches, chains, staging and rings. Rings that would
// hold more only make the devices wait.
func (n need) poolSize() int {
	if n.cfg.Mbufs != 0 {
		return n.cfg.Mbufs
	}
	const chainRoom = 32 // libpcap can give 64 kB from an interface
	lcores := len(n.cfg.Lcores)
	each := 2*poolCache + dataplane.MaxBurst*chainRoom*2048/n.mbufRoom() + 2*dpdk.Burst*len(n.cfg.Ports) + ringSize*min(2*(lcores-1), 6)
	return n.leastMbufs(0) + lcores*each
}

func (n need) packetBytes() uint64 {
	pool := uint64(n.poolSize()) * uint64(n.mbufRoom()+mbufOverhead)
	return (pool + pool/64 + ealOverhead + hugepageSize - 1) &^ (hugepageSize - 1)
}

// smallPageHeap is the EAL's heap without hugepages. It holds the pool's ring
// and, for devices that need DMA, the mbufs, which then take whole pages.
func (n need) smallPageHeap() uint64 {
	const page, ringSlots = 4096, 2 * 8
	each := ringSlots
	if firstPCI(n.cfg) != nil {
		each += (n.mbufRoom() + mbufOverhead + page - 1) &^ (page - 1)
	}
	return 2*ealOverhead + uint64(n.poolSize())*uint64(each)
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
	n, _ := surveyCaptures(cfg, slog.New(slog.DiscardHandler)) // a bad file is for Open to report
	return n.packetBytes() + tableBytes(cfg)
}

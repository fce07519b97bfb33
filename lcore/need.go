package lcore

import (
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/config"
	"classifier/internal/nic"
)

const (
	megabyte     = 1 << 20
	hugepageSize = 2 * megabyte

	virtualDescriptors, leastDescriptors = 512, 64
	// afXDPMbufs is what the four rings of an AF_XDP queue hold, whatever is asked for.
	afXDPMbufs = 4 * 2048
	// mostShrink is how many times queues may be halved to suit `mbufs`.
	mostShrink = 4
	poolCache  = 512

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
	// halved is 1 if queues of the default size are halved for want of hugepages.
	halved int
	// rings is, by port, how many rings its driver fills, once that is known.
	rings map[*config.Port]int
}

// mbufRoom fits a whole frame, so that devices need not chain.
func (n need) mbufRoom() int { return max(nic.MbufRoom(n.cfg.MTU), n.unchained) }

func (n need) longestChain() int { return max(1, (n.largest+n.mbufRoom()-1)/n.mbufRoom()) }

// isCard reports whether a device has a card's rings, and reads and writes mbufs itself.
func isCard(port *config.Port) bool {
	return port.Kind == config.PCI || strings.HasPrefix(port.Device, "net_virtio_user")
}

// sharesMbufs reports whether a device, or another process, must be able to reach
// the mbufs, which then have to be in the EAL's own memory.
func (n need) sharesMbufs() bool {
	return slices.ContainsFunc(n.cfg.Ports, func(p config.Port) bool { return isCard(&p) || p.Argument("zero-copy") == "yes" })
}

// descriptors is the size of a port's queues. One that the user chose never shrinks.
func (n need) descriptors(port *config.Port, shrink int) int {
	switch {
	case port.Descriptors != 0:
		return port.Descriptors
	case port.Kind == config.Interface:
		return nic.DefaultDescriptors
	case isCard(port), strings.HasPrefix(port.Device, "net_af_xdp"):
		return nic.DefaultDescriptors >> max(shrink, n.halved)
	}
	return max(virtualDescriptors>>shrink, leastDescriptors)
}

// deviceMbufs is how many mbufs a port's device can hold.
func (n need) deviceMbufs(port *config.Port, shrink int) int {
	switch {
	case port.Kind == config.Interface, strings.HasPrefix(port.Device, "net_pcap"):
		return 0 // the kernel and libpcap have their own buffers
	case strings.HasPrefix(port.Device, "net_af_xdp"):
		queues, _ := strconv.Atoi(port.Argument("queue_count"))
		return afXDPMbufs * max(1, queues)
	case isCard(port):
		return max(2*len(n.cfg.Lcores), n.rings[port]) * n.descriptors(port, shrink)
	}
	return 2 * n.descriptors(port, shrink)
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
	const chainRoom = 32 // a capture file can hold frames of 64 kB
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
	if n.sharesMbufs() {
		each += (n.mbufRoom() + mbufOverhead + page - 1) &^ (page - 1)
	}
	return 2*ealOverhead + uint64(n.poolSize())*uint64(each)
}

// HugepageNeed returns the bytes of hugepages that a configuration's mbufs and
// flow tables take, with all its ports on one NUMA node.
func HugepageNeed(cfg *config.Config) uint64 {
	n, _ := surveyCaptures(cfg, slog.New(slog.DiscardHandler)) // a bad file is for Open to report
	return n.packetBytes() + tableBytes(cfg)
}

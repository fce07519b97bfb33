package lcore

import (
	"fmt"
	"slices"

	"classifier/dpdk"
)

type pool struct {
	dpdk.Pool
	node, size int
	// cached is the most that lcores' caches can keep, and perFrame the most that
	// one frame on every lcore can take.
	cached, perFrame int
}

// spareFrames is how many frames an lcore is sure to find mbufs for. A capture
// must wait for them: net_pcap would lose the frame, and look as if at its end.
func (p *pool) spareFrames() int { return max(0, p.size-p.InUse()-p.cached) / p.perFrame }

// poolOn returns the pool of a NUMA node, and makes it if it is the first to ask.
func (a *Appliance) poolOn(node int) (*pool, error) {
	switch {
	case a.hugepages:
	case a.need.sharesMbufs():
		node = dpdk.AnyNode
	default:
		node = dpdk.Anonymous
	}
	if i := slices.IndexFunc(a.pools, func(p *pool) bool { return p.node == node }); i >= 0 {
		return a.pools[i], nil
	}
	size, lcores := a.need.poolSize(), len(a.lcores)
	cache := min(poolCache, max(0, size-a.need.leastMbufs(a.need.shrink()))/(2*lcores))
	made, err := dpdk.NewPool(fmt.Sprint("mbufs", len(a.pools)), size, cache, a.need.mbufRoom(), node)
	if err != nil && a.hugepages {
		return nil, fmt.Errorf("too few free hugepages on node %d for %d mbufs (need %d): run `%s`, or set `hugepages: off`",
			max(node, 0), size, a.need.packetBytes()/hugepageSize, reserveCommand(a.need.packetBytes()))
	} else if err != nil {
		return nil, fmt.Errorf("cannot make %d mbufs (%w)%s: lower mbufs, descriptors or mtu", size, err, dpdkSaid())
	}
	a.pools = append(a.pools, &pool{made, node, size, lcores * cache * 3 / 2, lcores * a.need.longestChain()})
	return a.pools[len(a.pools)-1], nil
}

package nic

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"classifier/dpdk"
)

const (
	etherHeader, checkSequence = 14, 4
	// TagRoom is the room that a frame has beyond its MTU: four VLAN tags or MPLS labels.
	TagRoom = 16
	// driverRoom is the most that a driver adds to a device's MTU before it compares
	// that with an mbuf: virtio's Ethernet header, tag and own header.
	driverRoom = etherHeader + 4 + 12

	// DefaultDescriptors is the size of a card's queues, if it takes that many.
	DefaultDescriptors = 4096
)

// MbufRoom is the size of an mbuf with which no driver chains a frame. Some count
// their buffers in whole kilobytes.
func MbufRoom(mtu int) int { return max(2048, (mtu+TagRoom+driverRoom+1023)&^1023) }

// Want is what the configuration asks of a port.
type Want struct {
	Lcores      int
	MTU         int
	MTUGiven    bool // otherwise a device that takes less may have less
	Descriptors int
	// DescriptorsGiven says that the user chose them, so they count even for a capture file.
	DescriptorsGiven bool
	PauseFrames      bool
}

// Plan is one way to set a device up.
type Plan struct {
	RxQueues, TxQueues           int
	RxDescriptors, TxDescriptors int
	RSS                          bool
	// NoRSS says why the device will not spread flows over all the lcores, if it should have.
	NoRSS string

	// MTU is the largest packet that the port carries, and DeviceMTU what the driver
	// is told, or 0 for nothing.
	MTU, DeviceMTU int
	// MaxFrame is the longest frame that the device receives or may be given, without
	// its FCS. It is 0 if the driver has no limit, or refuses such a frame itself.
	MaxFrame int

	Checksums, DropPerQueue bool
	// Ring is how many frames a receive queue holds, or 0 if it cannot overflow.
	Ring int
	// Rings is how many rings the driver fills with mbufs.
	Rings int

	madeUpSpeed bool
}

// Plans returns the ways to set a device up, the best first. A driver may advertise
// more than it will take, so each later one asks for less room for tags or for fewer queues.
func Plans(info dpdk.PortInfo, want Want) ([]Plan, error) {
	t := drivers[info.Driver]
	base := Plan{
		RxDescriptors: descriptors(want.Descriptors, info.RxDescriptors),
		TxDescriptors: descriptors(want.Descriptors, info.TxDescriptors),
		Checksums:     info.Checksums && !t.noChecksums,
		madeUpSpeed:   t.madeUpSpeed,
	}
	if !t.noRing || want.DescriptorsGiven {
		base.Ring = min(base.RxDescriptors, cmp.Or(t.ring, base.RxDescriptors))
	}
	limit := maxMTU(info, t)
	if base.MTU = min(want.MTU, limit); base.MTU < want.MTU && want.MTUGiven {
		return nil, fmt.Errorf("the device cannot take an MTU of %d: lower mtu to %d", want.MTU, limit)
	}
	deviceMTUs := []int{0}
	switch t.mtu {
	case limitsFrames:
		// An ixgbe virtual function refuses anything over 1500 unless its host has jumbo frames on.
		deviceMTUs = slices.Compact([]int{min(base.MTU+TagRoom, limit), base.MTU})
	case setsInterface:
		if deviceMTUs[0] = base.MTU; t.copiesUnchecked {
			base.MaxFrame = min(info.MaxFrame, MbufRoom(want.MTU))
		}
	case ignored:
	}

	var plans []Plan
	for most := want.Lcores; most > 0; most = powerOfTwo(most - 1) {
		p := base
		p.chooseQueues(info, t, most, want.Lcores)
		p.DropPerQueue = p.RxQueues > 1 && !want.PauseFrames && !t.hidesQueueDrops
		if p.Rings = p.RxQueues + p.TxQueues; t.secondRing {
			p.Rings += p.RxQueues
		}
		for _, p.DeviceMTU = range deviceMTUs {
			if t.mtu == limitsFrames {
				p.MaxFrame = p.DeviceMTU + etherHeader + 8 // most cards allow for two tags of their own accord
			}
			if !slices.ContainsFunc(plans, p.asksTheSame) {
				plans = append(plans, p)
			}
		}
	}
	return plans, nil
}

func (p Plan) asksTheSame(other Plan) bool {
	return p.RxQueues == other.RxQueues && p.TxQueues == other.TxQueues && p.DeviceMTU == other.DeviceMTU
}

// powerOfTwo rounds down.
func powerOfTwo(n int) int { return 1 << bits.Len(uint(n)) >> 1 }

// descriptors keeps to a power of two, since ena takes nothing else and mlx5 would round up.
func descriptors(want int, limits dpdk.Limits) int {
	return max(powerOfTwo(min(want, cmp.Or(limits.Max, want))), limits.Min)
}

// maxMTU follows DPDK's own check. A driver that gives no MTU limit has only a frame size.
func maxMTU(info dpdk.PortInfo, t traits) int {
	const unset = 1<<16 - 1
	limit := info.MaxMTU
	switch {
	case t.mtu == ignored:
		return unset
	case limit == unset || info.MaxFrame <= limit:
		limit = min(limit, info.MaxFrame-etherHeader-checkSequence)
	}
	return min(limit, cmp.Or(t.maxMTU, limit))
}

func (p *Plan) chooseQueues(info dpdk.PortInfo, t traits, most, lcores int) {
	rx, tx := min(most, info.MaxRxQueues), min(most, info.MaxTxQueues)
	// The table's size is no guide: bnxt and vmxnet3 have none until they are configured.
	hashes := info.RSSKeySize > 0
	switch t.queueing {
	case fixed:
		p.RxQueues, p.TxQueues = info.MaxRxQueues, info.MaxTxQueues
		return
	case guestChosen:
		p.RxQueues, p.TxQueues = info.MaxRxQueues, 1
		return
	case single:
		p.RxQueues, p.TxQueues = 1, 1
		return
	case paired:
		rx, tx = min(rx, tx), min(rx, tx)
	case independent:
		if !hashes {
			rx = 1
		}
	}
	// The table of the 82599 and the X540 has four bits for a queue.
	if info.Driver == "net_ixgbe" && info.RSSTableSize <= 128 {
		rx = min(rx, 16)
	}
	p.RxQueues, p.TxQueues, p.RSS = rx, tx, hashes && rx > 1
	switch {
	case lcores == 1:
	case !hashes:
		p.NoRSS = "it cannot hash UDP flows"
	case rx < lcores:
		p.NoRSS = fmt.Sprintf("it takes only %d of the %d receive queues that it was asked for", rx, lcores)
	}
}

// LongestNap is how long an idle lcore may sleep before a queue that is filling at
// the link's full rate could overflow. It is a quarter of the time that takes, since
// a processor is slow to wake and the backlog must then be worked off. The second
// result is false if there is no such limit.
func (p Plan) LongestNap(link dpdk.Link) (time.Duration, bool) {
	const (
		shortestFrameBits = 8 * (64 + 20) // with the preamble and the gap between frames
		unknownMbps       = 1000
	)
	if p.Ring == 0 || !link.Up {
		return 0, false
	}
	mbps := time.Duration(link.Mbps)
	if mbps == 0 || p.madeUpSpeed {
		mbps = unknownMbps
	}
	return time.Duration(p.Ring) * shortestFrameBits * time.Microsecond / mbps / 4, true
}

// RSSTable returns a table of queues for a device, and the share of all flows that it
// puts on the queue of the lcore that owns them. The owner of a hash repeats every period.
func RSSTable(size, queues, period int, owner func(hash uint32) int) (table []uint16, exact float64) {
	table = make([]uint16, size)
	for i := range table {
		table[i] = uint16(owner(uint32(i)) % queues)
	}
	hashes, right := size*period, 0
	for hash := range hashes {
		if int(table[hash%size]) == owner(uint32(hash)) {
			right++
		}
	}
	return table, float64(right) / float64(hashes)
}

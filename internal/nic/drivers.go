// Package nic decides how a DPDK device is set up and watched: its queues, offloads
// and sizes, how long an lcore may leave it unpolled, and when its link follows
// its peer's. Everything here is a pure function of what a driver reports, so it can
// be tested without a card. It may not call DPDK.
package nic

import "strings"

// queueing is how the numbers of receive and transmit queues are chosen.
type queueing uint8

const (
	// independent queues: one receive queue for each lcore with RSS and one in all
	// without it, and a transmit queue for each lcore either way.
	independent queueing = iota
	// paired queues are enabled together, so a transmit queue brings a receive queue
	// that must be polled.
	paired
	// fixed queues are set by the device's arguments, and all are used.
	fixed
	// guestChosen queues: the other end may send on any, but need enable only the first.
	guestChosen
	// single: one of each.
	single
)

// mtuUse is what a driver does with an MTU.
type mtuUse uint8

const (
	// limitsFrames: the device drops longer frames, so it is given room for tags too.
	limitsFrames mtuUse = iota
	// setsInterface: it becomes the MTU of a kernel interface, so it is given as it is.
	setsInterface
	// ignored: the driver has no such limit, whatever it reports.
	ignored
)

// traits are what a driver's source shows and its device information does not.
// The zero value is an ordinary card.
type traits struct {
	queueing queueing
	mtu      mtuUse
	maxMTU   int // if less than it reports
	// noChecksums is for a driver that would verify them in software, or whose host
	// would take the offload as leave to hand over unfinished ones.
	noChecksums bool
	// ring is the most frames that a receive queue is sure to hold, whatever is asked for.
	ring   int
	noRing bool // frames do not wait in a queue that can overflow
	// madeUpSpeed is for a link speed that says nothing about the traffic.
	madeUpSpeed bool
	secondRing  bool // each receive queue fills two rings with mbufs
	// hidesQueueDrops is for a driver that would count nowhere what one queue drops.
	hidesQueueDrops bool
	// queueDropsAreErrors is for one that counts them as rx_qN_errors, and not as missed.
	queueDropsAreErrors bool
	refusesSingly       bool // it stops at a frame that the kernel refuses, and is never full
	copiesUnchecked     bool // it copies a frame of any length into one buffer
	needsTimers         bool
	virtualFunction     bool
}

// drivers holds what is out of the ordinary in DPDK 22.11.
var drivers = map[string]traits{
	"net_ixgbe":        {queueDropsAreErrors: true},
	"net_ixgbe_vf":     {virtualFunction: true},
	"net_iavf":         {virtualFunction: true},
	"net_igc":          {hidesQueueDrops: true},
	"net_e1000_igb":    {hidesQueueDrops: true},
	"net_e1000_igb_vf": {virtualFunction: true},
	"net_ena":          {needsTimers: true},
	// gve's buffers are 2,048 bytes at most, with two of padding, and it cannot chain them.
	"net_gve":         {maxMTU: 2048 - 2 - etherHeader},
	"net_vmxnet3":     {noChecksums: true, secondRing: true},
	"net_netvsc":      {queueing: paired, noChecksums: true},
	"net_virtio":      {queueing: paired, noChecksums: true, ring: 256, madeUpSpeed: true},
	"net_virtio_user": {queueing: paired, noChecksums: true, ring: 256, madeUpSpeed: true},

	"net_vhost":     {queueing: guestChosen, mtu: ignored, noChecksums: true, ring: 256, madeUpSpeed: true},
	"net_memif":     {queueing: single, mtu: ignored, ring: 1024, madeUpSpeed: true},
	"net_tap":       {queueing: single, mtu: setsInterface, noChecksums: true, madeUpSpeed: true, refusesSingly: true},
	"net_af_packet": {queueing: fixed, mtu: setsInterface, madeUpSpeed: true, refusesSingly: true},
	"net_af_xdp":    {queueing: fixed, mtu: setsInterface, ring: 2048, copiesUnchecked: true},
	"net_pcap":      {queueing: fixed, mtu: ignored, noRing: true, refusesSingly: true},
	"net_ring":      {queueing: single, mtu: ignored, noRing: true},
	"net_null":      {queueing: paired, mtu: ignored, noRing: true},
}

// dropWords are what drivers call their counters of lost frames.
var dropWords = []string{"drop", "miss", "discard", "err", "out_of_buffer", "no_buf", "nombuf", "no_mbuf", "oversize", "undersize", "exceeded"}

// Drops picks, from all of a driver's counters, those of lost frames that are above zero.
func Drops(counters map[string]uint64) map[string]uint64 {
	drops := map[string]uint64{}
	for name, count := range counters {
		for _, word := range dropWords {
			// "interrupt" and "transmission" count no loss.
			if count > 0 && strings.Contains("_"+name, "_"+word) {
				drops[name] = count
			}
		}
	}
	return drops
}

// QueueDrops returns the frames that full receive queues lost, and that a driver
// leaves out of its count of missed frames.
func QueueDrops(driver string, counters map[string]uint64) (total uint64) {
	for name, count := range counters {
		if drivers[driver].queueDropsAreErrors && strings.HasPrefix(name, "rx_q") && strings.HasSuffix(name, "_errors") {
			total += count
		}
	}
	return total
}

// RefusesSingly reports whether a driver stops at a frame that the kernel refuses,
// and would take those after it.
func RefusesSingly(driver string) bool { return drivers[driver].refusesSingly }

// NeedsTimers reports whether a driver notices a dead device only in a DPDK timer.
func NeedsTimers(driver string) bool { return drivers[driver].needsTimers }

// IsVirtualFunction reports whether a driver is for an Intel virtual function, which
// sees and sends the frames of other addresses only if its host allows it.
func IsVirtualFunction(driver string) bool { return drivers[driver].virtualFunction }

// Package dpdk is a narrow binding to libdpdk, and the project's only cgo.
//
// It uses only calls that DPDK has from 22.11 to 24.11, decides nothing, and
// imports only internal/nowait of this project. A Queue can also carry the frames of a
// kernel interface, through a packet socket. Built without cgo, Init fails.
package dpdk

// Burst is the most mbufs that a Queue receives at once.
const Burst = 256

// Mbuf is a packet buffer in DPDK's memory. 0 is none.
type Mbuf uintptr

// Port is an Ethernet device.
type Port uint16

// NoQueue stands for the half of a Queue that is not used.
const NoQueue = -1

// Places for a Pool, beside a NUMA node.
const (
	AnyNode = -1
	// Anonymous memory can be in transparent hugepages, which the EAL's own
	// cannot, but no device can reach it by DMA.
	Anonymous = -2
)

// PortInfo is what a device is and can do.
type PortInfo struct {
	Driver                   string
	MAC                      [6]byte
	Node                     int // -1 if unknown
	MaxRxQueues, MaxTxQueues int
	// RSSKeySize and RSSTableSize are 0 unless it can hash UDP flows. Some drivers
	// give RSSTableSize only once they have started.
	RSSKeySize, RSSTableSize int

	// MaxFrame counts the FCS. Either limit may be far above what the device can do.
	MaxMTU, MaxFrame             int
	RxDescriptors, TxDescriptors Limits
	// Checksums is whether it offers to verify IPv4 or UDP checksums.
	Checksums bool
}

// Limits bound the size of a ring.
type Limits struct{ Min, Max int }

// PortConfig is how to set a device up.
type PortConfig struct {
	RxQueues, TxQueues int
	Descriptors        int    // of each queue; the device may round it
	MTU                int    // 0 leaves it to the driver
	RSSKey             []byte // nil for no RSS
	Pool               Pool   // the device chains mbufs only if one of these cannot hold a frame

	// TxDescriptors, if it is not 0, replaces Descriptors for transmit queues.
	TxDescriptors int
	// NoChecksums keeps the device from verifying checksums.
	NoChecksums bool
	// DropPerQueue keeps a full receive queue from holding up the others.
	DropPerQueue bool
}

// PortState is what a driver has reported about its device since Start.
type PortState uint8

// The states.
const (
	Working    PortState = iota
	Recovering           // the driver is mending it, and needs no help
	NeedsReset           // call Reset, and then Start
	Removed              // call Remove, and Probe until it is back
)

// QueueLosses are the frames that a Queue itself has given up.
type QueueLosses struct {
	// TooLarge counts frames that were too large to transmit, of at most Largest bytes.
	TooLarge, Largest uint64
	// Unreadable counts frames from a socket with an offload that could not be done.
	Unreadable uint64
	// NoMbuf counts the times that a socket had a frame and the pool no mbuf.
	NoMbuf uint64
}

// Link is the state of a port's link.
type Link struct {
	Up   bool
	Mbps uint32
}

// PortStats are a device's own counts of frames that it lost.
type PortStats struct {
	RxMissed, RxErrors, RxNoMbuf, TxErrors uint64
}

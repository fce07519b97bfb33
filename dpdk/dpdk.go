// Package dpdk is a narrow binding to libdpdk, and the project's only cgo.
//
// It uses only calls that DPDK has from 22.11 to 24.11, decides nothing, and
// imports nothing else of this project. Built without cgo, Init fails.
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
	// RSSKeySize and RSSTableSize are 0 unless it can hash UDP flows.
	RSSKeySize, RSSTableSize int
}

// PortConfig is how to set a device up.
type PortConfig struct {
	RxQueues, TxQueues int
	Descriptors        int // of each queue; the device may round it
	MTU                int
	RSSKey             []byte // nil for no RSS
	Pool               Pool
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

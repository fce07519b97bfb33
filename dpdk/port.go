//go:build cgo

package dpdk

/*
#include <stdlib.h>
#include <rte_dev.h>
#include "binding.h"
*/
import "C"

import (
	"fmt"
	"strings"
	"unsafe"
)

// Probe adds a device, given as DPDK's device arguments, and returns its port.
// A PCI device may have been probed by Init already.
func Probe(devargs string) (Port, error) {
	name, _, _ := strings.Cut(devargs, ",")
	cName, cArgs := C.CString(name), C.CString(devargs)
	defer C.free(unsafe.Pointer(cName))
	defer C.free(unsafe.Pointer(cArgs))
	var port C.uint16_t
	if C.port_find(cName, cName, &port) == 0 {
		return Port(port), nil
	}
	if err := errorOf(C.rte_dev_probe(cArgs)); err != nil {
		return 0, err
	}
	err := errorOf(C.port_find(cName, cName, &port))
	return Port(port), err
}

func (p Port) id() C.uint16_t { return C.uint16_t(p) }

// Info says what the device is and can do.
func (p Port) Info() (PortInfo, error) {
	var info C.struct_rte_eth_dev_info
	var mac C.struct_rte_ether_addr
	if err := errorOf(C.rte_eth_dev_info_get(p.id(), &info)); err != nil {
		return PortInfo{}, err
	}
	C.rte_eth_macaddr_get(p.id(), &mac)
	out := PortInfo{
		Driver: C.GoString(info.driver_name), MAC: *(*[6]byte)(unsafe.Pointer(&mac)),
		Node:        int(C.rte_eth_dev_socket_id(p.id())),
		MaxRxQueues: int(info.max_rx_queues), MaxTxQueues: int(info.max_tx_queues),
	}
	if C.port_can_hash_udp(&info) != 0 {
		const usualKeySize = 40
		if out.RSSKeySize, out.RSSTableSize = int(info.hash_key_size), int(info.reta_size); out.RSSKeySize == 0 {
			out.RSSKeySize = usualKeySize
		}
	}
	return out, nil
}

// Start sets the device and its queues up, and starts it.
func (p Port) Start(c PortConfig) error {
	var key *C.uint8_t
	if c.RSSKey != nil {
		key = (*C.uint8_t)(C.CBytes(c.RSSKey)) // the device keeps it
	}
	var step *C.char
	err := errorOf(C.port_configure(p.id(), C.uint16_t(c.RxQueues), C.uint16_t(c.TxQueues), C.uint16_t(c.Descriptors),
		C.uint32_t(c.MTU), key, C.uint8_t(len(c.RSSKey)), c.Pool.c, &step))
	if err != nil {
		return fmt.Errorf("it would not %s: %w", C.GoString(step), err)
	}
	C.handlers_on_stack()
	return nil
}

// Promiscuous makes the device receive frames for any address.
func (p Port) Promiscuous() error {
	C.rte_eth_allmulticast_enable(p.id()) // most devices include it in the next
	return errorOf(C.rte_eth_promiscuous_enable(p.id()))
}

// SetRSS sets the key and the table of queues, and overwrites both with what
// the device then reports.
func (p Port) SetRSS(key []byte, table []uint16) error {
	entries, size := (*C.uint16_t)(&table[0]), C.uint16_t(len(table))
	if err := errorOf(C.port_rss_table(p.id(), entries, size, 1)); err != nil {
		return err
	}
	clear(table)
	if err := errorOf(C.port_rss_table(p.id(), entries, size, 0)); err != nil {
		return err
	}
	return errorOf(C.port_rss_key(p.id(), (*C.uint8_t)(&key[0]), C.uint8_t(len(key))))
}

// Link returns the state of the link, without waiting.
func (p Port) Link() Link {
	var mbps C.uint32_t
	up := C.port_link(p.id(), &mbps) != 0
	return Link{up, uint32(mbps)}
}

// Stats returns the device's counts, or zeros if it keeps none.
func (p Port) Stats() PortStats {
	var s C.struct_rte_eth_stats
	C.rte_eth_stats_get(p.id(), &s)
	return PortStats{uint64(s.imissed), uint64(s.ierrors), uint64(s.rx_nombuf), uint64(s.oerrors)}
}

// Close stops the device and gives back the mbufs that it holds.
func (p Port) Close() {
	C.rte_eth_dev_stop(p.id())
	C.rte_eth_dev_close(p.id())
}

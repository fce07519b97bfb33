//go:build cgo

package dpdk

/*
#include <stdlib.h>
#include <rte_dev.h>
#include "port.h"
*/
import "C"

import (
	"cmp"
	"fmt"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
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
		MaxMTU: int(info.max_mtu), MaxFrame: int(info.max_rx_pktlen),
		RxDescriptors: Limits{int(info.rx_desc_lim.nb_min), int(info.rx_desc_lim.nb_max)},
		TxDescriptors: Limits{int(info.tx_desc_lim.nb_min), int(info.tx_desc_lim.nb_max)},
		Checksums:     info.rx_offload_capa&C.CHECKSUMS != 0,
	}
	if info.flow_type_rss_offloads&C.UDP_HASHES == C.UDP_HASHES && info.reta_size <= C.MAX_TABLE {
		const usualKeySize = 40
		if out.RSSKeySize, out.RSSTableSize = int(info.hash_key_size), int(info.reta_size); out.RSSKeySize == 0 {
			out.RSSKeySize = usualKeySize
		}
	}
	return out, nil
}

// Start sets the device and its queues up, and starts it.
func (p Port) Start(c PortConfig) error {
	setup := C.struct_port_setup{
		rx_queues: C.uint16_t(c.RxQueues), tx_queues: C.uint16_t(c.TxQueues),
		rx_descriptors: C.uint16_t(c.Descriptors), tx_descriptors: C.uint16_t(cmp.Or(c.TxDescriptors, c.Descriptors)),
		mtu: C.uint16_t(c.MTU), checksums: C.bool(!c.NoChecksums), drop_per_queue: C.bool(c.DropPerQueue), pool: c.Pool.c,
	}
	if c.RSSKey != nil {
		setup.key, setup.key_size = (*C.uint8_t)(C.CBytes(c.RSSKey)), C.uint8_t(len(c.RSSKey)) // the device keeps it
	}
	var step *C.char
	err := errorOf(C.port_start(p.id(), &setup, &step))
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

// SetPauseFrames turns the sending and the obeying of pause frames on or off.
func (p Port) SetPauseFrames(on bool) error { return errorOf(C.port_pause_frames(p.id(), C.bool(on))) }

// SetLink takes the link down, as the other end sees it, or brings it back.
func (p Port) SetLink(up bool) error {
	if up {
		return errorOf(C.rte_eth_dev_set_link_up(p.id()))
	}
	return errorOf(C.rte_eth_dev_set_link_down(p.id()))
}

// State returns what the driver has reported since Start.
func (p Port) State() PortState {
	switch events := C.port_events(p.id()); {
	case events&C.EVENT_REMOVED != 0:
		return Removed
	case events&C.EVENT_RESET != 0:
		return NeedsReset
	case events&C.EVENT_RECOVERING != 0:
		return Recovering
	}
	return Working
}

// Reset stops the device and makes it as it was after Probe. No Queue may be using it.
func (p Port) Reset() error { return errorOf(C.rte_eth_dev_reset(p.id())) }

// Remove is Close, and also lets go of the device, so that Probe can find it anew.
func (p Port) Remove() { C.port_remove(p.id()) }

// RunTimers runs the timers that drivers have set. ena finds that its device
// needs a reset only in one. Call it about once a second or more, after Init.
func RunTimers() {
	done := make(chan struct{})
	mainLcore <- func() {
		C.run_timers()
		close(done)
	}
	<-done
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

// Counters returns all the counters that the driver keeps, by its own names for them.
func (p Port) Counters() map[string]uint64 {
	size := C.rte_eth_xstats_get_names(p.id(), nil, 0)
	if size <= 0 {
		return nil
	}
	names, values := make([]C.struct_rte_eth_xstat_name, size), make([]C.struct_rte_eth_xstat, size)
	if C.rte_eth_xstats_get_names(p.id(), &names[0], C.uint(size)) != size || C.rte_eth_xstats_get(p.id(), &values[0], C.uint(size)) != size {
		return nil
	}
	counters := make(map[string]uint64, size)
	for _, v := range values {
		if v.id < C.uint64_t(size) {
			name := &names[v.id].name
			counters[unix.ByteSliceToString(unsafe.Slice((*byte)(unsafe.Pointer(name)), len(name)))] = uint64(v.value)
		}
	}
	return counters
}

// Close stops the device and gives back the mbufs that it holds.
func (p Port) Close() {
	C.rte_eth_dev_stop(p.id())
	C.rte_eth_dev_close(p.id())
}

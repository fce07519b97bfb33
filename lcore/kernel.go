package lcore

import (
	"errors"
	"fmt"

	"classifier/dpdk"
	"classifier/internal/netif"
	"classifier/internal/nic"
	"classifier/internal/report"
)

const (
	etherHeader = 14
	// bufferPerFrame is what the kernel charges a socket for one full-size frame.
	bufferPerFrame = 2304
)

// kernelInterface is an interface that Linux keeps, read and written through a packet
// socket. DPDK's own drivers will not do: none finishes offloaded checksums or cuts
// offloaded frames up, net_pcap adds a millisecond, net_af_packet loses fragmented
// datagrams, and net_af_xdp misses stripped VLAN tags, jumbo frames and all queues but its own.
type kernelInterface struct {
	*port
	app    *Appliance
	socket *netif.Socket
	missed uint64
}

func (k *kernelInterface) prepare() (err error) {
	buffer := k.app.need.descriptors(k.Port, 0) * bufferPerFrame
	if k.socket, err = netif.Open(k.Device, buffer); err != nil && interfaceIndex(k.Device) != 0 {
		return err
	}
	state := netif.State{}
	if err == nil {
		state, err = k.socket.State()
	}
	if err != nil {
		return fmt.Errorf("there is no interface %q: `ip link` lists them; a virtual device's name starts with net_", k.Device)
	}
	if err := k.claim(state); err != nil {
		return err
	}
	// An appliance that was killed may have left it down.
	if !state.Up && (!k.LinkFollowsPeer || k.socket.SetUp(true) != nil) {
		return k.downError()
	}
	k.warnOfSettings(state, buffer)
	return nil
}

func (k *kernelInterface) claim(state netif.State) error {
	if !state.Ethernet {
		return fmt.Errorf("%s does not carry Ethernet frames: choose an interface that does, such as a veth or a tap", k.Device)
	}
	k.app.claims.release(k.port)
	return k.app.claims.takeInterface(k.port, state.Index, k.Device)
}

func (k *kernelInterface) downError() error {
	return fmt.Errorf("%s is down: run `ip link set %[1]s up`", k.Device)
}

func (k *kernelInterface) warnOfSettings(state netif.State, buffer int) {
	log, name := k.app.log.With("port", k.Name), k.Device
	if k.socket.HasLRO() {
		log.Warn("the card merges frames in a way that cannot always be undone", "cure", fmt.Sprintf("ethtool -K %s lro off", name))
	}
	if mtu := k.app.cfg.MTU; state.MTU < mtu && k.app.cfg.MTUGiven {
		log.Warn("the interface cannot send frames as large as mtu", "cure", fmt.Sprintf("ip link set %s mtu %d", name, mtu))
	}
	if k.socket.HasAddress() {
		log.Warn("the kernel still gets every frame, and answers those for its addresses unfiltered", "cure", "ip address flush "+name)
	}
	if granted := k.socket.Buffer(); granted < buffer {
		log.Warn("the kernel grants a smaller buffer than descriptors asks for, so bursts may be lost", "bytes", granted,
			"cure", fmt.Sprint("give the process CAP_NET_ADMIN, or run: sysctl -w net.core.rmem_max=", buffer/2))
	}
	if k.PauseFrames {
		log.Warn("pause_frames does not apply to a kernel interface", "cure", fmt.Sprintf("ethtool -A %s rx on tx on", name))
	}
}

// probe gives every lcore a way to send, since sending is where the kernel's time goes.
func (k *kernelInterface) probe() error {
	k.info = dpdk.PortInfo{Driver: "kernel", Node: -1}
	k.follow(nic.Plan{RxQueues: 1, TxQueues: len(k.app.lcores), RxDescriptors: k.socket.Buffer() / bufferPerFrame})
	return nil
}

func (k *kernelInterface) start() error {
	state, err := k.socket.State()
	if err == nil {
		err = k.socket.Bind(state.Index)
	}
	if err != nil {
		return fmt.Errorf("cannot listen on %s: %w", k.Device, err)
	}
	if err := k.socket.HaveSenderSegment(state.Index); err != nil {
		k.app.log.Warn("before Linux 6.2, segmented UDP from a veth's other end is lost", "port", k.Name, "why", err,
			"cure", "give the process CAP_BPF and CAP_NET_ADMIN, or at the other end run: ethtool -K NAME tx-udp-segmentation off")
	}
	return nil
}

func (k *kernelInterface) newQueue(rx, tx int) (dpdk.Queue, error) {
	q, pool := dpdk.NewQueue(0, rx, tx), k.pool.Pool
	if rx == dpdk.NoQueue {
		pool = dpdk.Pool{}
	}
	return q, q.UseSocket(k.socket.FD, pool)
}

func (k *kernelInterface) look() (dpdk.Link, error) {
	state, err := k.socket.State()
	switch {
	case errors.Is(err, netif.ErrMissing), err == nil && state.Index != k.socket.BoundTo():
		return dpdk.Link{}, fmt.Errorf("the interface %s was removed", k.Device)
	case err != nil:
		return dpdk.Link{}, fmt.Errorf("cannot read the state of %s: %w", k.Device, err)
	case !state.Up && !k.seen().heldDown:
		return dpdk.Link{}, k.downError()
	}
	k.update(func(v *portView) { v.mac, v.mtu = state.MAC, state.MTU })
	return dpdk.Link{Up: state.Up && state.Carrier}, nil
}

// reopen moves the socket to the interface that now has the name. The lcores can
// go on using the socket meanwhile.
func (k *kernelInterface) reopen(func() error) error {
	state, err := k.socket.State()
	if err != nil || state.Index == k.socket.BoundTo() {
		_, fault := k.look()
		return fault
	}
	if err := k.claim(state); err != nil {
		return err
	}
	return k.start()
}

func (k *kernelInterface) setLink(up bool) error { return k.socket.SetUp(up) }

func (k *kernelInterface) mtuCure(frame int) string {
	return fmt.Sprintf("run `ip link set %s mtu %d`, here and at its other end, or lower the MTU of the senders", k.Device, frame-etherHeader)
}

func (k *kernelInterface) losses() (dpdk.PortStats, report.DriverDrops) {
	k.missed += k.socket.Dropped()
	return dpdk.PortStats{RxMissed: k.missed}, nil
}

func (k *kernelInterface) close() {
	if k.socket != nil {
		k.socket.Close()
	}
	k.app.claims.release(k.port)
}

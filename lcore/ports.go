package lcore

import (
	"fmt"
	"net"
	"slices"
	"sync"

	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/config"
	"classifier/internal/nic"
	"classifier/internal/report"
)

// maxPorts is a power of two, and no less than a configuration may have.
const maxPorts = 32

// device is the control side of a DPDK device or of a kernel interface. No lcore calls it.
type device interface {
	// probe runs once DPDK has started, and start once the port has its pool.
	probe() error
	start() error
	newQueue(rx, tx int) (dpdk.Queue, error)

	// look returns the state of the link, or why the device cannot be used.
	look() (dpdk.Link, error)
	// reopen tries to bring a failed device back. It calls idle before it changes
	// anything that the lcores use, and gives up if that fails.
	reopen(idle func() error) error
	setLink(up bool) error
	// losses returns totals since the first start.
	losses() (dpdk.PortStats, report.DriverDrops)
	// mtuCure says how to let it send a frame of this size.
	mtuCure(frame int) string
	close()
}

type port struct {
	*config.Port
	pool   *pool
	queues []dpdk.Queue

	// These are settled by the time that the lcores start.
	info               dpdk.PortInfo
	plan               nic.Plan
	rxQueues, txQueues int

	// driving guards the device, and is held for as long as a reset takes.
	driving sync.Mutex
	device  device

	// viewing guards what the status shows, and is never held for long.
	viewing sync.Mutex
	view    portView
}

// portView is what was last seen of a port.
type portView struct {
	link                  dpdk.Link
	fault                 error
	heldDown, rss         bool
	mac                   [6]byte
	mtu                   int
	linkChanges, reopened uint64
	stats                 dpdk.PortStats
	drops                 report.DriverDrops
}

func (p *port) seen() portView {
	p.viewing.Lock()
	defer p.viewing.Unlock()
	return p.view
}

func (p *port) update(change func(*portView)) {
	p.viewing.Lock()
	defer p.viewing.Unlock()
	change(&p.view)
}

func portError(port *config.Port, format string, args ...any) error {
	return fmt.Errorf("%s: port %q: %w", port.Where, port.Name, fmt.Errorf(format, args...))
}

func firstPCI(cfg *config.Config) *config.Port {
	if i := slices.IndexFunc(cfg.Ports, func(p config.Port) bool { return p.Kind == config.PCI }); i >= 0 {
		return &cfg.Ports[i]
	}
	return nil
}

// preparePorts checks and claims the devices before DPDK touches any of them.
func (a *Appliance) preparePorts() error {
	a.claims = claims{}
	for i := range a.cfg.Ports {
		p := &port{Port: &a.cfg.Ports[i]}
		a.ports = append(a.ports, p)
		var err error
		if p.Kind == config.Interface {
			k := &kernelInterface{port: p, app: a}
			p.device, err = k, k.prepare()
		} else {
			c := &card{port: p, app: a}
			p.device, err = c, c.prepare()
		}
		if err != nil {
			return portError(p.Port, "%w", err)
		}
	}
	return nil
}

// openPorts probes every device before it starts one, since what their drivers
// report decides the size of the pools.
func (a *Appliance) openPorts() error {
	a.need.rings = map[*config.Port]int{}
	for _, p := range a.ports {
		if err := p.device.probe(); err != nil {
			return portError(p.Port, "%w", err)
		}
		a.need.rings[p.Port] = p.plan.Rings
	}
	for i, p := range a.ports {
		node := p.info.Node
		if polling := nodeOf(a.lcoreOf(i, 0).cpu); p.Kind != config.PCI || node < 0 {
			node = polling
		}
		var err error
		if p.pool, err = a.poolOn(node); err != nil {
			return err
		}
		if err := p.device.start(); err != nil {
			return portError(p.Port, "%w", err)
		}
		link, fault := p.device.look()
		p.update(func(v *portView) { v.link, v.fault = link, fault })
		a.layout[i].Spread = p.rxQueues > 1
		a.relayDPDK()
	}
	return nil
}

func (p *port) follow(plan nic.Plan) {
	p.plan, p.rxQueues, p.txQueues = plan, plan.RxQueues, plan.TxQueues
}

func (p *port) close() {
	p.driving.Lock()
	defer p.driving.Unlock()
	if p.seen().heldDown {
		_ = p.device.setLink(true) // or a kernel interface would stay down
	}
	p.device.close()
}

func (a *Appliance) logPorts() {
	for i, p := range a.ports {
		v := p.seen()
		a.log.Info("port", "name", p.Name, "driver", p.info.Driver, "mac", net.HardwareAddr(v.mac[:]).String(), "link_up", v.link.Up,
			"rx_queues", p.rxQueues, "tx_queues", p.txQueues, "steering", v.steering(), "descriptors", p.plan.RxDescriptors)
		for queue := range p.rxQueues {
			if l := a.lcoreOf(i, queue); p.Kind == config.PCI && p.info.Node >= 0 && nodeOf(l.cpu) != p.info.Node {
				a.log.Warn("an lcore polls a port on another NUMA node", "port", p.Name, "cpu", l.cpu, "cure", fmt.Sprint("choose lcores on node ", p.info.Node))
			}
		}
	}
}

func (v portView) steering() string {
	if v.rss {
		return "rss"
	}
	return "software"
}

// readLosses needs the driving lock.
func (p *port) readLosses() {
	stats, drops := p.device.losses()
	p.update(func(v *portView) { v.stats, v.drops = stats, drops })
}

func (p *port) queueLosses() (total dpdk.QueueLosses) {
	for _, q := range p.queues {
		l := q.Losses()
		total.TooLarge, total.Largest = total.TooLarge+l.TooLarge, max(total.Largest, l.Largest)
		total.Unreadable, total.NoMbuf = total.Unreadable+l.Unreadable, total.NoMbuf+l.NoMbuf
	}
	return total
}

// portStatus also adds the frames that the port did not send to the drops.
func (a *Appliance) portStatus(i int, drops map[string]uint64) dataplane.PortStatus {
	p := a.ports[i]
	if p.driving.TryLock() { // the status does not wait for a reset
		p.readLosses()
		p.driving.Unlock()
	}
	v, queues := p.seen(), p.queueLosses()
	s := dataplane.PortStatus{
		Name: p.Name, Zone: p.Zone.String(), Peer: p.Peer, Device: p.Device, Driver: p.info.Driver,
		MAC: net.HardwareAddr(v.mac[:]).String(), Node: max(p.pool.node, 0), MTU: v.mtu,
		LinkUp: v.link.Up, SpeedMbps: v.link.Mbps, LinkChanges: v.linkChanges, HeldDown: v.heldDown, Reopened: v.reopened,
		RxQueues: p.rxQueues, TxQueues: p.txQueues, Descriptors: p.plan.RxDescriptors, Steering: v.steering(),
		RxMissed: v.stats.RxMissed, RxErrors: v.stats.RxErrors + queues.Unreadable, RxNoMbuf: v.stats.RxNoMbuf + queues.NoMbuf,
		TxErrors: v.stats.TxErrors, TxTooLarge: queues.TooLarge,
	}
	if v.fault != nil {
		s.Fault = v.fault.Error()
	}
	if len(v.drops) > 0 {
		s.DriverDrops = &v.drops
	}
	for n := range a.readings {
		r := &a.readings[n]
		s.Rx.Packets += r.stats.rx[i].Packets
		s.Rx.Bytes += r.stats.rx[i].Bytes
		s.Tx.Packets += r.stats.tx[i].Packets - r.unsent[i].Packets
		s.Tx.Bytes += r.stats.tx[i].Bytes - r.unsent[i].Bytes
		drops[dataplane.DropTxRefused.String()] += r.refused[i]
		drops[dataplane.DropTxFull.String()] += r.unsent[i].Packets - r.refused[i]
	}
	return s
}

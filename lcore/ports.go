package lcore

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/config"
)

// maxPorts is a power of two, and no less than a configuration may have.
const maxPorts = 32

type port struct {
	*config.Port
	devargs string
	device  dpdk.Port
	info    dpdk.PortInfo
	probed  bool
	pool    *pool

	rxQueues, txQueues int
	rss                bool

	// Under Appliance.observed.
	link        dpdk.Link
	linkChanges uint64
}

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

func portError(port *config.Port, format string, args ...any) error {
	return fmt.Errorf("%s: port %q: %w", port.Where, port.Name, fmt.Errorf(format, args...))
}

// dpdkSaid returns DPDK's first complaint since it was last asked, as an aside.
func dpdkSaid() string {
	for _, line := range dpdk.Messages() {
		if line = strings.TrimSpace(line); line != "" {
			return " (DPDK: " + line + ")"
		}
	}
	return ""
}

func firstPCI(cfg *config.Config) *config.Port {
	if i := slices.IndexFunc(cfg.Ports, func(p config.Port) bool { return p.Kind == config.PCI }); i >= 0 {
		return &cfg.Ports[i]
	}
	return nil
}

func (a *Appliance) preparePorts() error {
	for i := range a.cfg.Ports {
		p := &port{Port: &a.cfg.Ports[i], devargs: a.cfg.Ports[i].Device}
		a.ports = append(a.ports, p)
		switch p.Kind {
		case config.Interface:
			var err error
			if p.devargs, err = kernelDevice(p.Port, i, a.cfg.MTU, a.log); err != nil {
				return err
			}
		case config.PCI:
			if _, err := os.Stat("/sys/bus/pci/devices/" + p.PCIAddress()); err != nil {
				return portError(p.Port, "there is no PCI device %s: `lspci -D` lists them", p.PCIAddress())
			}
		}
	}
	return nil
}

func (p *port) probe() (err error) {
	if p.device, err = dpdk.Probe(p.devargs); err == nil {
		p.probed = true
		p.info, err = p.device.Info()
	}
	name, _, _ := strings.Cut(p.Device, ",")
	switch said := dpdkSaid(); {
	case err == nil:
		return nil
	case p.Kind == config.PCI:
		driver, _ := os.Readlink("/sys/bus/pci/devices/" + p.PCIAddress() + "/driver")
		if driver = filepath.Base(driver); driver == "." {
			driver = "none"
		}
		return portError(p.Port, "DPDK cannot take %s, whose kernel driver is %s%s: `classifier doctor` gives the cure", name, driver, said)
	case strings.Contains(said, "failed to parse device"):
		return portError(p.Port, "DPDK has no driver for the device %q: check its name, or install its librte-net package", name)
	case p.Kind == config.Virtual && strings.HasPrefix(name, "net_pcap") && strings.Contains(said, "unknown file format"):
		return portError(p.Port, "%s reads only plain pcap and pcapng%s: decompress the file", name, said)
	default:
		return portError(p.Port, "cannot open the device %s%s: check its arguments, and that nothing else has it open", name, said)
	}
}

// chooseQueues gives each lcore a queue where RSS can fill them. A device whose
// arguments fix its queues keeps them all, and any other gets one.
func (p *port) chooseQueues(lcores int) {
	p.rxQueues, p.txQueues = 1, 1
	switch {
	case p.info.Driver == "net_pcap", p.info.Driver == "net_af_packet", p.info.Driver == "net_af_xdp":
		p.rxQueues, p.txQueues = p.info.MaxRxQueues, p.info.MaxTxQueues
	case p.info.RSSTableSize > 0:
		p.rxQueues, p.txQueues = min(lcores, p.info.MaxRxQueues), min(lcores, p.info.MaxTxQueues)
	case p.Kind == config.PCI:
		p.txQueues = min(lcores, p.info.MaxTxQueues)
	}
}

// poolOn returns the pool of a NUMA node, and makes it if it is the first to ask.
func (a *Appliance) poolOn(node int) (*pool, error) {
	switch {
	case a.hugepages:
	case firstPCI(a.cfg) != nil:
		node = dpdk.AnyNode
	default:
		node = dpdk.Anonymous
	}
	if i := slices.IndexFunc(a.pools, func(p *pool) bool { return p.node == node }); i >= 0 {
		return a.pools[i], nil
	}
	size, lcores := a.need.poolSize(), len(a.lcores)
	cache := min(poolCache, (size-a.need.leastMbufs(a.need.shrink()))/(2*lcores))
	made, err := dpdk.NewPool(fmt.Sprint("mbufs", len(a.pools)), size, cache, a.need.mbufRoom(), node)
	if err != nil && a.hugepages {
		return nil, fmt.Errorf("too few free hugepages on node %d for %d mbufs (need %d): run `%s`, or set `hugepages: off`",
			max(node, 0), size, a.need.packetBytes()/hugepageSize, reserveCommand(a.need.packetBytes()))
	} else if err != nil {
		return nil, fmt.Errorf("cannot make %d mbufs (%w)%s: lower mbufs or mtu", size, err, dpdkSaid())
	}
	a.pools = append(a.pools, &pool{made, node, size, lcores * cache * 3 / 2, lcores * a.need.longestChain()})
	return a.pools[len(a.pools)-1], nil
}

func (a *Appliance) startPort(i int) (err error) {
	p, lcores := a.ports[i], len(a.lcores)
	p.chooseQueues(lcores)
	node := p.info.Node
	if polling := nodeOf(a.lcoreOf(i, 0).cpu); p.Kind != config.PCI || node < 0 {
		node = polling
	}
	if p.pool, err = a.poolOn(node); err != nil {
		return err
	}
	c := dpdk.PortConfig{RxQueues: p.rxQueues, TxQueues: p.txQueues, Descriptors: descriptors(p.Port, a.need.shrink()), MTU: a.cfg.MTU, Pool: p.pool.Pool}
	if p.rxQueues > 1 && p.info.RSSTableSize > 0 {
		c.RSSKey = dataplane.RSSKey(p.info.RSSKeySize)
	}
	if err := p.device.Start(c); errors.Is(err, syscall.ERANGE) {
		return portError(p.Port, "the device cannot take an MTU of %d: lower mtu", a.cfg.MTU)
	} else if err != nil {
		return portError(p.Port, "%w%s: check the device's arguments, mbufs and mtu", err, dpdkSaid())
	}
	if err := p.device.Promiscuous(); err != nil && p.Kind == config.PCI {
		a.log.Warn("the device refuses promiscuous mode, and will miss frames for other addresses", "port", p.Name, "error", err,
			"cure", "for a virtual function, have the host trust it")
	}
	if c.RSSKey != nil {
		p.rss = a.setRSS(p)
	}
	return nil
}

// setRSS reports whether the device, read back, puts every flow on its owner.
func (a *Appliance) setRSS(p *port) bool {
	key, table := dataplane.RSSKey(p.info.RSSKeySize), make([]uint16, p.info.RSSTableSize)
	for i := range table {
		table[i] = uint16(dataplane.RSSOwner(uint32(i), len(a.lcores)) % p.rxQueues)
	}
	wanted := slices.Clone(table)
	err := p.device.SetRSS(key, table)
	switch {
	case err != nil:
	case !bytes.Equal(key, dataplane.RSSKey(len(key))) || !slices.Equal(table, wanted):
		err = errors.New("it reads back another key or table")
	case p.rxQueues < len(a.lcores):
		err = errors.New("it has fewer queues than there are lcores")
	case len(table)%dataplane.RSSTableSize != 0 && len(table)%len(a.lcores) != 0:
		err = errors.New("its table does not divide among the lcores")
	}
	if err != nil {
		a.log.Warn("symmetric RSS is not to be had, so lcores hand packets over, which is slower", "port", p.Name, "why", err)
	}
	return err == nil
}

func (p *port) unsentReason() dataplane.Reason {
	if slices.Contains([]string{"net_pcap", "net_af_packet", "net_tap"}, p.info.Driver) {
		return dataplane.DropTxRefused
	}
	return dataplane.DropTxFull
}

func (p *port) steering() string {
	if p.rss {
		return "rss"
	}
	return "software"
}

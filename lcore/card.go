package lcore

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/config"
	"classifier/internal/nic"
	"classifier/internal/report"
)

// card is a device that DPDK drives, on PCI or virtual.
type card struct {
	*port
	app *Appliance
	// indexes has the kernel interfaces that a virtual device reads, as they were when it was opened.
	indexes map[string]int

	id     dpdk.Port
	probed bool
	// down is why the device is stopped, from the start of a repair until its end.
	down error

	// What the driver has counted since the device last started, and before that.
	stats, earlierStats dpdk.PortStats
	drops, earlierDrops report.DriverDrops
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

func (c *card) probe() (err error) {
	if c.info, err = c.find(); err != nil {
		return err
	}
	plans, err := c.plans()
	if err == nil {
		c.follow(plans[0])
	}
	return err
}

func (c *card) find() (info dpdk.PortInfo, err error) {
	if c.id, err = dpdk.Probe(c.Device); err == nil {
		c.probed = true
		info, err = c.id.Info()
	}
	name, _, _ := strings.Cut(c.Device, ",")
	switch said := dpdkSaid(); {
	case err == nil:
		return info, nil
	case c.Kind == config.PCI:
		driver, _ := os.Readlink("/sys/bus/pci/devices/" + c.PCIAddress() + "/driver")
		if driver = filepath.Base(driver); driver == "." {
			driver = "none"
		}
		return info, fmt.Errorf("DPDK cannot take %s, whose kernel driver is %s%s: `classifier doctor` checks its binding and firmware", name, driver, said)
	case strings.Contains(said, "failed to parse device"):
		return info, fmt.Errorf("DPDK has no driver for the device %q: check its name, or install its librte-net package", name)
	case strings.HasPrefix(name, "net_pcap") && strings.Contains(said, "unknown file format"):
		return info, fmt.Errorf("%s reads only plain pcap and pcapng%s: decompress the file", name, said)
	default:
		return info, fmt.Errorf("cannot open the device %s%s: check its arguments, and that nothing else has it open", name, said)
	}
}

func (c *card) plans() ([]nic.Plan, error) {
	cfg, need := c.app.cfg, c.app.need
	return nic.Plans(c.info, nic.Want{
		Lcores: len(cfg.Lcores), MTU: cfg.MTU, MTUGiven: cfg.MTUGiven, PauseFrames: c.PauseFrames,
		Descriptors: need.descriptors(c.Port, need.shrink()), DescriptorsGiven: c.Descriptors != 0,
	})
}

// start tries each plan in turn, and keeps the first that the driver takes.
func (c *card) start() error {
	plans, err := c.plans()
	if err != nil {
		return err
	}
	var refusal error
	for _, plan := range plans {
		if err := c.id.Start(c.configOf(plan)); err != nil {
			refusal = cmp.Or(refusal, fmt.Errorf("%w%s", err, dpdkSaid()))
			continue
		}
		c.follow(plan)
		c.warnOfPlan(plans[0], refusal)
		c.finishStart()
		return nil
	}
	return fmt.Errorf("%w: check the device's arguments, descriptors, mbufs and mtu", refusal)
}

func (c *card) configOf(plan nic.Plan) dpdk.PortConfig {
	config := dpdk.PortConfig{
		RxQueues: plan.RxQueues, TxQueues: plan.TxQueues, Descriptors: plan.RxDescriptors, TxDescriptors: plan.TxDescriptors,
		MTU: plan.DeviceMTU, NoChecksums: !plan.Checksums, DropPerQueue: plan.DropPerQueue, Pool: c.pool.Pool,
	}
	if plan.RSS {
		config.RSSKey = dataplane.RSSKey(c.info.RSSKeySize)
	}
	return config
}

func (c *card) warn(message string, args ...any) {
	c.app.log.Warn(message, append([]any{"port", c.Name}, args...)...)
}

func (c *card) warnOfPlan(best nic.Plan, refusal error) {
	if c.plan.NoRSS != "" {
		c.warnOfRSS(c.plan.NoRSS)
	}
	if c.plan.DeviceMTU < best.DeviceMTU {
		c.warn("the device has no room for tags beyond the MTU, so it may drop full-size packets behind QinQ or MPLS", "why", refusal,
			"cure", "for a virtual function, raise the MTU of its physical function on the host")
	}
	if c.plan.MTU < c.app.cfg.MTU {
		c.app.log.Info("the device's network has a smaller MTU than the default", "port", c.Name, "mtu", c.plan.MTU)
	}
	if c.plan.RxDescriptors < c.Descriptors {
		c.warn("the device takes fewer descriptors than the configuration asks for", "descriptors", c.plan.RxDescriptors)
	}
	if nic.IsVirtualFunction(c.info.Driver) {
		c.app.log.Info("a virtual function carries the frames of other addresses only if its host allows it", "port", c.Name,
			"cure", "on the host: ip link set PF vf N trust on spoofchk off; ethtool --set-priv-flags PF vf-true-promisc-support on")
	}
}

func (c *card) warnOfRSS(why any) {
	c.warn("symmetric RSS is not to be had, so lcores hand packets over, which is slower", "why", why)
}

// finishStart makes the settings that only a started device takes, and that a reset loses.
func (c *card) finishStart() {
	if err := c.id.Promiscuous(); err != nil && c.Kind == config.PCI {
		c.warn("the device refuses promiscuous mode, and will miss frames for other addresses", "error", err,
			"cure", "for a virtual function, have the host trust it; in a cloud, route the traffic to this interface")
	}
	if err := c.id.SetPauseFrames(c.PauseFrames); err != nil && (c.PauseFrames || !errors.Is(err, syscall.ENOTSUP)) {
		c.warn("the device will not change its use of pause frames", "pause_frames", c.PauseFrames, "error", err)
	}
	info, _ := c.id.Info()
	rss := false
	if c.plan.RSS {
		// mlx5 reports a shorter table once it is configured, and others have none before.
		err := c.setRSS(cmp.Or(c.info.RSSTableSize, info.RSSTableSize))
		if rss = err == nil && c.plan.NoRSS == ""; err != nil && c.plan.NoRSS == "" {
			c.warnOfRSS(err)
		}
	}
	c.update(func(v *portView) { v.rss, v.mac, v.mtu = rss, info.MAC, c.plan.MTU })
}

// setRSS fails unless the device, read back, puts nearly every flow on its owner.
func (c *card) setRSS(size int) error {
	if size == 0 {
		return errors.New("it has no table of queues")
	}
	lcores := len(c.app.lcores)
	wanted, exact := nic.RSSTable(size, c.rxQueues, dataplane.RSSTableSize, func(hash uint32) int { return dataplane.RSSOwner(hash, lcores) })
	key, table := dataplane.RSSKey(c.info.RSSKeySize), slices.Clone(wanted)
	switch err := c.id.SetRSS(key, table); {
	case err != nil:
		return fmt.Errorf("it will not take the key and the table: %w", err)
	case !bytes.Equal(key, dataplane.RSSKey(len(key))) || !slices.Equal(table, wanted):
		return errors.New("it reads back another key or table")
	case exact < 0.9:
		return fmt.Errorf("its table of %d entries puts %.0f%% of flows on the wrong one of %d lcores; a power of two would suit it", size, 100*(1-exact), lcores)
	}
	return nil
}

func (c *card) newQueue(rx, tx int) (dpdk.Queue, error) {
	q := dpdk.NewQueue(c.id, rx, tx)
	if nic.RefusesSingly(c.info.Driver) {
		q.OneByOne()
	}
	if isCard(c.Port) || c.info.Driver == "net_af_xdp" {
		q.ByDMA()
	}
	return q, nil
}

func (c *card) setLink(up bool) error {
	if c.down != nil {
		return nil // a stopped device has no link
	}
	return c.id.SetLink(up)
}

func (c *card) mtuCure(frame int) string {
	return fmt.Sprintf("raise mtu to %d, if the device and its network take that, or lower the MTU of the senders", frame-etherHeader)
}

func (c *card) losses() (dpdk.PortStats, report.DriverDrops) {
	if c.down == nil && c.id.State() == dpdk.Working {
		counters := c.id.Counters()
		c.stats, c.drops = c.id.Stats(), nic.Drops(counters)
		c.stats.RxMissed += nic.QueueDrops(c.info.Driver, counters)
	}
	drops := report.DriverDrops{}
	maps.Copy(drops, c.earlierDrops)
	for name, count := range c.drops {
		drops[name] += count
	}
	now, before := c.stats, c.earlierStats
	return dpdk.PortStats{
		RxMissed: before.RxMissed + now.RxMissed, RxErrors: before.RxErrors + now.RxErrors,
		RxNoMbuf: before.RxNoMbuf + now.RxNoMbuf, TxErrors: before.TxErrors + now.TxErrors,
	}, drops
}

func (c *card) close() {
	if c.probed {
		c.drain()
		c.id.Close()
	}
	c.app.claims.release(c.port)
}

// drain empties a net_ring, which would keep what was sent to it for ever.
func (c *card) drain() {
	if c.info.Driver == "net_ring" && c.pool != nil {
		q := dpdk.NewQueue(c.id, 0, dpdk.NoQueue)
		for mbufs := q.Exchange(dpdk.Burst); len(mbufs) > 0; mbufs = q.Exchange(dpdk.Burst) {
			q.Freeing(copy(q.ToFree(len(mbufs)), mbufs))
		}
	}
}

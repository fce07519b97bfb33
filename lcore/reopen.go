package lcore

import (
	"errors"
	"fmt"

	"classifier/dpdk"
	"classifier/internal/nic"
)

var (
	errRecovering = errors.New("its driver is recovering the device from an error")
	errReset      = errors.New("the device was reset")
	errRemoved    = errors.New("the device was removed")
)

func (c *card) look() (dpdk.Link, error) {
	if c.down != nil {
		return dpdk.Link{}, c.down
	}
	if nic.NeedsTimers(c.info.Driver) {
		dpdk.RunTimers()
	}
	switch c.id.State() {
	case dpdk.Recovering:
		return dpdk.Link{}, errRecovering
	case dpdk.NeedsReset:
		return dpdk.Link{}, errReset
	case dpdk.Removed:
		return dpdk.Link{}, errRemoved
	case dpdk.Working:
	}
	// The drivers that read a kernel interface do not notice when it goes.
	for name, index := range c.indexes {
		if interfaceIndex(name) != index {
			return dpdk.Link{}, fmt.Errorf("the interface %s was removed", name)
		}
	}
	return c.id.Link(), nil
}

// reopen resets the device, or failing that removes it and probes it again. It must
// come back with the queues that it had, since the lcores keep theirs.
func (c *card) reopen(idle func() error) error {
	_, fault := c.look()
	if fault == nil || errors.Is(fault, errRecovering) {
		return fault
	}
	if len(c.Outputs) > 0 {
		return fmt.Errorf("opening it again would overwrite %s: move that file, and restart", c.Outputs[0])
	}
	if c.down == nil {
		for _, q := range c.queues {
			q.Pause()
		}
		if err := idle(); err != nil {
			return err
		}
		c.earlierStats, c.earlierDrops = c.losses()
		c.stats, c.drops, c.down = dpdk.PortStats{}, nil, fault
		if errors.Is(fault, errReset) && c.id.Reset() == nil && c.restart() == nil {
			return nil
		}
	}
	c.remove()
	if err := c.prepare(); err != nil {
		return err
	}
	if _, err := c.find(); err != nil {
		return err
	}
	return c.restart()
}

func (c *card) remove() {
	if c.probed {
		c.id.Remove()
		c.probed = false
	}
	c.app.claims.release(c.port)
}

func (c *card) restart() error {
	if err := c.id.Start(c.configOf(c.plan)); err != nil {
		return fmt.Errorf("%w%s", err, dpdkSaid())
	}
	c.finishStart()
	for _, q := range c.queues {
		q.Resume(c.id)
	}
	c.down = nil
	return nil
}

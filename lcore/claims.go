package lcore

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"classifier/internal/config"
	"classifier/internal/netif"
)

// claims keep a second appliance off this one's devices. It would get a copy of every
// frame, and pass what this one drops. VFIO refuses a second process by itself, but
// mlx5, UIO and packet sockets do not. One goroutine at a time opens or closes ports.
type claims map[string]*sharedClaim

// sharedClaim is for a device that may have several ports: a card with representors,
// or an interface whose queues are shared out.
type sharedClaim struct {
	*netif.Claim
	ports []*port
}

// take claims a device by a key that is the same in every process.
func (c claims) take(p *port, key, name string) error {
	if c[key] == nil {
		claim, err := netif.ClaimDevice(key)
		if err != nil {
			return fmt.Errorf("cannot take %s: %w", name, err)
		}
		c[key] = &sharedClaim{Claim: claim}
	}
	c[key].ports = append(c[key].ports, p)
	return nil
}

// takeInterface goes by the index, which all of an interface's names share.
func (c claims) takeInterface(p *port, index int, name string) error {
	return c.take(p, fmt.Sprint("interface/", index), name)
}

func (c claims) release(p *port) {
	for key, claim := range c {
		if claim.ports = slices.DeleteFunc(claim.ports, func(other *port) bool { return other == p }); len(claim.ports) == 0 {
			claim.Release()
			delete(c, key)
		}
	}
}

// interfaceArguments name, by driver, the kernel interface that a virtual device receives from.
var interfaceArguments = map[string][]string{
	"net_pcap": {"iface", "rx_iface", "rx_iface_in"}, "net_af_packet": {"iface"}, "net_af_xdp": {"iface"}, "net_tap": {"remote"},
}

// prepare checks that the card is there, and claims it. A missing interface is for
// the driver to report.
func (c *card) prepare() error {
	if c.Kind == config.PCI {
		if _, err := os.Stat("/sys/bus/pci/devices/" + c.PCIAddress()); err != nil {
			return fmt.Errorf("there is no PCI device %s: `lspci -D` lists them", c.PCIAddress())
		}
		return c.app.claims.take(c.port, "pci/"+c.PCIAddress(), c.PCIAddress())
	}
	c.indexes = map[string]int{}
	for driver, keys := range interfaceArguments {
		for _, key := range keys {
			name := c.Argument(key)
			if name == "" || !strings.HasPrefix(c.Device, driver) {
				continue
			}
			if c.indexes[name] = interfaceIndex(name); c.indexes[name] != 0 {
				if err := c.app.claims.takeInterface(c.port, c.indexes[name], name); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// interfaceIndex returns 0 if no interface has the name.
func interfaceIndex(name string) int {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return 0
	}
	return link.Index
}

// Package umtp is an endpoint of the UDP Multicast Tunneling Protocol
// (draft-finlayson-umtp-09).
//
// The protocol is a state machine that is told the time and touches no socket
// (machine.go, peer.go, channel.go, loop.go). Tunnel runs it on ordinary Linux
// sockets. Neither may allocate for a datagram that it relays.
package umtp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"classifier/wire"
)

// Limits of a Config.
const (
	MaxPeers    = 1024
	MaxChannels = 16384 // in all: each takes a socket
	MaxDatagram = 65535 - wire.IPv4Header - wire.UDPHeader
)

// Config is what an endpoint is to do. Its errors name the flags of the command.
type Config struct {
	Listen    netip.AddrPort
	Peers     []netip.AddrPort
	Interface string
	Joins     []Join // as master, of every peer

	AllowGroups  []netip.Prefix // that peers may join and send to; empty for any that routes
	MaxGroups    int            // channels that one peer may have joined
	StrangerRate int            // PROBE_NACKs a second
	MaxDatagram  int            // bytes of UDP payload in the tunnel, trailer included

	TTL    uint8 // of joins and status packets
	MaxTTL uint8 // of what is multicast here

	RotateCookies  time.Duration  // 0 for never
	RetryAfter     time.Duration  // how long a tear-down lasts; 0 for ever
	StatusGroup    netip.AddrPort // zero for no status packets
	SingleInstance bool
}

// DefaultConfig returns the settings that have a default.
func DefaultConfig() Config {
	return Config{MaxGroups: 256, StrangerRate: 10, MaxDatagram: MaxDatagram, TTL: 16, MaxTTL: 255}
}

// Channel is a group and port, and for source-specific multicast a source.
type Channel struct {
	Group  netip.AddrPort
	Source netip.Addr
}

func (c Channel) String() string {
	if c.Source.IsValid() {
		return c.Source.String() + "@" + c.Group.String()
	}
	return c.Group.String()
}

func (c Channel) check() error {
	switch group := c.Group.Addr(); {
	case !group.Is4() || !group.IsMulticast():
		return errors.New("the group must be an IPv4 multicast address, 224.0.0.0 to 239.255.255.255")
	case c.Group.Port() == 0:
		return errors.New("the port must be 1 to 65535")
	case c.Source.IsValid() && !isUnicast4(c.Source):
		return errors.New("the source must be the sender's IPv4 unicast address")
	}
	return nil
}

func isUnicast4(a netip.Addr) bool {
	return a.Is4() && (a.IsGlobalUnicast() || a.IsLoopback() || a.IsLinkLocalUnicast())
}

// Join is a channel, or with RTP also the one on the next port (section 9).
type Join struct {
	Channel
	RTP bool
}

// ParseJoin reads "GROUP:PORT" or "SOURCE@GROUP:PORT".
func ParseJoin(s string, rtp bool) (Join, error) {
	j := Join{RTP: rtp}
	var err error
	if source, group, ok := strings.Cut(s, "@"); ok {
		j.Source, err = netip.ParseAddr(source)
		s = group
	}
	if err == nil {
		j.Group, err = netip.ParseAddrPort(s)
	}
	if err != nil {
		return Join{}, errors.New("write GROUP:PORT or SOURCE@GROUP:PORT, such as 239.1.2.3:5004")
	}
	return j, j.check()
}

func (j Join) check() error {
	if j.RTP && j.Group.Port()%2 == 1 {
		return errors.New("give the even port, RTP's: RTCP takes the next")
	}
	return j.Channel.check()
}

func (j Join) channels() []Channel {
	if !j.RTP {
		return []Channel{j.Channel}
	}
	return []Channel{j.Channel, {netip.AddrPortFrom(j.Group.Addr(), j.Group.Port()+1), j.Source}}
}

var (
	anyMulticast = netip.MustParsePrefix("224.0.0.0/4")
	linkLocal    = netip.MustParsePrefix("224.0.0.0/24")
)

// allows reports whether peers may use a group. Routing protocols live in the
// link-local block, so only a prefix inside that block opens any of it.
func (c *Config) allows(group netip.Addr) bool {
	local := linkLocal.Contains(group)
	for _, p := range c.AllowGroups {
		if p.Contains(group) && (!local || p.Bits() >= linkLocal.Bits()) {
			return true
		}
	}
	return len(c.AllowGroups) == 0 && !local
}

// Check returns the first mistake in the settings.
func (c *Config) Check() error {
	const smallest = wire.UMTPSourceSize + statusSize
	switch addr := c.Listen.Addr(); {
	case !isUnicast4(addr) && addr != netip.IPv4Unspecified(), c.Listen.Port() == 0:
		return fmt.Errorf("--listen %s: give an IPv4 address of this host and a port (UMTP has no IPv6)", c.Listen)
	case len(c.Peers) == 0 || len(c.Peers) > MaxPeers:
		return fmt.Errorf("give --peer 1 to %d times, not %d", MaxPeers, len(c.Peers))
	case 2*len(c.Joins) > MaxChannels:
		return fmt.Errorf("%d joins are too many: the limit is %d", len(c.Joins), MaxChannels/2)
	case c.MaxGroups < 0 || c.MaxGroups > MaxChannels:
		return fmt.Errorf("--max-groups %d: give 0 to %d", c.MaxGroups, MaxChannels)
	case c.StrangerRate < 0:
		return fmt.Errorf("--stranger-rate %d: give 0 or more", c.StrangerRate)
	case c.MaxDatagram < smallest || c.MaxDatagram > MaxDatagram:
		return fmt.Errorf("--max-datagram %d: give %d to %d", c.MaxDatagram, smallest, MaxDatagram)
	case c.TTL == 0:
		return errors.New("--ttl 0 would reach no peer: give 1 to 255")
	case c.RotateCookies != 0 && c.RotateCookies < time.Second:
		return fmt.Errorf("--rotate-cookies %s: give 1s or more, or 0 for never", c.RotateCookies)
	case c.RetryAfter != 0 && c.RetryAfter < time.Second:
		return fmt.Errorf("--retry-after %s: give 1s or more, or 0 for never", c.RetryAfter)
	}
	return c.checkAddresses()
}

func (c *Config) checkAddresses() error {
	for i, p := range c.Peers {
		switch {
		case !isUnicast4(p.Addr()) || p.Port() == 0:
			return fmt.Errorf("--peer %s: give the peer's IPv4 unicast address and port (UMTP has no IPv6)", p)
		case p == c.Listen:
			return fmt.Errorf("--peer %s is this endpoint: give the other end's --listen address", p)
		case slices.Contains(c.Peers[:i], p):
			return fmt.Errorf("--peer %s is given twice: remove one", p)
		}
	}
	for _, j := range c.Joins {
		if err := j.check(); err != nil {
			return fmt.Errorf("--join %s: %w", j, err)
		}
	}
	for _, p := range c.AllowGroups {
		if !anyMulticast.Overlaps(p) {
			return fmt.Errorf("--allow-group %s holds no group: give a prefix within %s", p, anyMulticast)
		}
	}
	if err := (Channel{Group: c.StatusGroup}).check(); c.StatusGroup.IsValid() && err != nil {
		return fmt.Errorf("--status-group %s: %w", c.StatusGroup, err)
	}
	return nil
}

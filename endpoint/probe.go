package endpoint

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"classifier/wire"
)

// These bound the requests that can be waiting for an answer.
const (
	minInterval = time.Millisecond
	maxTimeout  = time.Minute

	maxDeclaration = 1200 // bytes, so that one fits any IPv6 path
)

// ProbeConfig is what a probe is to do. Its errors name the flags of the command.
type ProbeConfig struct {
	Protocol          Protocol
	Bind              netip.AddrPort // the address or the port may be zero
	Count             int            // 0 for no end
	Interval, Timeout time.Duration
	Size              int // of the data inside the protocol

	Resume      bool        // SPUD: start with data, not with an open
	Declare     map[any]any // an application declaration: text keys; text, numbers or bytes
	AddressPath bool        // send that to each path element that gives a cookie
	Reflect     bool        // ask the far end to reflect a declaration
	CloseError  string

	TFlags     uint8
	MagicTypes []int // each a protocol type or NoMagic
	Dialect    wire.Dialect
	Options    []wire.Option
}

// DefaultProbeConfig returns the settings that have a default.
func DefaultProbeConfig() ProbeConfig {
	return ProbeConfig{Protocol: SPUD, Count: 5, Interval: time.Second, Timeout: 2 * time.Second, Size: 56, Dialect: wire.DialectRFC9868}
}

// Check returns the first mistake in the settings.
func (c *ProbeConfig) Check() error {
	switch {
	case c.Count < 0:
		return errors.New("--count must be 1 or more, or 0 to go on until interrupted")
	case c.Interval < minInterval:
		return fmt.Errorf("--interval %s: give %s or more", c.Interval, minInterval)
	case c.Timeout <= 0 || c.Timeout > maxTimeout:
		return fmt.Errorf("--timeout %s: give more than 0, and at most %s", c.Timeout, maxTimeout)
	case c.Size < MinSize || c.Size > MaxSize:
		return fmt.Errorf("--size %d: give %d to %d", c.Size, MinSize, MaxSize)
	case c.TFlags != wire.PLUSFlags(c.TFlags).TFlags():
		return fmt.Errorf("--tflags %d: give 0 to 63", c.TFlags)
	case len(c.CloseError) > maxDeclaration || len(spudPacket(0, 0, 0, c.Declare)) > maxDeclaration:
		return fmt.Errorf("--declare and --close-error may each hold %d bytes: say less", maxDeclaration)
	}
	_, err := c.initiator()
	return err
}

func (c *ProbeConfig) initiator() (initiator, error) {
	switch c.Protocol {
	case SPUD:
		return newSPUDInitiator(c), nil
	case PLUS:
		return newPLUSInitiator(c), nil
	case Options:
		return newOptionsInitiator(c)
	case Magic:
		if len(c.MagicTypes) == 0 {
			return magicInitiator{[]int{defaultMagicType}}, nil
		}
		return magicInitiator{c.MagicTypes}, nil
	}
	return nil, unknownProtocol(c.Protocol)
}

// Probe asks one echo.
type Probe struct {
	config    ProbeConfig
	initiator initiator
	socket    *socket
	// With UDP options, a plain twin of each request tells a path that drops
	// options from one that drops everything. It has a port of its own, or it
	// would open a stateful firewall for the requests.
	twin *socket
}

// OpenProbe makes the sockets, which Run closes.
func OpenProbe(c ProbeConfig, target netip.AddrPort) (p *Probe, err error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	switch to, from := target.Addr(), c.Bind.Addr(); {
	case to.IsMulticast() || to.IsUnspecified() || target.Port() == 0:
		return nil, fmt.Errorf("cannot probe %s: give one host's address, and the port of its echo", target)
	case from.IsValid() && from.Is4() != to.Is4():
		return nil, fmt.Errorf("--bind %s cannot reach %s: give addresses of one family", from, to)
	case !from.IsValid() && to.Is4():
		c.Bind = netip.AddrPortFrom(netip.IPv4Unspecified(), c.Bind.Port())
	case !from.IsValid():
		c.Bind = netip.AddrPortFrom(netip.IPv6Unspecified(), c.Bind.Port())
	}
	p = &Probe{config: c}
	if p.initiator, err = p.config.initiator(); err != nil {
		return nil, err
	}
	if p.socket, err = openSocket(c.Bind, target, c.Protocol == Options); err != nil {
		return nil, err
	}
	if c.Protocol == Options {
		if p.twin, err = openSocket(netip.AddrPortFrom(c.Bind.Addr(), 0), target, false); err != nil {
			p.socket.close()
			return nil, err
		}
	}
	return p, nil
}

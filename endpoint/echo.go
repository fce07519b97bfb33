package endpoint

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"classifier/wire"
)

const (
	maxListeners = 64
	maxTubes     = 1 << 20
	// Anyone can make an echo report, so its reports have a limit.
	reportRate, reportBurst = 20, 200
)

// EchoConfig is what an echo is to do. Its errors name the flags of the command.
type EchoConfig struct {
	Protocol Protocol
	Listen   []netip.AddrPort
	Rate     int // answers a second

	MaxTubes      int
	MagicTypes    []uint16 // empty for any
	MagicOptional bool
}

// DefaultEchoConfig returns the settings that have a default.
func DefaultEchoConfig() EchoConfig {
	return EchoConfig{Protocol: SPUD, Rate: 10000, MaxTubes: 65536}
}

// Check returns the first mistake in the settings.
func (c *EchoConfig) Check() error {
	switch {
	case len(c.Listen) == 0 || len(c.Listen) > maxListeners:
		return fmt.Errorf("give --listen 1 to %d times", maxListeners)
	case c.Rate < 1:
		return errors.New("--rate must be 1 or more")
	case c.MaxTubes < 1 || c.MaxTubes > maxTubes:
		return fmt.Errorf("--max-tubes %d: give 1 to %d", c.MaxTubes, maxTubes)
	}
	for _, address := range c.Listen {
		if address.Addr().IsMulticast() {
			return fmt.Errorf("--listen %s is a multicast address: give one of this host", address)
		}
	}
	_, err := c.responder(nil)
	return err
}

func (c *EchoConfig) responder(ports []uint16) (responder, error) {
	switch c.Protocol {
	case SPUD:
		return &spudResponder{ports: ports, maxTubes: c.MaxTubes, tubes: map[tubeKey]tube{}}, nil
	case PLUS:
		return plusResponder{}, nil
	case Options:
		return optionsResponder{ports}, nil
	case Magic:
		r := magicResponder{optional: c.MagicOptional, ports: ports}
		if len(c.MagicTypes) > 0 {
			r.types = new(wire.MagicSet)
		}
		for _, t := range c.MagicTypes {
			r.types.Add(t)
		}
		return r, nil
	}
	return nil, unknownProtocol(c.Protocol)
}

// Echo answers probes, never with more bytes than it got.
type Echo struct {
	protocol Protocol
	sockets  []*socket

	mu               sync.Mutex
	responder        responder
	answers, reports *rate.Limiter
	unreported       int
	loops            loopBreaker
}

// OpenEcho binds the sockets, which Run closes.
func OpenEcho(c EchoConfig) (*Echo, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	e := &Echo{
		protocol: c.Protocol,
		answers:  rate.NewLimiter(rate.Limit(c.Rate), c.Rate), reports: rate.NewLimiter(reportRate, reportBurst),
	}
	var ports []uint16
	for _, address := range c.Listen {
		s, err := openSocket(address, netip.AddrPort{}, c.Protocol == Options)
		if err != nil {
			e.close()
			return nil, err
		}
		e.sockets, ports = append(e.sockets, s), append(ports, s.local.Port())
	}
	var err error
	e.responder, err = c.responder(ports)
	return e, err
}

// Addrs returns where the echo listens, with the ports that the system chose.
func (e *Echo) Addrs() []netip.AddrPort {
	var addrs []netip.AddrPort
	for _, s := range e.sockets {
		addrs = append(addrs, s.local)
	}
	return addrs
}

func (e *Echo) close() {
	for _, s := range e.sockets {
		s.close()
	}
}

// Run answers until the context ends. It calls report for one event at a time.
func (e *Echo) Run(ctx context.Context, report func(Event)) {
	for _, s := range e.sockets {
		report(Event{Event: eventStart, Message: fmt.Sprintf("answering %s on %s", e.protocol, s.local)})
	}
	var listeners sync.WaitGroup
	for _, s := range e.sockets {
		listeners.Go(func() { s.listen(func(d datagram) { e.serve(s, d, report) }, func(Event) {}) })
	}
	<-ctx.Done()
	e.close()
	listeners.Wait()
}

func (e *Echo) serve(s *socket, d datagram, report func(Event)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := time.Now()
	r := e.responder.answer(now, d)
	budget := d.size()
	for _, reply := range r.send {
		if budget -= reply.size(); budget < 0 || d.remote.Port() == 0 {
			break
		}
		reply.remote, reply.local = d.remote, d.local
		if !e.answers.AllowN(now, 1) {
			r.events = append(r.events, ignored("a request past --rate").events...)
		} else if len(reply.payload) >= len(d.payload) && !e.loops.allow(now, d) {
			r.events = append(r.events, ignored("data that keeps coming back, as if from another echo").events...)
		} else if err := s.write(reply, nil); err != nil {
			r.events = append(r.events, Event{Event: eventError, Message: err.Error()})
		}
	}
	for _, event := range r.events {
		if !e.reports.AllowN(now, 1) {
			e.unreported++
			continue
		}
		if e.unreported > 0 {
			event.Message += fmt.Sprintf(" (%d lines before this one were left out)", e.unreported)
		}
		event.From, e.unreported = d.remote.String(), 0
		report(event)
	}
}

package umtp

import (
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"classifier/wire"
)

// The timers of section 7.
const (
	joinInterval = 15 * time.Second
	joinTimeout  = 60 * time.Second
)

// unknownTTL stands for the TTL of a datagram that came without one.
const unknownTTL = -1

// network is all that the machine does to the world. It keeps no slice.
type network interface {
	send(to netip.AddrPort, data []byte, trailer wire.UMTP)
	multicast(to netip.AddrPort, ttl uint8, data []byte)
	join(Channel) error
	leave(Channel)
	log(line string)
}

// machine is the protocol. One goroutine drives it; only the counters may be
// read from another.
type machine struct {
	config Config
	net    network
	random func() uint16
	own    netip.AddrPort // the source of what this endpoint multicasts

	peers     []*peer
	byAddress map[netip.AddrPort]*peer
	byHost    map[netip.Addr][]*peer
	channels  map[Channel]*channel
	joins     []Join
	strangers *rate.Limiter

	status     []byte // this endpoint's status packet, if it sends one
	nextStatus time.Time

	counters
}

// newMachine joins the master's groups. It sends nothing before the first tick.
func newMachine(now time.Time, config Config, net network, random func() uint16) (*machine, error) {
	m := &machine{
		config: config, net: net, random: random,
		byAddress: map[netip.AddrPort]*peer{}, byHost: map[netip.Addr][]*peer{},
		channels:  map[Channel]*channel{},
		strangers: rate.NewLimiter(rate.Limit(config.StrangerRate), config.StrangerRate),
	}
	for _, address := range config.Peers {
		p := m.newPeer(now, address)
		m.peers, m.byAddress[address] = append(m.peers, p), p
		m.byHost[address.Addr()] = append(m.byHost[address.Addr()], p)
	}
	m.joins = append(m.joins, config.Joins...)
	if config.StatusGroup.IsValid() {
		m.joins = append(m.joins, Join{Channel: Channel{Group: config.StatusGroup}})
		m.status = m.newStatus()
	}
	for _, j := range m.joins {
		for _, id := range j.channels() {
			c, err := m.open(id, config.TTL)
			if err != nil {
				return nil, err
			}
			c.master = true
		}
	}
	return m, nil
}

func (m *machine) logf(format string, args ...any) { m.net.log(fmt.Sprintf(format, args...)) }

// tick runs the timers. They are late by as long as the caller leaves between ticks.
func (m *machine) tick(now time.Time) {
	for _, p := range m.peers {
		m.tickPeer(now, p)
	}
	m.sendStatus(now)
}

// stop leaves every group (section 7, event 2).
func (m *machine) stop() {
	const repeats = 3 // nothing acknowledges a leave
	for range repeats {
		for _, p := range m.peers {
			if p.state != peerTornDown {
				m.sendJoins(p, wire.UMTPLeaveGroup, wire.UMTPLeaveRTPGroup, 0)
			}
		}
	}
	for id := range m.channels {
		m.close(id)
	}
}

// fromTunnel takes a unicast datagram (section 7, event 6).
func (m *machine) fromTunnel(now time.Time, from netip.AddrPort, payload []byte) {
	t, data, ok := wire.ParseUMTP(payload)
	p := m.byAddress[from]
	switch {
	case !ok:
		m.drop(dropMalformed)
		return
	case p == nil || p.state == peerTornDown:
		m.drop(dropStranger)
		if t.Command == wire.UMTPProbe && m.strangers.AllowN(now, 1) {
			t.Command, t.SrcCookie, t.DstCookie = wire.UMTPProbeNack, t.DstCookie, t.SrcCookie
			m.net.send(from, nil, t)
		}
		return
	case !p.accepts(now, t.DstCookie):
		m.drop(dropWrongCookie)
		if p.answers.AllowN(now, 1) {
			m.acknowledge(p, t)
		}
		return
	}
	p.received[t.Command].Add(1)
	if t.Command == wire.UMTPProbeNack {
		m.refusedBy(p)
		return
	}
	m.heard(now, p, t)
	switch t.Command {
	case wire.UMTPData:
		m.data(now, p, t, data)
	case wire.UMTPJoinGroup, wire.UMTPJoinRTPGroup:
		m.joinFor(now, p, joinOf(t), t.TTL)
	case wire.UMTPLeaveGroup, wire.UMTPLeaveRTPGroup:
		m.leaveFor(p, joinOf(t))
	case wire.UMTPTearDown:
		m.remove(now, p, "it sent TEAR_DOWN")
	case wire.UMTPProbe:
		m.acknowledge(p, t)
	}
}

// data multicasts a tunnelled datagram here, and passes it on to other peers.
func (m *machine) data(now time.Time, from *peer, t wire.UMTP, data []byte) {
	id := joinOf(t).Channel
	exact := m.channels[id]
	switch {
	case exact == nil && !m.permitted(id):
		m.drop(dropGroupRefused)
		return
	case m.isOwnStatus(id, data):
		m.tearDownAll(now)
		return
	}
	from.receivedBytes.Add(uint64(len(data)))
	m.multicastSent.Add(1)
	m.net.multicast(id.Group, min(t.TTL, m.config.MaxTTL), data)
	if exact != nil {
		m.relay(exact, nil, from, t.TTL, data)
	}
	if id.Source.IsValid() {
		if anySource := m.channels[Channel{Group: id.Group}]; anySource != nil {
			m.relay(anySource, exact, from, t.TTL, data)
		}
	}
}

// fromGroup takes a datagram that came by a joined channel (section 7, events 3 and 4).
func (m *machine) fromGroup(now time.Time, id Channel, from netip.AddrPort, ttl int, data []byte) {
	c := m.channels[id]
	if c == nil || from == m.own || m.looped(now, id, from.Addr(), data) {
		return
	}
	m.multicastReceived.Add(1)
	if ttl == unknownTTL {
		ttl = int(c.ttl)
	}
	switch {
	case ttl == 0:
		m.drop(dropTTLExpired)
	case ttl == 1 && !c.warned:
		c.warned = true
		m.logf("%s: datagrams from %s have TTL 1, so they will not leave the peer's host: raise the sender's TTL", id, from.Addr())
	}
	var specific *channel
	if !id.Source.IsValid() {
		specific = m.channels[Channel{id.Group, from.Addr()}]
	}
	m.relay(c, specific, nil, uint8(ttl), data)
}

// relay sends DATA to the members of c, except the peer that it came from and
// the members of served, which get their one copy by that channel.
func (m *machine) relay(c, served *channel, from *peer, ttl uint8, data []byte) {
	if ttl == 0 {
		return
	}
	t := c.id.trailer(wire.UMTPData, ttl-1)
	size := len(data) + wire.UMTPSize
	if t.HasSource {
		size = len(data) + wire.UMTPSourceSize
	}
	members := c.slaves
	if c.master {
		members = m.peers
	}
	for _, p := range members {
		switch {
		case p == from || served != nil && served.has(p):
		case p.state != peerUp:
			m.drop(dropPeerDown)
		case size > m.config.MaxDatagram:
			m.drop(dropTooLarge)
		default:
			p.sentBytes.Add(uint64(len(data)))
			m.send(p, data, t)
		}
	}
}

func (m *machine) send(p *peer, data []byte, t wire.UMTP) {
	t.SrcCookie, t.DstCookie = p.localCookie, p.remoteCookie
	p.sent[t.Command].Add(1)
	m.net.send(p.address, data, t)
}

// acknowledge answers with our cookie, to whatever cookie the packet came from.
func (m *machine) acknowledge(p *peer, t wire.UMTP) {
	p.sent[wire.UMTPProbeAck].Add(1)
	m.net.send(p.address, nil, wire.UMTP{
		Command: wire.UMTPProbeAck, SrcCookie: p.localCookie, DstCookie: t.SrcCookie,
		Group: t.Group, Port: t.Port, TTL: t.TTL,
	})
}

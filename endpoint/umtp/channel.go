package umtp

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"classifier/wire"
)

// channel is a member of the draft's set G. Each slave has a timer of its own,
// and the group is left with the last.
type channel struct {
	id     Channel
	master bool // every peer is a member
	slaves []*peer
	ttl    uint8 // for a datagram whose own is unknown
	warned bool  // of a sender's low TTL
}

func (c *channel) has(p *peer) bool {
	_, joined := p.joined[c.id]
	return joined || c.master
}

func (c Channel) trailer(command wire.UMTPCommand, ttl uint8) wire.UMTP {
	t := wire.UMTP{Command: command, Group: c.Group.Addr().As4(), Port: c.Group.Port(), TTL: ttl}
	if c.Source.IsValid() {
		t.HasSource, t.Source = true, c.Source.As4()
	}
	return t
}

// joinOf returns what a trailer names, unchecked.
func joinOf(t wire.UMTP) Join {
	j := Join{RTP: t.Command == wire.UMTPJoinRTPGroup || t.Command == wire.UMTPLeaveRTPGroup}
	j.Group = netip.AddrPortFrom(t.GroupAddr(), t.Port)
	if t.HasSource {
		j.Source = netip.AddrFrom4(t.Source)
	}
	return j
}

// permitted reports whether a peer may join a channel or send to it. Were the
// address not checked, DATA could reach any host.
func (m *machine) permitted(id Channel) bool {
	group := id.Group.Addr()
	if !group.IsMulticast() || id.Group.Port() == 0 || id.Source.IsValid() && !isUnicast4(id.Source) {
		return false
	}
	return m.config.allows(group) || m.isMaster(Channel{Group: id.Group})
}

func (m *machine) isMaster(id Channel) bool {
	c := m.channels[id]
	return c != nil && c.master
}

// open returns a channel, joining it here if it is new.
func (m *machine) open(id Channel, ttl uint8) (*channel, error) {
	if c := m.channels[id]; c != nil {
		return c, nil
	}
	if len(m.channels) == MaxChannels {
		return nil, fmt.Errorf("this endpoint has its limit of %d groups", MaxChannels)
	}
	if err := m.net.join(id); err != nil {
		return nil, err
	}
	m.channels[id] = &channel{id: id, ttl: ttl}
	m.groups.Add(1)
	return m.channels[id], nil
}

func (m *machine) close(id Channel) {
	delete(m.channels, id)
	m.groups.Add(-1)
	m.net.leave(id)
}

// joinFor starts or renews a peer's membership. An RTP pair is refused whole.
func (m *machine) joinFor(now time.Time, p *peer, j Join, ttl uint8) {
	var fresh []Channel
	for _, id := range j.channels() {
		switch _, joined := p.joined[id]; {
		case joined:
			p.joined[id] = now.Add(joinTimeout)
		case m.isMaster(id):
		case !m.permitted(id):
			m.refuse(now, p, dropGroupRefused, id, "it is no group that --allow-group allows")
			return
		default:
			fresh = append(fresh, id)
		}
	}
	if len(p.joined)+len(fresh) > m.config.MaxGroups {
		m.refuse(now, p, dropGroupLimit, j.Channel, fmt.Sprintf("it would pass --max-groups %d", m.config.MaxGroups))
		return
	}
	for i, id := range fresh {
		c, err := m.open(id, ttl)
		if err != nil {
			for _, half := range fresh[:i] {
				m.release(p, half, "lost")
			}
			m.refuse(now, p, dropJoinFailed, id, err.Error())
			return
		}
		c.slaves, p.joined[id] = append(c.slaves, p), now.Add(joinTimeout)
		p.groups.Add(1)
		m.logf("peer %s joined %s", p.address, id)
	}
}

// refuse tells the operator, since the protocol has no way to tell the peer.
func (m *machine) refuse(now time.Time, p *peer, reason dropReason, id Channel, why string) {
	m.drop(reason)
	if !now.Before(p.nextComplaint) {
		p.nextComplaint = now.Add(joinTimeout)
		m.logf("peer %s may not join %s: %s", p.address, id, why)
	}
}

func (m *machine) leaveFor(p *peer, j Join) {
	for _, id := range j.channels() {
		if _, joined := p.joined[id]; joined {
			m.release(p, id, "left")
		}
	}
}

// release ends a membership that exists.
func (m *machine) release(p *peer, id Channel, verb string) {
	delete(p.joined, id)
	p.groups.Add(-1)
	m.logf("peer %s %s %s", p.address, verb, id)
	c := m.channels[id]
	if c.slaves = slices.DeleteFunc(c.slaves, func(q *peer) bool { return q == p }); len(c.slaves) == 0 {
		m.close(id)
	}
}

package umtp

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"classifier/wire"
)

// Section 10 gives the status packet no format. This one is:
//
//	"UMTP" | version 1 | listening address (4) | port (2) | random (8)
//
// The random part tells apart endpoints that listen on one private address.
const (
	statusPrefix   = "UMTP\x01"
	statusSize     = len(statusPrefix) + 4 + 2 + 8
	statusInterval = 5 * time.Second
)

func (m *machine) newStatus() []byte {
	b := append([]byte(statusPrefix), m.config.Listen.Addr().AsSlice()...)
	b = binary.BigEndian.AppendUint16(b, m.config.Listen.Port())
	for len(b) < statusSize {
		b = binary.BigEndian.AppendUint16(b, m.random())
	}
	return b
}

// sendStatus sends the status packet wherever a local sender's datagram would
// go. Without a loop, nothing brings it back.
func (m *machine) sendStatus(now time.Time) {
	if m.status == nil || now.Before(m.nextStatus) {
		return
	}
	m.nextStatus = now.Add(statusInterval)
	id := Channel{Group: m.config.StatusGroup}
	m.net.multicast(id.Group, min(m.config.TTL, m.config.MaxTTL), m.status)
	for _, p := range m.peers {
		if p.state == peerUp {
			m.send(p, m.status, id.trailer(wire.UMTPData, m.config.TTL-1))
		}
	}
}

func (m *machine) isOwnStatus(id Channel, data []byte) bool {
	return id.Group == m.config.StatusGroup && bytes.Equal(data, m.status)
}

// looped tears tunnels down if a multicast datagram shows a loop. What a peer
// multicasts is never relayed, even once its tunnel is down.
func (m *machine) looped(now time.Time, id Channel, source netip.Addr, data []byte) bool {
	if m.isOwnStatus(id, data) {
		m.tearDownAll(now)
		return true
	}
	peers := m.byHost[source]
	if peers == nil {
		return false
	}
	m.drop(dropLoop)
	for _, p := range peers {
		if p.state != peerTornDown {
			m.tearDown(now, p, fmt.Sprintf("its multicast to %s arrives here without the tunnel, which makes a loop", id))
		}
	}
	return true
}

func (m *machine) tearDownAll(now time.Time) {
	m.drop(dropLoop)
	for _, p := range m.peers {
		if p.state != peerTornDown {
			m.tearDown(now, p, "this endpoint's status packet came back, so there is a loop")
		}
	}
}

func (m *machine) tearDown(now time.Time, p *peer, why string) {
	m.send(p, nil, wire.UMTP{Command: wire.UMTPTearDown})
	m.remove(now, p, why)
}

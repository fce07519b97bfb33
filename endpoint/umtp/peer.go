package umtp

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"classifier/wire"
)

const (
	firstProbeGap = time.Second
	// cookieGrace keeps a rotated cookie good while datagrams that bear it are
	// on their way, or until a lost announcement is repeated.
	cookieGrace = 2 * joinInterval
	// answerRate bounds, for each second, what a peer's address can make us send
	// by wrong or changing cookies.
	answerRate = 10
)

type peerState uint8

const (
	peerWaiting  peerState = iota // has not shown our cookie lately
	peerUp                        // has
	peerRefusing                  // answers PROBE_NACK
	peerTornDown                  // is out of the draft's set E
)

var peerStateNames = [...]string{"waiting", "up", "refusing", "torn_down"}

// peer is an allowed remote endpoint.
type peer struct {
	address netip.AddrPort
	state   peerState
	answers *rate.Limiter
	joined  map[Channel]time.Time // as its slave, until then

	localCookie, remoteCookie, oldCookie uint16
	oldCookieUntil                       time.Time

	lastHeard, tornDown               time.Time
	nextJoin, nextProbe, nextRotation time.Time
	nextComplaint                     time.Time
	probeGap                          time.Duration

	peerCounters
}

func (m *machine) newPeer(now time.Time, address netip.AddrPort) *peer {
	return &peer{
		address: address, localCookie: m.random(), remoteCookie: m.random(),
		answers: rate.NewLimiter(answerRate, answerRate), joined: map[Channel]time.Time{},
		nextJoin: now.Add(joinInterval), nextRotation: now.Add(m.config.RotateCookies), probeGap: firstProbeGap,
	}
}

func (p *peer) enter(state peerState) {
	p.state = state
	p.shownState.Store(uint32(state))
}

func (p *peer) accepts(now time.Time, cookie uint16) bool {
	return cookie == p.localCookie || cookie == p.oldCookie && now.Before(p.oldCookieUntil)
}

// heard takes a packet that bore our cookie. If the peer's own cookie is new,
// it may have restarted and lost our joins, so they go again at once.
func (m *machine) heard(now time.Time, p *peer, t wire.UMTP) {
	fresh := p.state != peerUp || p.remoteCookie != t.SrcCookie
	p.remoteCookie, p.lastHeard, p.nextProbe = t.SrcCookie, now, now.Add(joinInterval)
	if !fresh || t.Command == wire.UMTPTearDown {
		return
	}
	if p.state != peerUp {
		p.enter(peerUp)
		m.logf("peer %s is up", p.address)
	}
	switch {
	case !p.answers.AllowN(now, 1):
	case len(m.joins) > 0:
		m.renewJoins(now, p)
	case t.Command == wire.UMTPProbeAck:
		// The peer learnt nothing from a PROBE with the wrong cookie. This one
		// tells a master that its slave is back.
		m.send(p, nil, wire.UMTP{Command: wire.UMTPProbe})
	}
}

func (m *machine) refusedBy(p *peer) {
	if p.state != peerRefusing {
		p.enter(peerRefusing)
		m.logf("peer %s refuses this endpoint: it has torn the tunnel down, or has no --peer for the address and port that it sees", p.address)
	}
}

func (m *machine) tickPeer(now time.Time, p *peer) {
	if p.state == peerTornDown {
		if m.config.RetryAfter == 0 || now.Sub(p.tornDown) < m.config.RetryAfter {
			return
		}
		p.enter(peerWaiting)
		p.nextProbe, p.probeGap = now, firstProbeGap
		m.logf("peer %s is allowed again", p.address)
	}
	for id, until := range p.joined {
		if !now.Before(until) {
			m.release(p, id, "did not renew")
		}
	}
	if p.state == peerUp && now.Sub(p.lastHeard) >= joinTimeout {
		p.enter(peerWaiting)
		m.logf("peer %s has been silent for %s", p.address, joinTimeout)
	}
	if every := m.config.RotateCookies; every > 0 && !now.Before(p.nextRotation) {
		p.oldCookie, p.oldCookieUntil, p.localCookie = p.localCookie, now.Add(cookieGrace), m.random()
		p.nextRotation, p.nextProbe = now.Add(every), now // announced at once (section 11)
	}
	if !now.Before(p.nextProbe) {
		m.send(p, nil, wire.UMTP{Command: wire.UMTPProbe})
		p.nextProbe, p.probeGap = now.Add(p.probeGap), min(2*p.probeGap, joinInterval)
	}
	if !now.Before(p.nextJoin) {
		m.renewJoins(now, p)
	}
}

func (m *machine) renewJoins(now time.Time, p *peer) {
	p.nextJoin = now.Add(joinInterval)
	m.sendJoins(p, wire.UMTPJoinGroup, wire.UMTPJoinRTPGroup, m.config.TTL)
}

// sendJoins sends one of two commands for each of the master's joins.
func (m *machine) sendJoins(p *peer, single, pair wire.UMTPCommand, ttl uint8) {
	for _, j := range m.joins {
		command := single
		if j.RTP {
			command = pair
		}
		m.send(p, nil, j.trailer(command, ttl))
	}
}

// remove takes a peer out of the allowed set.
func (m *machine) remove(now time.Time, p *peer, why string) {
	p.enter(peerTornDown)
	p.tornDown = now
	p.tearDowns.Add(1)
	until := "this endpoint restarts"
	if m.config.RetryAfter > 0 {
		until = m.config.RetryAfter.String() + " from now"
	}
	m.logf("peer %s is torn down until %s: %s", p.address, until, why)
	for id := range p.joined {
		m.release(p, id, "lost")
	}
}

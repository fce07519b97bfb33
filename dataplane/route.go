package dataplane

import (
	"classifier/internal/nowait"
	"classifier/ruleset"
	"classifier/wire"
)

// route works out where a passed packet goes, and how it changes.
func (e *Engine) route(p *packet, s *step) {
	f := p.frame
	if f.To == NoPort {
		return
	}
	// A receiver would throw away a MACsec frame that has been changed.
	p.mark, p.dscp = s.Mark && p.Version != 0 && !p.Signed, s.DSCP
	switch s.action {
	case ruleset.Forward:
		f.To = s.to
	case ruleset.Balance:
		p.redirect = f.Link == wire.LinkEthernet && !p.Signed
		f.To, p.mac = e.nextHop(p, s.Balancer)
	}
}

// nextHop prefers the server that a QUIC connection ID names, and then the flow's own.
func (e *Engine) nextHop(p *packet, balancer *ruleset.Balancer) (port uint8, mac [6]byte) {
	var hop *ruleset.NextHop
	if p.id.Class == wire.ClassQUIC || p.id.Class == wire.ClassUDP {
		hop = balancer.PickQUIC(p.payload)
	}
	if hop == nil {
		if x := e.table.ExtraOf(p.flow.Ref); x != nil && x.HasHop {
			return x.HopPort, x.HopMAC
		}
		hop = balancer.Pick(p.balanceKey())
	}
	return e.policy.portNumber(hop.Port), hop.MAC
}

// balanceKey is the same on every appliance, and must stay so in every release.
func (p *packet) balanceKey() uint64 {
	switch p.id.Class {
	case wire.ClassPLUS:
		return uint64(p.id.Token)
	case wire.ClassSPUD:
		return p.flow.Key.ID
	}
	key := uint64(p.flow.Key.Ports)
	for _, word := range p.flow.Wide {
		key = (key ^ word) * 0x9e3779b97f4a7c15
		key ^= key >> 32
	}
	return key
}

// rewrite is how a rule changes a frame.
type rewrite struct {
	mark, redirect bool
	dscp           uint8
	mac            [6]byte
}

// edits are the rewrites of one burst. They wait for its end, so that a tap sees frames
// as they came.
type edits struct {
	list [MaxBurst]struct {
		frame *Frame
		ip    int
		rewrite
	}
	count int
}

func (s *edits) add(f *Frame, ip int, r rewrite) {
	edit := &s.list[s.count]
	nowait.SetPointer(&edit.frame, f)
	edit.ip, edit.rewrite = ip, r
	s.count++
}

func (s *edits) apply() {
	for i := range s.count {
		edit := &s.list[i]
		if edit.mark {
			wire.SetDSCP(edit.frame.Data[edit.ip:], edit.dscp)
		}
		if edit.redirect {
			copy(edit.frame.Data, edit.mac[:])
		}
	}
	s.count = 0
}

package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// fillFacts gathers what rules can ask about an IP packet. A new match field gets its
// value here.
func (e *Engine) fillFacts(p *packet) {
	facts, ip := &p.facts, p.frame.Data[p.IP:]
	facts.From = ruleset.Zone(e.table.Layout.Zones[p.frame.Port])
	facts.Tagged, facts.VLAN = p.Tagged, p.VLAN
	facts.HasPorts, facts.SrcPort, facts.DstPort = p.HasPorts, p.SrcPort, p.DstPort
	switch p.Version {
	case 4:
		facts.Src[1], facts.Dst[1] = uint64(be.Uint32(ip[12:])), uint64(be.Uint32(ip[16:]))
		facts.TTL, facts.DSCP = ip[8], ip[1]>>2
	case 6:
		facts.Src, facts.Dst = p.addresses()
		facts.V6, facts.TTL, facts.DSCP = true, ip[7], uint8(be.Uint16(ip)>>6&0x3f)
	}
	if p.Class == wire.ClassNonUDP {
		facts.Class, facts.NotUDP, facts.Protocol = p.Class, true, p.Protocol
		facts.SrcPort, facts.DstPort, facts.HasPorts = tcpPorts(p)
		return
	}

	facts.Class, facts.App, facts.Message = p.id.Class, p.id.App, p.id.Message
	facts.Detail, facts.UMTPGroup, facts.Length = p.id.Detail, p.id.Group, uint16(min(p.Size, 0xffff))
	entry := e.table.Entry(p.flow.Ref)
	facts.Established = p.flow.Ref != flow.None || p.answers
	facts.Confirmed = entry.Flags&flow.Confirmed != 0 || p.answers ||
		p.flow.Ref != flow.None && p.flow.Side != entry.Opener() && !p.id.FromPath()
	if e.policy.readsOptions {
		_, facts.OptionStatus = p.Surplus(p.frame.Data).Read(e.policy.rules.Dialect, func(o wire.Option) {
			facts.OptionKinds[o.Kind/64] |= 1 << (o.Kind % 64)
		})
	}
}

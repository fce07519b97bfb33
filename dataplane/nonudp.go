package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// decideNonUDP decides on everything that is not UDP. None of it has a flow.
func (e *Engine) decideNonUDP(p *packet) {
	f, rules := p.frame, e.policy.rules
	// An ICMP error is decided where the flow that it quotes lives.
	quoted := &e.quoted
	quotes := (rules.Essential || rules.SPUD.ICMP) && e.readQuoted(p, quoted) != nil
	if quotes && e.owners != nil && e.sendTo(f, e.owners.Of(&quoted.flow.Wide, quoted.flow.Key.Ports), onOwner) {
		return
	}
	f.Rule = e.policy.setting(ruleNonUDP)
	if e.policy.verifies && e.dropsChecksum(p) {
		return
	}
	if rules.MatchesOtherProtocols && p.Version != 0 {
		e.fillFacts(p)
		if rule := rules.Decide(&p.facts, &ruleset.Packet{Now: e.now, Sets: e.policy.sets}).Rule; rule != ruleset.NoRule {
			f.Rule = rule
			e.takeRule(p)
			return
		}
	}
	if rules.NonUDP == ruleset.Pass || rules.Essential && (isEssential(p) || quotes && e.hasFlow(quoted)) {
		return
	}
	f.drop(f.Rule, DropNonUDP)
}

// readQuoted returns the ICMP error in p, if it quotes a UDP datagram and is on its way to
// that datagram's sender. It then reads the datagram into quoted.
func (e *Engine) readQuoted(p, quoted *packet) wire.ICMPError {
	message := p.ICMPError(p.frame.Data)
	if message == nil {
		return nil
	}
	quoted.findings = findings{}
	e.readTuple(quoted, message.Quoted(&quoted.Packet), NoPort, p.flow.Scope)
	if quoted.Version != p.Version || !quoted.HasPorts {
		return nil
	}
	sender, _ := quoted.addresses()
	if _, receiver := p.addresses(); sender != receiver {
		return nil
	}
	return message
}

// hasFlow reports whether a quoted datagram belongs to a live flow.
func (e *Engine) hasFlow(quoted *packet) bool {
	e.policy.identifier.Datagram(&quoted.id, &quoted.Packet, quoted.payload, e.table, &quoted.flow)
	return quoted.flow.Ref != flow.None
}

func tcpPorts(p *packet) (src, dst uint16, ok bool) {
	const protocolTCP = 6
	data := p.frame.Data
	if p.Protocol != protocolTCP || p.Offset > 0 || p.L4+4 > min(p.End, len(data)) {
		return 0, 0, false
	}
	return be.Uint16(data[p.L4:]), be.Uint16(data[p.L4+2:]), true
}

// isEssential reports whether a link cannot do without a packet: ARP, neighbour and multicast
// discovery, and link-level control.
func isEssential(p *packet) bool {
	const protocolIGMP = 2
	data := p.frame.Data
	switch {
	case p.Version == 0:
		return isLinkControl(data, p.IP, p.frame.Link)
	case p.Fragmented: // RFC 6980
		return false
	case p.Version == 4:
		return p.Protocol == protocolIGMP
	case p.Protocol != wire.ProtocolICMPv6 || p.L4 >= min(p.End, len(data)):
		return false
	}
	switch data[p.L4] {
	case 130, 131, 132, 143, // Multicast Listener Discovery (RFC 2710, RFC 3810)
		133, 134, 135, 136, 137, // Neighbor Discovery (RFC 4861)
		141, 142, 148, 149, // its inverse and secure forms (RFC 3122, RFC 3971)
		151, 152, 153: // Multicast Router Discovery (RFC 4286)
		return true
	}
	return false
}

// isLinkControl looks at what follows a frame's link header and tags, which end at start.
func isLinkControl(data []byte, start int, link wire.Link) bool {
	const (
		arp, slowProtocols, lldp = 0x0806, 0x8809, 0x88cc // LACP is a slow protocol
		maxLength                = 1500                   // of an 802.3 frame, which has LLC for an EtherType
		cooked2Header            = 20
	)
	if start < 2 || start > len(data) {
		return false
	}
	etherType, rest := be.Uint16(data[start-2:]), data[start:]
	if link == wire.LinkCooked2 && start == cooked2Header {
		etherType = be.Uint16(data)
	}
	switch {
	case etherType == arp, etherType == slowProtocols, etherType == lldp:
		return true
	case etherType > maxLength:
		return false
	}
	const spanningTree, perVLANSpanningTree = "\x42\x42\x03", "\xaa\xaa\x03\x00\x00\x0c\x01\x0b"
	return startsWith(rest, spanningTree) || startsWith(rest, perVLANSpanningTree)
}

func startsWith(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}

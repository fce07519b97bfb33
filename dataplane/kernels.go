package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/wire"
)

// These are the portable twins of the assembly, and say what it does.

const (
	// shortestLane is a frame with the least payload that could be a PLUS response.
	shortestLane = 14 + wire.IPv4Header + wire.UDPHeader + wire.PLUSResponderSize

	// notSPUD is a bit that only a binding to PLUS or UMTP has.
	notSPUD = wire.ClassPLUS & wire.ClassUMTP &^ wire.ClassSPUD
	_       = 1 / notSPUD

	// quicShift turns the flag flow.QUIC into ClassQUIC.
	quicShift = 2
	_         = uint(flow.QUIC<<quicShift-flow.Flags(wire.ClassQUIC)) + uint(flow.Flags(wire.ClassQUIC)-flow.QUIC<<quicShift)
)

// parsePortable fills in the lanes of whole, unfragmented datagrams of this
// lcore's, behind Ethernet and at most one tag. It takes what has a SPUD header
// for SPUD, and all else for plain UDP. It marks those in unread.
func parsePortable(s *lanes, frames []Frame) {
	for i := range frames {
		l, f := &s.lane[i], &frames[i]
		if !parseLane(s, l, &s.wide[i], f) {
			l.key.Kind = unsettled
			continue
		}
		payload := f.Data[l.start:l.end]
		l.tuple = s.seed.HashTuple(l.key.Addrs, l.key.Ports)
		l.head, l.refreshes, l.quic = be.Uint32(payload), ^uint32(0), 0
		if wire.SPUD(payload).Valid() && s.table.Watched[uint8(l.tuple)] == 0 &&
			(s.bindings == nil || (s.bindings[l.key.Ports>>16]|s.bindings[l.key.Ports&0xffff])&notSPUD == 0) {
			l.class, l.key.ID, l.key.Kind = wire.ClassSPUD, wire.SPUD(payload).Tube(), l.key.Kind|flow.Tube
			l.note |= classNote(wire.ClassSPUD, uint16(payload[12]>>4))
		} else {
			l.class, l.key.ID, l.key.Kind = wire.ClassUDP, 0, l.key.Kind|flow.Plain
			s.unread |= 1 << i
		}
		s.hashes[i] = s.seed.Hash(l.tuple, l.key.ID, l.key.Kind)
	}
}

func parseLane(s *lanes, l *lane, wide *flow.Wide, f *Frame) bool {
	data := f.Data
	if len(data) < shortestLane || len(data) > 0xffff || f.Link != wire.LinkEthernet || f.Marks&s.verified != s.verified {
		return false
	}
	at := 14
	if l.note = s.ports[f.Port].note; be.Uint16(data[12:]) == 0x8100 {
		at, l.note = 18, l.note|taggedBit|uint64(be.Uint16(data[14:])&0xfff)<<vlanShift
	}
	var udp int
	switch ip, etherType := data[at:], be.Uint16(data[at-2:]); {
	case etherType == wire.EtherTypeIPv4 && ip[0] == 0x45 && be.Uint32(ip[6:])&0x3fff00ff == wire.ProtocolUDP:
		udp, l.size, l.key.Kind = at+wire.IPv4Header, uint32(be.Uint16(ip[2:])), 0
		l.key.Addrs, l.key.Ports, l.side = flow.Tuple4(be.Uint32(ip[12:]), be.Uint32(ip[16:]), be.Uint16(ip[20:]), be.Uint16(ip[22:]))
	case etherType == wire.EtherTypeIPv6 && len(ip) >= wire.IPv6Header+wire.UDPHeader && ip[0]>>4 == 6 && ip[6] == wire.ProtocolUDP:
		udp, l.size, l.key.Kind, s.anyV6 = at+wire.IPv6Header, wire.IPv6Header+uint32(be.Uint16(ip[4:])), flow.V6, true
		readWide(wide, (*[32]byte)(ip[8:]))
		l.key.Addrs, l.key.Ports, l.side = s.seed.Tuple6(wide, be.Uint16(ip[40:]), be.Uint16(ip[42:]))
	default:
		return false
	}
	start, stop, end := udp+wire.UDPHeader, udp+int(be.Uint16(data[udp+4:])), at+int(l.size)
	if stop < start+wire.PLUSResponderSize || stop > end || end > len(data) {
		return false
	}
	if l.start, l.end = uint16(start), uint16(stop); stop < end {
		l.note |= surplusBit
	}
	return s.owners == nil || s.owners.ofWords(addressWords(l.key.Kind, &l.key, wide)^uint64(l.key.Ports)) == s.lcore
}

// passSteadyPortable passes frames from the i-th on, and returns the number of
// the first that needs more.
func passSteadyPortable(s *lanes, frames []Frame, i int) int {
	for ; i < len(frames); i++ {
		l, ref, f := &s.lane[i], s.hints[i], &frames[i]
		entry := &s.table.Entries[ref]
		quic := wire.Class(entry.Flags&l.quic) << quicShift
		word := entry.Cache[l.side&1]
		if !entry.Is(&l.key) || word&(noteMask|steadyBit) != l.note|uint64(quic)<<classShift || !entry.Live(s.tick) ||
			s.stale(l.tuple) || l.key.Kind&flow.V6 != 0 && s.table.Cold[ref].Wide != s.wide[i] || !entry.Count(l.side, l.size) {
			break
		}
		entry.Deadline += (s.tick + s.lifetimes[entry.Flags&flow.Confirmed] - entry.Deadline) & l.refreshes
		entry.Last = s.tick
		f.Verdict = s.ports[f.Port].verdict
		f.Class, f.Rule = l.class|quic, uint16(word)
		s.tally.add(f.Class, Passed, f.Rule, f.Length)
	}
	return i
}

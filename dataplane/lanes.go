package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// A burst goes through the lanes in stages: parse and hash all, probe the table
// for all, then settle each in order. A lane settles the two commonest cases
// itself, a steady packet of a live flow and a plain drop of a new one, and
// gives anything else to judge. Until a frame is settled nothing changes, so
// leaving a lane is always safe.
type lanes struct {
	lane [MaxBurst]lane
	wide [MaxBurst]flow.Wide
	// The second half of these is for PLUS, where the table has associations.
	hashes [2 * MaxBurst]uint64
	hints  [2 * MaxBurst]flow.Ref

	// A flow made in this burst voids the hints for its 5-tuple. Inserted holds
	// the burst's number, by hash; a collision only costs time.
	inserted [1024]uint8
	burst    uint8
}

type lane struct {
	key   flow.Key // of Kind unsettled, if the frame is not for the lanes
	note  uint64
	tuple uint64
	head  uint64 // the payload's first bytes
	size  uint32 // from the IP header on
	// The payload's place in the frame.
	start, end uint16
	side       uint8
	class      wire.Class
	bound      wire.Class
	maybeQUIC  uint8  // 1 if a QUIC flow would make it ClassQUIC
	refreshes  uint32 // all ones, or 0 for a PLUS response
}

const unsettled flow.Kind = 0x80

func (l *lanes) noteInsert(tuple uint64) { l.inserted[tuple%uint64(len(l.inserted))] = l.burst }

func (l *lanes) stale(tuple uint64) bool { return l.inserted[tuple%uint64(len(l.inserted))] == l.burst }

func (e *Engine) runLanes(frames []Frame) {
	l, n := &e.lanes, len(frames)
	l.burst++
	anyV6 := e.parseLanes(frames)
	if e.table.HasAssociations() {
		e.hashPLUS(n)
		e.table.Probe(l.hashes[:2*n], l.hints[:])
		e.choosePLUS(n)
	} else {
		e.table.Probe(l.hashes[:n], l.hints[:])
		clear(l.hints[n : 2*n])
	}
	if anyV6 {
		e.table.PrefetchCold(l.hints[:n])
	}
	if e.table.Full() {
		e.table.PrefetchOldest(e.evictions)
	}
	for i := 0; ; i++ {
		if i = e.passSteady(frames, i); i == n {
			break
		}
		if f := &frames[i]; !e.refuseNew(f, i, n) {
			e.judge(&e.packets[0], f)
		}
	}
	e.evictions = e.created
}

// parseLanes reads whole, unfragmented datagrams behind Ethernet and at most
// one tag.
func (e *Engine) parseLanes(frames []Frame) (anyV6 bool) {
	policy, seed := e.policy, &e.table.Seed
	var verified Marks
	if policy.VerifiesChecksums() {
		verified = IPChecksumGood | UDPChecksumGood
	}
	for i := range frames {
		f, l := &frames[i], &e.lanes.lane[i%MaxBurst]
		l.key.Kind = unsettled
		data := f.Data
		if len(data) < 14+4+wire.IPv4Header+wire.UDPHeader || len(data) > 0xffff || f.Link != wire.LinkEthernet || f.Marks&verified != verified {
			continue
		}
		note := e.epoch<<epochShift | uint64(policy.byPort[f.Port].zone)<<zoneShift | steadyBit
		at, etherType := 14, be.Uint16(data[12:])
		if etherType == 0x8100 {
			note |= taggedBit | uint64(be.Uint16(data[14:])&0xfff)<<vlanShift
			at, etherType = 18, be.Uint16(data[16:])
		}
		var kind flow.Kind
		var udp, end int
		var ports uint32
		var ecn uint8
		ip := data[at:]
		switch {
		case etherType == wire.EtherTypeIPv4 && ip[0] == 0x45 && be.Uint32(ip[6:])&0x3fff00ff == wire.ProtocolUDP:
			udp, end, ecn, ports = at+wire.IPv4Header, at+int(be.Uint16(ip[2:])), ip[1], be.Uint32(ip[20:])
			l.key.Addrs, l.key.Ports, l.side = flow.Tuple4(be.Uint32(ip[12:]), be.Uint32(ip[16:]), uint16(ports>>16), uint16(ports))
		case etherType == wire.EtherTypeIPv6 && len(ip) >= wire.IPv6Header+wire.UDPHeader && ip[0]>>4 == 6 && ip[6] == wire.ProtocolUDP:
			udp, ecn, ports = at+wire.IPv6Header, ip[1]>>4, be.Uint32(ip[40:])
			end = udp + int(be.Uint16(ip[4:]))
			wide := &e.lanes.wide[i%MaxBurst]
			readWide(wide, (*[32]byte)(ip[8:]))
			l.key.Addrs, l.key.Ports, l.side = seed.Tuple6(wide, uint16(ports>>16), uint16(ports))
			kind, anyV6 = flow.V6, true
		default:
			continue
		}
		start, stop := udp+wire.UDPHeader, udp+int(be.Uint16(data[udp+4:]))
		if stop < start+wire.PLUSResponderSize || stop > end || end > len(data) || ecn&3 == 3 && policy.rules.SPUD.ECN {
			continue
		}
		if e.owners != nil && f.Marks&settled == 0 &&
			int(e.owners.ofKey(kind, &l.key, &e.lanes.wide[i%MaxBurst])) != e.opts.Lcore {
			continue
		}
		if stop < end {
			note |= surplusBit
		}
		payload := data[start:stop]
		l.size, l.start, l.end = uint32(end-at), uint16(start), uint16(stop)
		l.tuple = seed.HashTuple(l.key.Addrs, l.key.Ports)
		l.head, l.maybeQUIC, l.refreshes = uint64(be.Uint32(payload))<<32, 0, ^uint32(0)
		if len(payload) >= 8 {
			l.head = be.Uint64(payload)
		}
		umtp, bound := policy.bindings(uint16(ports>>16), uint16(ports))
		l.bound = bound
		switch {
		case umtp:
			trailer, _, ok := wire.ParseUMTP(payload)
			if !ok {
				continue
			}
			l.class, l.key.ID, kind = wire.ClassUMTP, 0, kind|flow.Plain
			note |= classNote(wire.ClassUMTP, uint16(trailer.Command))
		case l.head>>32 != wire.SharedMagic:
			class, detail := policy.byPayload(payload, len(payload), uint16(ports>>16), uint16(ports))
			if class == wire.ClassUDP && wire.QUICShort(payload, len(payload)) {
				l.maybeQUIC = 1
			}
			l.class, l.key.ID, kind = class, 0, kind|flow.Plain
			note |= classNote(class, detail)
		case e.table.MagicMayRespond(l.tuple):
			continue
		case len(payload) >= wire.SPUDSize && bound != wire.ClassPLUS:
			l.class, l.key.ID, kind = wire.ClassSPUD, wire.SPUD(payload).Tube(), kind|flow.Tube
			note |= classNote(wire.ClassSPUD, uint16(payload[12]>>4))
		case len(payload) >= wire.PLUSInitiatorSize && bound != wire.ClassSPUD:
			// It can only be PLUS. No flow has this key, so choosePLUS takes over.
			l.class, l.key.ID, kind = wire.ClassPLUS, 0, kind|flow.Association
		default:
			continue
		}
		l.key.Kind, l.note = kind, note
		e.lanes.hashes[i%MaxBurst] = seed.Hash(l.tuple, l.key.ID, kind)
	}
	return anyV6
}

// plusKey returns the key of the association that a frame could belong to: as
// its initiator if it has the magic, else as its responder.
func (l *lane) plusKey() (kind flow.Kind, id uint64) {
	if l.head>>32 == wire.SharedMagic {
		return l.key.Kind&flow.V6 | association(l.side), flow.TokenID(uint32(l.head) >> 8)
	}
	return l.key.Kind&flow.V6 | association(l.side^1), flow.IndicatorID(uint32(l.head >> 40))
}

func (e *Engine) hashPLUS(n int) {
	for i := range n {
		l := &e.lanes.lane[i%MaxBurst]
		kind, id := l.plusKey()
		e.lanes.hashes[(n+i)%(2*MaxBurst)] = e.table.Seed.Hash(l.tuple, id, kind)
	}
}

// choosePLUS turns a lane over to its association, where that outranks the
// flow that it has now.
func (e *Engine) choosePLUS(n int) {
	for i, hint := range e.lanes.hints[n : 2*n] {
		l, own := &e.lanes.lane[i%MaxBurst], &e.lanes.hints[i%MaxBurst]
		if hint == flow.None || l.key.Kind == unsettled || l.class == wire.ClassUMTP ||
			l.class == wire.ClassSPUD && (*own != flow.None || l.bound == wire.ClassSPUD) {
			continue
		}
		entry := e.table.Entry(hint)
		l.key.Kind, l.key.ID = l.plusKey()
		if !entry.Answers(&l.key) || entry.Flags&flow.Twin != 0 {
			l.key.Kind = unsettled
			continue
		}
		role, flags := wire.PLUSInitiator, uint8(l.head)
		if l.head>>32 != wire.SharedMagic {
			role, flags, l.refreshes = wire.PLUSResponder, uint8(l.head>>32), 0
		}
		l.key.ID, l.class, l.maybeQUIC, *own = entry.ID, wire.ClassPLUS, 0, hint
		l.note = l.note&^(magicBit<<1-1<<detailShift) | classNote(wire.ClassPLUS, uint16(role)|uint16(flags>>7)*resetDetail)
	}
}

// passSteady passes frames from the i-th on, and stops at one that needs more.
func (e *Engine) passSteady(frames []Frame, i int) int {
	policy, tally, table, tick := e.policy, e.tally, e.table, e.tick
	for ; i < len(frames); i++ {
		l, ref := &e.lanes.lane[i%MaxBurst], e.lanes.hints[i%MaxBurst]
		entry := table.Entry(ref)
		quic := wire.Class(l.maybeQUIC&uint8(entry.Flags/flow.QUIC)) * wire.ClassQUIC
		word := entry.Cache[l.side&1]
		if !entry.Is(&l.key) || word&(noteMask|steadyBit) != l.note|uint64(quic)<<classShift ||
			!entry.Live(tick) || e.lanes.stale(l.tuple) ||
			l.key.Kind&flow.V6 != 0 && !table.HasWide(ref, &e.lanes.wide[i%MaxBurst]) {
			break
		}
		deadline := tick + policy.lifetimes[entry.Flags&flow.Confirmed]
		entry.Deadline += (deadline - entry.Deadline) & l.refreshes
		entry.Last = tick
		f, class, rule := &frames[i], l.class|quic, uint16(word)
		f.Verdict = Verdict{Class: class, Rule: rule, To: policy.byPort[f.Port].peer, Mirror: NoPort}
		tally.add(class, Passed, rule, f.Length)
		if entry.Count(l.side, l.size) {
			table.Spill(ref, l.side&1)
		}
	}
	return i
}

// refuseNew drops a frame that has no flow, if zone and class are enough for that.
func (e *Engine) refuseNew(f *Frame, i, n int) bool {
	l := &e.lanes.lane[i%MaxBurst]
	if l.key.Kind == unsettled || e.lanes.hints[i] != flow.None || e.lanes.hints[n+i] != flow.None || e.lanes.stale(l.tuple) {
		return false
	}
	class := l.class
	if class == wire.ClassSPUD && l.bound != wire.ClassSPUD && !wire.SPUD(f.Data[l.start:l.end]).WellFormed(int(l.end-l.start)) {
		class = wire.ClassPLUS
	}
	rule := e.policy.refusals[e.policy.byPort[f.Port].zone&1][class]
	if rule == ruleset.Undecided {
		return false
	}
	f.Verdict = Verdict{Fate: Dropped, Class: class, Rule: rule, Reason: DropRule, To: e.policy.byPort[f.Port].peer, Mirror: NoPort}
	e.count(f)
	return true
}

package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/track"
	"classifier/wire"
)

// restoreFlow gives a stored flow to the engine that owns it, and counts what became of it.
// It evicts nothing, so confirmed flows must come first.
func restoreFlow(s *StoredFlow, engines []*Engine, done *Restored) {
	e := engines[0]
	var p packet
	e.keyOf(s, &p)
	if e.owners != nil {
		e = engines[e.owners.Of(&p.flow.Wide, p.flow.Key.Ports)]
		e.keyOf(s, &p) // a key may depend on the table's seed
	}
	l := &p.flow
	left, why := s.expires-e.milliseconds(), EndIdle
	switch {
	case left <= 0:
		done.Expired++
	case e.table.Table.Find(&l.Key, &l.Wide, e.table.Seed.Hash(l.Tuple, firstID(&l.Key), l.Key.Kind)) != flow.None:
		return // a journal can have an older flow with the same key
	case e.table.Len() == e.room.claimed && (e.room.places == nil || !e.claim(1, 0)):
		done.NoRoom, why = done.NoRoom+1, EndEvicted
	default:
		e.insertStored(s, &p, uint32(min(left, flow.MaxAge-1)))
		done.Live++
		return
	}
	if e.opts.Ended != nil {
		e.opts.Ended(s, why)
	}
}

// firstID is the ID by which a flow's first packet finds it.
func firstID(k *flow.Key) uint64 {
	if k.Kind.Sort() == flow.Association {
		return flow.TokenID(flow.Token(k.ID))
	}
	return k.ID
}

// keyOf reads a stored flow's key as its first packet gave it. The key has a scope if it had
// one then, whatever strict_flows says now.
func (e *Engine) keyOf(s *StoredFlow, p *packet) {
	data := wire.Datagram{Src: s.src.addrPort(), Dst: s.dst.addrPort()}.AppendIP(nil)
	*p = packet{}
	p.Parse(data, len(data), wire.LinkRaw)
	strict := e.table.Layout.Strict
	e.table.Layout.Strict = s.scoped
	e.readTuple(p, data, NoPort, s.scope)
	e.table.Layout.Strict = strict
	if s.sort == flow.Association {
		p.flow.SetKey(identify.Association(p.flow.Side), s.id)
	} else {
		p.flow.SetKey(s.sort, s.id)
	}
}

func (e *Engine) insertStored(s *StoredFlow, p *packet, left uint32) {
	source, _ := p.addresses()
	e.addFlow(&p.flow, source)
	ref, side := p.flow.Ref, p.flow.Side
	entry, cold := e.table.Entry(ref), e.table.Cold(ref)
	if s.flags&flow.Confirmed != 0 {
		e.table.Confirm(ref)
		declared := e.table.Declared(ref)
		declared[side], declared[side^1] = s.declared[0], s.declared[1]
	}
	// The other flags follow from the key, or from what is restored below.
	const kept = flow.Closing | flow.QUIC | flow.Named | track.HasApp | track.HasTimeout | track.AnyPort | track.AnyHost | track.HasClient
	if entry.Flags |= s.flags & kept; s.flags&track.HasClient != 0 {
		entry.Flags |= s.flags&track.HighClient ^ flow.Flags(side)*track.HighClient
	}
	entry.State, entry.Last = s.state, uint32(min(s.last, e.milliseconds()))
	e.table.SetDeadline(ref, e.table.Now+left)
	cold.Started, cold.Rule, *e.table.Origin(ref), *e.table.Word(ref) = s.started, s.rule, s.origin, s.memory
	if s.flags&track.HasTimeout != 0 {
		e.table.Timeouts()[ref] = s.timeout
	}
	if s.hasNames {
		e.table.SetNames(ref, &s.names)
	}
	for i, t := range s.traffic {
		e.table.SetTraffic(ref, uint8(i)^side, t.Packets, t.Bytes)
	}
	if s.hasHop {
		x := e.table.Extra(ref)
		x.HasHop, x.HopPort, x.HopMAC = true, s.hopPort, s.hopMAC
	}
}

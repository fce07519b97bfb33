package dataplane

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// Any payload could be a PLUS response. So a lane whose 5-tuple has
// associations is probed for one as well as for its own flow.

// plusKey returns the key of the association that a frame could belong to: as its
// initiator if it has the magic, else as its responder. The header is the token
// or the Indicator, above the flags byte. In mixed traffic a branch here would
// often be mispredicted.
func (l *lane) plusKey() (kind flow.Kind, id uint64, header uint32) {
	header, side, shift := l.head, l.side^1, 0
	if header == wire.SharedMagic {
		header, side, shift = uint32(l.key.ID>>32), l.side, 32
	}
	return l.key.Kind&flow.V6 | association(side), flow.IndicatorID(header>>8) << (shift & 32), header
}

// probeWithPLUS probes for n lanes, and for the association of each whose
// 5-tuple may have one.
func (e *Engine) probeWithPLUS(n int) {
	s := &e.lanes
	var which [MaxBurst]uint8
	var count uint64
	for i := range uint(n) {
		which[count%MaxBurst] = uint8(i)
		count += e.table.MayBeAssociated(s.lane[i%MaxBurst].tuple)
	}
	hashes := s.hashes[n:][:count]
	for j := range hashes {
		l := &s.lane[which[uint(j)%MaxBurst]%MaxBurst]
		kind, id, _ := l.plusKey()
		hashes[j] = s.seed.Hash(l.tuple, id, kind)
	}
	e.table.Probe(s.hashes[:n+len(hashes)], s.hints[:])
	e.choosePLUS(which[:count], s.hints[n:][:count])
}

// choosePLUS turns a lane over to its association, where that outranks the
// flow that it has now.
func (e *Engine) choosePLUS(which []uint8, hints []flow.Ref) {
	var hinted uint64
	for j, hint := range hints {
		hinted |= -uint64(hint) >> 63 << (uint(j) % MaxBurst)
	}
	for ; hinted != 0; hinted &= hinted - 1 {
		j := bits.TrailingZeros64(hinted)
		i, hint := which[j]%MaxBurst, hints[j]
		l, own := &e.lanes.lane[i], &e.lanes.hints[i]
		e.lanes.associated |= 1 << i
		if l.key.Kind == unsettled || l.class == wire.ClassUMTP || l.class == wire.ClassSPUD && (*own != flow.None || e.boundToSPUD(l)) {
			continue
		}
		entry := e.table.Entry(hint)
		kind, id, header := l.plusKey()
		l.key.Kind, l.key.ID = kind, id
		if !entry.Answers(&l.key) || entry.Flags&flow.Twin != 0 {
			l.key.Kind = unsettled
			continue
		}
		role := wire.PLUSInitiator
		if l.head != wire.SharedMagic {
			role, l.refreshes = wire.PLUSResponder, 0
		}
		l.key.ID, l.class, l.quic, *own = entry.ID, wire.ClassPLUS, 0, hint
		l.note = l.note&^classBits | classNote(wire.ClassPLUS, uint16(role)|uint16(header>>7&1)*resetDetail)
	}
}

// indicators holds the Indicators that a burst is likely to need, by token.
type indicators struct {
	tokens, values [MaxBurst]uint32
	next, count    int
}

// of returns a token's Indicator. Tokens are asked for in the burst's order.
func (s *indicators) of(token uint32) uint32 {
	for i := s.next; i < s.count; i++ {
		if s.tokens[i] == token {
			s.next = i + 1
			return s.values[i]
		}
	}
	return wire.Indicator(token)
}

// prepareCreations does for the whole burst, when the last one made flows, what
// is slow for one flow at a time: HMACs, and fetching the buckets that will change.
func (e *Engine) prepareCreations(frames []Frame) {
	if e.table.Full() {
		e.table.PrefetchOldest(e.lastCreated)
	}
	s, ahead := &e.lanes, &e.indicators
	var owners [MaxBurst]*lane
	ahead.next, ahead.count = 0, 0
	for i := range frames {
		l := &s.lane[uint(i)%MaxBurst]
		if l.head != wire.SharedMagic || s.hinted(i) || l.key.Kind == unsettled {
			continue
		}
		f := &frames[i]
		if (l.class == wire.ClassPLUS || l.class == wire.ClassSPUD && !wire.SPUD(f.Data[l.start:l.end]).WellFormed(int(l.end-l.start))) &&
			e.policy.refusals[l.note>>zoneShift&1][wire.ClassPLUS] == ruleset.Undecided {
			owners[ahead.count], ahead.tokens[ahead.count] = l, uint32(l.key.ID>>40)
			ahead.count++
		}
	}
	wire.Indicators(ahead.tokens[:ahead.count], ahead.values[:])
	for i, l := range owners[:ahead.count] {
		s.hashes[i] = s.seed.Hash(l.tuple, flow.IndicatorID(ahead.values[i]), l.key.Kind&flow.V6|association(l.side))
	}
	e.table.Prefetch(s.hashes[:ahead.count])
}

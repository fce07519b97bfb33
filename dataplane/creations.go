package dataplane

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/parse"
	"classifier/wire"
)

// indicators holds the PLUS Indicators that a burst is likely to need, by token.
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

// prepareCreations runs when the last burst made flows. It does for the whole burst what is slow
// for one flow at a time: HMACs, and fetching the buckets that will change.
func (e *Engine) prepareCreations(frames []parse.Frame) {
	if !e.hasRoom() {
		e.table.PrefetchOldest(e.lastCreated)
	}
	s, ahead := &e.fast, &e.indicators
	var which [MaxBurst]uint8
	ahead.next, ahead.count = 0, 0
	for rest := s.Magic & s.Parsed & s.Misses &^ s.foreign; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		if s.Identities[i].Class() == wire.ClassPLUS && !e.policy.dropsFirst(e.table.Layout.Zones[frames[i].Port], wire.ClassPLUS) {
			which[ahead.count], ahead.tokens[ahead.count] = uint8(i), s.NewToken(i)
			ahead.count++
		}
	}
	if ahead.count == 0 {
		return
	}
	wire.Indicators(ahead.tokens[:ahead.count], ahead.values[:])
	var hashes [MaxBurst]uint64
	for n, i := range which[:ahead.count] {
		kind := s.Kind(int(i))&(flow.V6|flow.Scoped) | identify.Association(uint8(s.Side[i]))
		hashes[n] = e.table.Seed.Hash(s.Tuples[i], flow.IndicatorID(ahead.values[n]), kind)
	}
	e.table.Prefetch(hashes[:ahead.count])
}

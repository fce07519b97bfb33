package dataplane

import (
	"sync/atomic"

	"classifier/dataplane/flow"
)

// Flows do not fall evenly on the lcores. So each table is larger than its lcore's share of
// max_flows, and a count that all lcores share keeps the total within max_flows.
//
// An lcore that has more flows than its share is a borrower. A borrower leaves the last few
// places to the others, and when they take those, it evicts unconfirmed flows to make more.
// So a flood that falls on one lcore takes nothing that another needs.

// places counts the flows that no lcore has claimed.
type places struct {
	_    [64]byte
	free atomic.Int64
	_    [64]byte
}

// room is one engine's claim on the places.
type room struct {
	places  *places // nil for an engine whose table is its only limit
	claimed int     // at least as many as it has flows
	share   int
	batch   int // how many it claims at once, so that it seldom writes the shared count
	reserve int // how many a borrower leaves
}

func newRoom(opts *Options) room {
	if opts.Share == 0 || opts.Share >= opts.MaxFlows {
		return room{claimed: opts.MaxFlows, share: opts.MaxFlows}
	}
	return room{places: &opts.Shared.places, share: opts.Share, batch: min(opts.Share/1024+1, 64), reserve: opts.Shared.maxFlows / 256}
}

// FlowCount returns how many flows the engine has, with any that are dead but not yet removed.
func (e *Engine) FlowCount() int { return e.table.Len() }

// hasRoom reports whether a flow can be added without evicting one. Once it has said so,
// that holds until a flow is added.
func (e *Engine) hasRoom() bool {
	return e.table.Len() < e.room.claimed || e.room.places != nil && e.claim(e.room.batch, e.room.reserve)
}

// claim takes up to n places, and reports whether it got any.
func (e *Engine) claim(n, reserve int) bool {
	r := &e.room
	if r.claimed < r.share {
		n, reserve = min(n, r.share-r.claimed), 0
	}
	for {
		free := r.places.free.Load()
		take := min(n, int(free)-reserve, e.opts.MaxFlows-r.claimed)
		if take <= 0 {
			return false
		}
		if r.places.free.CompareAndSwap(free, free-int64(take)) {
			r.claimed += take
			return true
		}
	}
}

// shareRoom runs between bursts. It gives back the places of flows that have ended, and those
// that it has borrowed if the others are running short.
func (e *Engine) shareRoom() {
	const evictionsPerBurst = 2 * MaxBurst
	r := &e.room
	keep := r.claimed
	if keep-e.table.Len() > 2*r.batch {
		keep = e.table.Len() + r.batch
	}
	if keep > r.share {
		if short := r.reserve - int(r.places.free.Load()) - (r.claimed - keep); short > 0 {
			keep = max(keep-min(short, evictionsPerBurst), r.share)
			for e.table.Len() > keep && e.table.Oldest() != flow.None {
				e.evict()
			}
			keep = max(keep, e.table.Len())
		}
	}
	if keep < r.claimed {
		r.places.free.Add(int64(r.claimed - keep))
		r.claimed = keep
	}
}

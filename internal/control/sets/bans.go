package sets

import (
	"sync"
	"time"

	"classifier/internal/addrset"
	"classifier/internal/control/state"
)

// An attacker decides how many bans there are, so they go to disk in batches
// whose rate is bounded: at most one in banInterval, and banRate bytes a second.
const (
	banInterval = 5 * time.Second
	banRate     = 32_000
)

// banLog keeps a set's bans on disk.
type banLog struct {
	// mu is taken for every ban, and is never held across a write.
	mu      sync.Mutex
	used    bool // the set has had a ban
	pending []byte
	count   int
	// overflowed is true once a snapshot would be smaller than the pending records.
	overflowed bool

	writing sync.Mutex
	journal journal
	next    time.Time // of the next batch
}

// note takes a ban or a removal from the set's feed of changes.
func (b *banLog) note(r record, live int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used = b.used || !r.removed; !b.used || b.overflowed {
		return
	}
	b.pending = r.append(b.pending)
	if b.count++; b.count > live+slack || len(b.pending) > maxBlock {
		b.pending, b.count, b.overflowed = nil, 0, true
	}
}

// flush writes the pending bans if the budget allows it, or at once if it is urgent.
func (b *banLog) flush(set *addrset.Set, now time.Time, urgent bool) (tried bool, err error) {
	b.writing.Lock()
	defer b.writing.Unlock()
	if !urgent && now.Before(b.next) {
		return false, nil
	}
	b.mu.Lock()
	records, count, overflowed := b.pending, b.count, b.overflowed
	b.pending, b.count, b.overflowed = nil, 0, false
	b.mu.Unlock()

	_, bans := set.Lists()
	before := b.journal.written
	switch {
	case overflowed || b.journal.wantsRewrite(bans.Len()) || count > 0 && b.journal.size == 0:
		err = b.journal.rewrite(bans, state.SetPosition{}, now.UnixNano())
	case count > 0:
		err = b.journal.append(bans, state.SetPosition{}, state.SetPosition{}, records, count, now.UnixNano())
	default:
		return false, nil
	}
	b.next = now.Add(max(banInterval, time.Duration(b.journal.written-before)*time.Second/banRate))
	return true, err
}

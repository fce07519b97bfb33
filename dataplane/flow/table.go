// Package flow is one lcore's flow table: an index of tagged buckets over
// entries that never move.
//
// It has no locks and no Go pointers, and allocates only in New. It stores
// flows and knows their age, but it reads no packet and knows no protocol. A flow
// has one key, or two if its Kind is Association.
package flow

import (
	"sync"

	"classifier/internal/vector"
)

// The two links of Cold.
const (
	older = iota
	newer
)

const associatedSlots = 4096

// Table is a set of flows with a fixed capacity.
type Table struct {
	Seed Seed

	buckets  index
	larger   []index // see grow.go
	moved    Ref
	entries  []Entry
	cold     []Cold // None's links are the ends of the unconfirmed list
	words    []uint64
	extras   []Extra
	timeouts []uint32
	// soonest has, for each block of entries, a time before which none dies.
	soonest []uint32
	// The sweep is at cursor. It leaves entries from sweepEnd on to the next pass,
	// or it would follow a growing table for ever.
	cursor, sweepEnd Ref

	count        int
	associations int
	used         Ref // no entry from here on has held a flow
	free         Ref
	// associated counts associations by the hash of their 5-tuple.
	associated [associatedSlots]uint32
	watched    watched

	// Only some rulesets need the last two regions, whose pages are taken on request.
	main, extraMemory, timeoutMemory region
	needExtras, needTimeouts         sync.Once
}

// Size returns the bytes that a table takes, without its Extras.
func Size(capacity int) uint64 {
	entries := capacity + int(firstRef)
	size := sizeOf[Entry](entries) + sizeOf[Cold](entries) + sizeOf[uint64](entries) + sizeOf[uint32](entries/blockSize+1)
	for _, buckets := range indexSizes(capacity) {
		size += sizeOf[bucket](buckets)
	}
	return roundUp(size)
}

// New makes a table. Close it.
func New(capacity int, memory Memory) (*Table, error) {
	entries := capacity + int(firstRef)
	t := &Table{Seed: NewSeed(), used: firstRef}
	var err error
	if t.main, err = memory.reserve(Size(capacity)); err != nil {
		return nil, err
	}
	if memory.Resident {
		t.main.populate()
	}
	memory.Hugepages = false // reserved ones would be taken whether used or not
	if t.extraMemory, err = memory.reserve(sizeOf[Extra](entries)); err == nil {
		t.timeoutMemory, err = memory.reserve(sizeOf[uint32](entries))
	}
	if err != nil {
		t.Close()
		return nil, err
	}
	main, extras, timeouts := t.main.bytes, t.extraMemory.bytes, t.timeoutMemory.bytes
	for _, buckets := range indexSizes(capacity) {
		t.larger = append(t.larger, carve[bucket](&main, buckets))
	}
	t.buckets, t.larger = t.larger[0], t.larger[1:]
	t.entries, t.cold = carve[Entry](&main, entries), carve[Cold](&main, entries)
	t.words, t.soonest = carve[uint64](&main, entries), carve[uint32](&main, entries/blockSize+1)
	t.extras, t.timeouts = carve[Extra](&extras, entries), carve[uint32](&timeouts, entries)
	return t, nil
}

// Close gives the memory back.
func (t *Table) Close() {
	t.buckets, t.larger, t.entries, t.cold, t.extras, t.soonest = nil, nil, nil, nil, nil, nil
	t.words, t.timeouts = nil, nil
	for _, r := range []*region{&t.main, &t.extraMemory, &t.timeoutMemory} {
		r.release()
		*r = region{}
	}
}

// NeedExtras takes the pages of the Extras. Any goroutine may call it.
func (t *Table) NeedExtras() { t.needExtras.Do(t.extraMemory.populate) }

// NeedTimeouts takes the pages of the Timeouts. Any goroutine may call it.
func (t *Table) NeedTimeouts() { t.needTimeouts.Do(t.timeoutMemory.populate) }

// Timeouts has a word for each entry, in which the engine keeps a flow's own
// timeout. Insert does not clear it.
func (t *Table) Timeouts() []uint32 { return t.timeouts }

// Word returns a word that the engine keeps for a flow. Insert does not clear it.
func (t *Table) Word(ref Ref) *uint64 { return &t.words[ref] }

// InHugepages reports whether the table is in reserved hugepages.
func (t *Table) InHugepages() bool { return t.main.huge }

// Len returns the number of flows, with any that are dead but not yet removed.
func (t *Table) Len() int { return t.count }

// Full reports whether Insert must wait for a Remove.
func (t *Table) Full() bool { return t.count == len(t.entries)-int(firstRef) }

// End is past the last entry that has ever held a flow.
func (t *Table) End() Ref { return t.used }

// HasAssociations reports whether any packet could be a PLUS response.
func (t *Table) HasAssociations() bool { return t.associations > 0 }

// MayBeAssociated is 1 if the 5-tuple with this hash may have an association, else 0.
func (t *Table) MayBeAssociated(tuple uint64) uint64 {
	return -uint64(t.associated[tuple%associatedSlots]) >> 63
}

// Entry returns an entry. Its Kind is 0 if it is free.
func (t *Table) Entry(ref Ref) *Entry { return &t.entries[ref] }

// Cold returns the rest of a flow.
func (t *Table) Cold(ref Ref) *Cold { return &t.cold[ref] }

// View is a table's arrays, for loops that cannot afford a call.
type View struct {
	Entries []Entry
	Cold    []Cold
	Watched *[256]uint32 // see MagicMayRespond
}

// View returns the arrays, which never move.
func (t *Table) View() View { return View{t.entries, t.cold, &t.watched.byTuple} }

// Extra returns a flow's Extra, which is zero at first.
func (t *Table) Extra(ref Ref) *Extra {
	if e := &t.entries[ref]; e.Flags&HasExtra == 0 {
		e.Flags |= HasExtra
		t.extras[ref] = Extra{}
	}
	return &t.extras[ref]
}

// Declared returns a word for each side of a confirmed flow, zero at first, in
// which the engine notes what it has declared to that side.
func (t *Table) Declared(ref Ref) *[2]uint32 { return &t.cold[ref].links }

// Insert adds an unconfirmed flow that is not there, to a table that is not
// full. An association's ID has both halves.
func (t *Table) Insert(k *Key, wide *Wide) Ref {
	ref := t.free
	if ref != None {
		t.free = Ref(t.cold[ref].links[newer])
	} else {
		t.grow()
		ref = t.used
		t.used++
	}
	e, c := &t.entries[ref], &t.cold[ref]
	*e, *c = Entry{}, Cold{}
	youngest := t.cold[None].links[older]
	c.links[older] = youngest
	t.cold[youngest].links[newer], t.cold[None].links[older] = uint32(ref), uint32(ref)
	t.count++
	t.index(ref, k, wide)
	return ref
}

// Rekey gives a flow another key, which no flow has.
func (t *Table) Rekey(ref Ref, k *Key, wide *Wide) {
	t.unindex(ref)
	t.index(ref, k, wide)
}

func (t *Table) index(ref Ref, k *Key, wide *Wide) {
	e := &t.entries[ref]
	e.Addrs, e.ID, e.Ports, e.Kind = k.Addrs, k.ID, k.Ports, k.Kind
	if k.Kind&hasWide != 0 {
		t.cold[ref].Wide = *wide
	}
	tuple, forward, reverse := t.hashes(e)
	if k.Kind.Sort() == Association {
		t.associations++
		t.associated[tuple%associatedSlots]++
		t.watched.count(e.ID, tuple, 1)
		if !vector.Enabled || !addAtHome(t, reverse, ref) {
			if twin := t.Find(&Key{k.Addrs, k.ID & indicatorHalf, k.Ports, k.Kind}, wide, reverse); twin != None {
				e.Flags |= Twin
				t.entries[twin].Flags |= Twin
			}
			t.buckets.add(reverse, ref)
		}
	}
	if !vector.Enabled || !addAtHome(t, forward, ref) {
		t.buckets.add(forward, ref)
	}
	if ref < t.moved {
		t.addToLarger(ref)
	}
}

func (t *Table) unindex(ref Ref) {
	e := &t.entries[ref]
	tuple, forward, reverse := t.hashes(e)
	if e.Kind.Sort() == Association {
		t.associations--
		t.associated[tuple%associatedSlots]--
		t.watched.count(e.ID, tuple, -1)
		if !vector.Enabled || !removeAtHome(t, reverse, ref) {
			t.buckets.remove(reverse, ref)
		}
	}
	if !vector.Enabled || !removeAtHome(t, forward, ref) {
		t.buckets.remove(forward, ref)
	}
	if ref < t.moved {
		if t.larger[0].remove(forward, ref); e.Kind.Sort() == Association {
			t.larger[0].remove(reverse, ref)
		}
	}
}

// hashes returns those of a flow's 5-tuple, of its key and, for an association,
// of its responder's key.
func (t *Table) hashes(e *Entry) (tuple, forward, reverse uint64) {
	tuple = t.Seed.HashTuple(e.Addrs, e.Ports)
	if e.Kind.Sort() != Association {
		return tuple, t.Seed.Hash(tuple, e.ID, e.Kind), 0
	}
	return tuple, t.Seed.Hash(tuple, e.ID&^indicatorHalf, e.Kind), t.Seed.Hash(tuple, e.ID&indicatorHalf, e.Kind)
}

// Confirm takes a flow out of the reach of Oldest.
func (t *Table) Confirm(ref Ref) {
	e := &t.entries[ref]
	if e.Flags&Confirmed != 0 {
		return
	}
	e.Flags |= Confirmed
	links := t.cold[ref].links
	t.cold[links[older]].links[newer] = links[newer]
	t.cold[links[newer]].links[older] = links[older]
	t.cold[ref].links = [2]uint32{}
}

// Oldest returns the unconfirmed flow that was made first, or None.
func (t *Table) Oldest() Ref { return Ref(t.cold[None].links[newer]) }

// PrefetchOldest starts to fetch the buckets that the next n evictions change.
func (t *Table) PrefetchOldest(n int) {
	var hashes [2 * maxPrefetch]uint64
	count := 0
	for ref := t.Oldest(); ref != None && n > 0 && count < len(hashes)-1; ref, n = Ref(t.cold[ref].links[newer]), n-1 {
		e := &t.entries[ref]
		_, hashes[count], hashes[count+1] = t.hashes(e)
		if count++; e.Kind.Sort() == Association {
			count++
		}
	}
	t.Prefetch(hashes[:count])
}

const maxPrefetch = 64

// Remove ends a flow.
func (t *Table) Remove(ref Ref) {
	t.Confirm(ref) // to unlink it
	t.unindex(ref)
	t.entries[ref].Kind = 0
	t.cold[ref].links[newer], t.free = uint32(t.free), ref
	t.count--
}

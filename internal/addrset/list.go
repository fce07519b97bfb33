// Package addrset holds large sets of addresses and prefixes that lcores read
// without a lock while the control side changes them.
//
// Times are Unix nanoseconds, and always arguments. On the packet path an address
// is its two big-endian halves, with IPv4 in the low 32 bits of the second.
// Lcores may call only Contains and ContainsEach.
package addrset

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"sync/atomic"
	"unsafe"

	"classifier/internal/nowait"
	"classifier/internal/text"
)

const (
	// MaxElements is how many addresses and prefixes a set holds, bans aside.
	MaxElements = 10_000_000
	// MaxBans is how many bans a set holds beside those.
	MaxBans = 1_000_000

	// Tables grow one shard at a time, so no change waits for more than 1/128 of
	// the elements to be copied.
	shards = 128
)

// ErrFull is wrapped by the error for an element past MaxElements or MaxBans.
var ErrFull = errors.New("the set is full")

// Element is a member of a set.
type Element struct {
	// Prefix is a /32 or a /128 for one address.
	Prefix netip.Prefix
	// Until is the first moment at which it no longer matches, or 0 for never.
	Until int64
	// Banned is true if a rule's ban added it, and false if an operator did.
	Banned bool
}

// String returns the prefix, or the bare address if it is only one.
func (e Element) String() string {
	if e.Prefix.IsSingleIP() {
		return e.Prefix.Addr().String()
	}
	return e.Prefix.String()
}

func (e Element) end() int64 {
	if e.Until == 0 {
		return forever
	}
	return e.Until
}

// List is a collection of elements: a feed that has been read, or the addresses
// that a ruleset gives. The zero value is empty, and nil reads as empty. One
// goroutine at a time may change it, while any number read it.
type List struct {
	// tables has a bit for each kind of element that was ever added.
	tables   atomic.Uint32
	lengths4 atomic.Pointer[lengths4]
	lengths6 atomic.Pointer[lengths6]
	shards   [kinds][shards]atomic.Pointer[shard]
	size     atomic.Int64
}

// NewList returns a list of prefixes that have no lifetime.
func NewList(prefixes ...netip.Prefix) (*List, error) {
	l := new(List)
	for _, p := range prefixes {
		if err := l.Add(Element{Prefix: p}); err != nil {
			return nil, err
		}
	}
	return l, nil
}

// Len returns the number of elements.
func (l *List) Len() int {
	if l == nil {
		return 0
	}
	return int(l.size.Load())
}

// Add adds an element, or gives its lifetime to the one with the same prefix. It
// is for a list that lcores do not read yet.
func (l *List) Add(e Element) error { return l.add(e, MaxElements, func(any) {}) }

func (l *List) add(e Element, limit int, retire func(any)) error {
	if !e.Prefix.IsValid() {
		return errors.New("the element has no valid address or prefix")
	}
	p, until := canonical(e.Prefix), e.end()
	kind, k := keyOf(p)
	hash := k.hash()
	place := &l.shards[kind][hash%shards]
	s := place.Load()
	if s == nil {
		s = newShard(1, kind.v6(), false)
		place.Store(s)
	}
	slot := s.find(k, hash)
	if slot < 0 && l.Len() >= limit {
		return fmt.Errorf("%w at %s addresses and prefixes: remove some, merge them into prefixes, or use a second set",
			ErrFull, text.Count(uint64(limit)))
	}
	if timed := until != forever; slot < 0 && s.full() || timed && s.until == nil {
		s = s.rebuilt(timed)
		retire(place.Swap(s))
		slot = s.find(k, hash)
	}
	if slot < 0 {
		l.index(kind, p)
		atomic.StoreUint64(s.fill(k, hash, until))
		l.size.Add(1)
	} else if s.until != nil {
		atomic.StoreInt64(&s.until[slot], until)
		s.earliest = min(s.earliest, until)
	}
	return nil
}

// index tells look-ups where to search for a new element.
func (l *List) index(of kind, p netip.Prefix) {
	switch of {
	case prefix4:
		if l.lengths4.Load() == nil {
			l.lengths4.Store(new(lengths4))
		}
		l.lengths4.Load().add(p)
	case prefix6:
		if l.lengths6.Load() == nil {
			l.lengths6.Store(new(lengths6))
		}
		l.lengths6.Load().add(p)
	default:
	}
	setBits(&l.tables, 1<<of)
}

// locate returns the shard and slot of exactly this prefix, or a slot of -1.
func (l *List) locate(p netip.Prefix) (*shard, int) {
	kind, k := keyOf(p)
	hash := k.hash()
	if s := l.shards[kind][hash%shards].Load(); s != nil {
		return s, s.find(k, hash)
	}
	return nil, -1
}

// get returns the element that has exactly this prefix, if it is live.
func (l *List) get(p netip.Prefix, now int64) (Element, bool) {
	if l != nil {
		if s, slot := l.locate(p); slot >= 0 && now < s.end(slot) {
			return element(p, s.end(slot)), true
		}
	}
	return Element{}, false
}

func element(p netip.Prefix, end int64) Element {
	if end == forever {
		end = 0
	}
	return Element{Prefix: p, Until: end}
}

func (l *List) remove(p netip.Prefix) bool {
	if l == nil {
		return false
	}
	s, slot := l.locate(p)
	if slot >= 0 {
		s.remove(slot)
		l.size.Add(-1)
	}
	return slot >= 0
}

// expire removes the elements of one shard that have ended, gives memory back if
// the shard is mostly empty, and returns how many it removed.
func (l *List) expire(of kind, index int, now int64) int {
	place := &l.shards[of][index]
	s := place.Load()
	if s == nil {
		return 0
	}
	before := s.live
	if s.earliest <= now {
		s.earliest = forever
		for slot := range s.slots() {
			if end := s.end(slot); end <= now {
				s.remove(slot)
			} else {
				s.earliest = min(s.earliest, end)
			}
		}
		l.size.Add(int64(s.live - before))
	}
	if s.live+1 < len(s.tags)/2 {
		nowait.Retire(place.Swap(s.rebuilt(false)))
	}
	return before - s.live
}

// loosen rebuilds the shards that are nearly due to grow, in which look-ups
// often go on to a second group. It is for a list that lcores do not read yet.
func (l *List) loosen() {
	for i := range int(kinds) * shards {
		place := &l.shards[i/shards][i%shards]
		if s := place.Load(); s != nil && s.used > len(s.tags)*groupSize*55/100 {
			place.Store(s.rebuilt(false))
		}
	}
}

// allShards yields each shard with the kind of its elements.
func (l *List) allShards() iter.Seq2[kind, *shard] {
	return func(yield func(kind, *shard) bool) {
		for i := 0; l != nil && i < int(kinds)*shards; i++ {
			if s := l.shards[i/shards][i%shards].Load(); s != nil && !yield(kind(i/shards), s) {
				return
			}
		}
	}
}

// All yields the elements that are live at now, in no order. An element that is
// added or removed meanwhile may or may not be among them.
func (l *List) All(now int64) iter.Seq[Element] {
	return func(yield func(Element) bool) {
		for kind, s := range l.allShards() {
			for slot := range s.slots() {
				if end := s.end(slot); now < end && !yield(element(s.key(slot).prefix(kind), end)) {
					return
				}
			}
		}
	}
}

// Test returns the longest live prefix that covers an address.
func (l *List) Test(addr netip.Addr, now int64) (Element, bool) {
	addr = addr.Unmap()
	for length := addr.BitLen(); length >= 0 && addr.IsValid(); length-- {
		if e, ok := l.get(netip.PrefixFrom(addr, length).Masked(), now); ok {
			return e, true
		}
	}
	return Element{}, false
}

// Bytes returns the memory that the list takes.
func (l *List) Bytes() int {
	if l == nil {
		return 0
	}
	total := int(unsafe.Sizeof(*l))
	if t := l.lengths4.Load(); t != nil {
		total += int(unsafe.Sizeof(*t))
	}
	if t := l.lengths6.Load(); t != nil {
		total += int(unsafe.Sizeof(*t))
	}
	for _, s := range l.allShards() {
		total += int(unsafe.Sizeof(*s)) + s.bytes()
	}
	return total
}

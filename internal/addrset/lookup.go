package addrset

import "math/bits"

// This file is the part that lcores run. It stores nothing.

// Contains reports whether an element that is live at now covers the address.
func (s *Set) Contains(addr [2]uint64, v6 bool, now int64) bool {
	if s.listed.Load().Contains(addr, v6, now) {
		return true
	}
	bans := s.bans.Load()
	return bans != nil && bans.Contains(addr, v6, now)
}

// Prefetch brings into the cache what Contains will read for up to 64 addresses.
// Bit i of v6 says that addrs[i] is IPv6.
func (s *Set) Prefetch(addrs [][2]uint64, v6 uint64) {
	s.listed.Load().Prefetch(addrs, v6)
	s.bans.Load().Prefetch(addrs, v6)
}

// ContainsEach is Prefetch and then Contains. It returns a bit for each address.
func (s *Set) ContainsEach(addrs [][2]uint64, v6 uint64, now int64) uint64 {
	return s.listed.Load().ContainsEach(addrs, v6, now) | s.bans.Load().ContainsEach(addrs, v6, now)
}

// Contains is like [Set.Contains].
func (l *List) Contains(addr [2]uint64, v6 bool, now int64) bool {
	if l == nil {
		return false
	}
	tables := l.tables.Load()
	if v6 {
		k := key{addr[0], addr[1]}
		return tables&(1<<host6) != 0 && l.has(host6, k, now) || tables&(1<<prefix6) != 0 && l.covers6(k, now)
	}
	k := key{0, uint64(uint32(addr[1]))}
	if tables&(1<<host4) != 0 && l.has(host4, k, now) {
		return true
	}
	if tables&(1<<prefix4) != 0 {
		for lengths := l.lengths4.Load()[uint16(k.low>>16)].Load(); lengths != 0; lengths &= lengths - 1 {
			if l.has(prefix4, k.covering(uint(32-bits.TrailingZeros32(lengths))), now) {
				return true
			}
		}
	}
	return false
}

func (l *List) covers6(addr key, now int64) bool {
	t := l.lengths6.Load()
	for bands := t.bands.Load(); bands != 0; bands &= bands - 1 {
		band := bits.TrailingZeros32(bands)
		for lengths := t.word(addr, band).Load() & t.inBand[band].Load(); lengths != 0; lengths &= lengths - 1 {
			length := band*bandWidth + bits.TrailingZeros32(lengths)
			if l.has(prefix6, addr.covering(uint(128-length)), now) {
				return true
			}
		}
	}
	return false
}

func (l *List) has(of kind, k key, now int64) bool {
	hash := k.hash()
	s := l.shards[of%kinds][hash%shards].Load()
	if s == nil {
		return false
	}
	slot := s.find(k, hash)
	return slot >= 0 && now < s.end(slot)
}

// ContainsEach is like [Set.ContainsEach].
func (l *List) ContainsEach(addrs [][2]uint64, v6 uint64, now int64) (found uint64) {
	if l == nil {
		return 0
	}
	l.Prefetch(addrs, v6)
	for i := range addrs {
		if l.Contains(addrs[i], v6>>i&1 != 0, now) {
			found |= 1 << i
		}
	}
	return found
}

// cachedElements is the size up to which a list stays in the cache by itself.
const cachedElements = 1 << 15

// Prefetch is like [Set.Prefetch].
func (l *List) Prefetch(addrs [][2]uint64, v6 uint64) {
	if l.Len() > cachedElements {
		l.touch(addrs, v6)
	}
}

// touch loads the home group of each address. No branch depends on what it
// loads, so the processor overlaps the cache misses. The sum means nothing, and
// only keeps the compiler from removing the loads; a race cannot harm it.
//
//go:noinline
//go:norace
func (l *List) touch(addrs [][2]uint64, v6 uint64) (sum uint64) {
	for i := range addrs {
		of, k := host4, key{0, uint64(uint32(addrs[i][1]))}
		if v6>>i&1 != 0 {
			of, k = host6, key{addrs[i][0], addrs[i][1]}
		}
		hash := k.hash()
		if s := l.shards[of][hash%shards].Load(); s != nil {
			group := s.home(hash)
			sum += s.tags[group] + s.key(group*groupSize).low
			if s.until != nil {
				sum += uint64(s.until[group*groupSize])
			}
		}
	}
	return sum
}

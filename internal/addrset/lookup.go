package addrset

import (
	"math"
	"math/bits"
	"sync/atomic"

	"classifier/internal/prefetch"
)

// This file is the part that lcores run. It stores nothing.

// Contains reports whether an element that is live at now covers the address.
func (s *Set) Contains(addr [2]uint64, v6 bool, now int64) bool {
	if s.listed.Load().Contains(addr, v6, now) {
		return true
	}
	bans := s.bans.Load()
	return bans != nil && bans.Contains(addr, v6, now)
}

// ContainsEach is Contains for up to 64 addresses, and much quicker than that for each. Bit i of v6 says
// that addrs[i] is IPv6. It returns a bit for each address.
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
	if l == nil || len(addrs) == 0 {
		return 0
	}
	tables, candidates := l.tables.Load(), uint64(0)
	if tables&(1<<host4|1<<host6) != 0 {
		candidates = l.mayHaveHosts(addrs, v6)
	}
	if tables&(1<<prefix4) != 0 {
		lengths := l.lengths4.Load()
		for i := range addrs {
			candidates |= -uint64(lengths[uint16(addrs[i][1]>>16)].Load()) >> 63 << (i % 64) &^ v6
		}
	}
	if tables&(1<<prefix6) != 0 {
		candidates |= v6 & (^uint64(0) >> (64 - len(addrs)))
	}
	for ; candidates != 0; candidates &= candidates - 1 {
		if i := bits.TrailingZeros64(candidates); l.Contains(addrs[i], v6>>i&1 != 0, now) {
			found |= 1 << i
		}
	}
	return found
}

// mayHaveHosts returns a bit for each address that the tags of its home group do not rule out. No branch
// depends on an address or on a tag, so the processor overlaps the cache misses.
func (l *List) mayHaveHosts(addrs [][2]uint64, v6 uint64) (candidates uint64) {
	for i := range addrs {
		family := -(v6 & 1)
		v6, candidates = v6>>1, candidates>>1
		hash := key{addrs[i][0] & family, addrs[i][1] & (family | math.MaxUint32)}.hash()
		if s := l.shards[(host4^(host4^host6)&kind(family))%kinds][hash%shards].Load(); s != nil {
			tags := atomic.LoadUint64(&s.tags[s.home(hash)])
			differ := tags ^ tagOf(hash)*eachByte
			candidates |= -((differ-eachByte)&^differ&(tagLive*eachByte)>>1 | tags>>56) & (1 << 63)
		}
	}
	return candidates >> (64 - len(addrs))
}

// Prefetch brings into the cache what Contains will read for the addresses that have a bit in which.
func (s *Set) Prefetch(addrs [][2]uint64, v6, which uint64) {
	s.listed.Load().Prefetch(addrs, v6, which)
	s.bans.Load().Prefetch(addrs, v6, which)
}

// cachedElements is the size up to which a list stays in the cache by itself.
const cachedElements = 1 << 14

// Prefetch is like [Set.Prefetch].
func (l *List) Prefetch(addrs [][2]uint64, v6, which uint64) {
	if l.Len() <= cachedElements {
		return
	}
	var lines prefetch.List
	for ; which != 0; which &= which - 1 {
		i := bits.TrailingZeros64(which)
		family := -(v6 >> i & 1)
		hash := key{addrs[i][0] & family, addrs[i][1] & (family | math.MaxUint32)}.hash()
		s := l.shards[(host4^(host4^host6)&kind(family))%kinds][hash%shards].Load()
		if s == nil {
			continue
		}
		group := s.home(hash)
		if prefetch.Add(&lines, &s.tags[group]); s.wide != nil {
			prefetch.Add(&lines, &s.wide[group*groupSize])
		} else {
			prefetch.Add(&lines, &s.narrow[group*groupSize])
		}
		if s.until != nil {
			prefetch.Add(&lines, &s.until[group*groupSize])
		}
	}
	lines.Fetch()
}

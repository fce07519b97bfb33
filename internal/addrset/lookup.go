package addrset

import (
	"math/bits"

	"classifier/internal/keyed"
	"classifier/internal/vector"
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
	switch {
	case tables&(1<<host4|1<<host6) == 0:
	case vector.Enabled:
		found, candidates = findHosts(l, noShard, keyed.Secret(), &addrs[0], min(len(addrs), 64), v6, now)
	default:
		candidates = vector.First(len(addrs))
	}
	if tables&(1<<prefix4) != 0 {
		lengths := l.lengths4.Load()
		for i := range addrs {
			candidates |= -uint64(lengths[uint16(addrs[i][1]>>16)].Load()) >> 63 << (i % 64) &^ v6
		}
	}
	if tables&(1<<prefix6) != 0 {
		candidates |= v6 & vector.First(len(addrs))
	}
	for candidates &^= found; candidates != 0; candidates &= candidates - 1 {
		if i := bits.TrailingZeros64(candidates); l.Contains(addrs[i], v6>>i&1 != 0, now) {
			found |= 1 << i
		}
	}
	return found
}

// These are exported for the generator of the assembly.
const (
	IPv6Hosts = int(host6)
	TagLive   = tagLive
)

// noShard stands for a shard that has not been made.
var noShard = newShard(0, false, false)

package limit

import (
	"classifier/internal/keyed"
	"classifier/internal/vector"
)

// smallDebt is how many packets a key may owe and still be charged without an atomic instruction. Ordinary
// clients send a few packets at a time and stay within it. Two lcores that charge one such key at the same
// instant may miss a packet, but an offender owes more, and is counted exactly.
const smallDebt = 8

// TakeEach is Take for up to 64 packets in turn, up to the first that does not conform. It returns
// how many it has charged. Bit i of v6 says that addrs[i] is IPv6.
func (l *Limiter) TakeEach(prefix *Prefix, addrs [][2]uint64, v6 uint64, sizes []uint32, now int64) int {
	t := &l.packets
	if t.buckets == nil {
		t = &l.bytes
	}
	if t.buckets == nil || len(addrs) == 0 {
		return len(addrs)
	}
	var room [64]uint64
	hashes := room[:len(addrs)]
	if vector.Enabled {
		hashKeys(t, prefix, keyed.Secret(), &addrs[0], &hashes[0], len(addrs), v6)
	} else {
		for i, addr := range addrs {
			key := prefix.Key(addr, v6>>i&1 != 0)
			hashes[i] = keyed.Hash(key[0], key[1])
		}
	}
	// The assembly knows the usual limit, which is of packets alone, with a burst of several.
	cost := t.cost(1)
	usual := vector.Enabled && l.bytes.buckets == nil && 2*cost <= t.burst
	for i := 0; i < len(hashes); i++ {
		if usual {
			if i = chargeKnown(t, &hashes[0], i, len(hashes), now<<clockShift, cost, min(smallDebt*cost, t.burst)); i == len(hashes) {
				break
			}
		}
		if !l.take(hashes[i], sizes[i], now) {
			return i
		}
	}
	return len(addrs)
}

// These are exported for the generator of the assembly.
const (
	Occupied   = occupied
	OwnerFlags = flagMask
	OwnerShift = ownerShift
)

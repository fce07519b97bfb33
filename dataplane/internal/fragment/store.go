package fragment

import "classifier/dataplane/flow"

const (
	sets = 1024
	ways = 8
	// Capacity is the number of datagrams in a Store.
	Capacity = sets * ways
)

// Key names a datagram.
type Key struct {
	Src, Dst [2]uint64
	ID       uint64
	V6       bool
}

// Store is one lcore's datagrams. Each has a number below Capacity.
type Store [Capacity]Progress

func firstWay(key *Key, seed *flow.Seed) int {
	wide := flow.Wide{key.Src[0], key.Src[1], key.Dst[0], key.Dst[1]}
	addrs, _, _ := seed.Tuple6(&wide, 0, 0)
	return int(seed.Hash(addrs, key.ID, 0)>>32%sets) * ways
}

// Find returns the number of a datagram whose time has not run out.
func (s *Store) Find(key *Key, seed *flow.Seed, now int64) (number int, ok bool) {
	first := firstWay(key, seed)
	for i := first; i < first+ways; i++ {
		if s[i].Key == *key && s[i].Deadline > now {
			return i, true
		}
	}
	return 0, false
}

// Victim returns the place for a new datagram: that of a complete one, or else of the oldest.
func (s *Store) Victim(key *Key, seed *flow.Seed) (number int) {
	first := firstWay(key, seed)
	number = first
	for i := first; i < first+ways; i++ {
		best, other := s[number].Complete(), s[i].Complete()
		if other && !best || other == best && s[i].Deadline < s[number].Deadline {
			number = i
		}
	}
	return number
}

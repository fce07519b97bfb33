//go:build !purego

package limit

// hashKeys fills in the hashes of the keys of one or more addresses, and starts to fetch their buckets.
//
//go:noescape
func hashKeys(t *table, prefix *Prefix, secret, addrs *[2]uint64, hashes *uint64, n int, v6 uint64)

// chargeKnown charges a packet to each hash from the i-th on, while the key has a slot and conforms. It
// returns the number of the first that needs table.take.
//
// A key that owes no more than small is charged with a plain store: see smallDebt.
//
//go:noescape
func chargeKnown(t *table, hashes *uint64, i, n int, clock, cost, small int64) int

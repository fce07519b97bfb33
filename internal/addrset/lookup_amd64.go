//go:build !purego

package addrset

// findHosts is List.has for 1 to 64 addresses, in three passes so that their cache misses overlap. It
// compares only the first key that has an address's tag, and is unsure where a later one could be the address.
//
//go:noescape
func findHosts(l *List, empty *shard, secret, addrs *[2]uint64, n int, v6 uint64, now int64) (found, unsure uint64)

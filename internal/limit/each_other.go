//go:build !amd64 || purego

package limit

// Nothing calls these, since vector.Enabled is false.

func hashKeys(t *table, prefix *Prefix, secret, addrs *[2]uint64, hashes *uint64, n int, v6 uint64) {
	panic("no assembly")
}

func chargeKnown(t *table, hashes *uint64, i, n int, clock, cost, small int64) int {
	panic("no assembly")
}

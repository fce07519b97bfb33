//go:build !amd64 || purego

package addrset

// Nothing calls this, since vector.Enabled is false.
func findHosts(l *List, empty *shard, secret, addrs *[2]uint64, n int, v6 uint64, now int64) (found, unsure uint64) {
	panic("no assembly")
}

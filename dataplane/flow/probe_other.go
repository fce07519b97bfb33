//go:build !amd64 || purego

package flow

// Nothing calls these, since vector.Enabled is false.

func probe(t *Table, hashes *uint64, hints *Ref, n int) { panic("no assembly") }

func probeKeys(t *Table, addrs, ports, ids, tuples *[MaxProbes]uint64, hints *[MaxProbes]Ref, n int) uint64 {
	panic("no assembly")
}

func addAtHome(t *Table, hash uint64, ref Ref) bool { panic("no assembly") }

func removeAtHome(t *Table, hash uint64, ref Ref) bool { panic("no assembly") }

func prefetchBuckets(t *Table, hashes *uint64, n int) { panic("no assembly") }

func prefetchCold(t *Table, refs *Ref, which uint64) { panic("no assembly") }

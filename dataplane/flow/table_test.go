package flow

import (
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"
)

func newTable(t testing.TB, capacity int) *Table {
	table, err := New(capacity, Memory{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(table.Close)
	return table
}

func (t *Table) hash(k Key) uint64 {
	return t.Seed.Hash(t.Seed.HashTuple(k.Addrs, k.Ports), k.ID, k.Kind)
}

func TestLayout(t *testing.T) {
	for name, size := range map[string]uintptr{"bucket": unsafe.Sizeof(bucket{}), "Entry": unsafe.Sizeof(Entry{}), "Cold": unsafe.Sizeof(Cold{})} {
		if size != 64 {
			t.Errorf("%s is %d bytes, not a cache line", name, size)
		}
	}
	if each := Size(10_000_000) / 10_000_000; each > 160 {
		t.Errorf("%d bytes a flow, want at most 160", each)
	}
}

// The twin is a slice in order of age. Few distinct values make keys that
// differ in one field only, and a weak seed makes long runs of full buckets.
func TestAgainstSlice(t *testing.T) {
	type flow struct {
		key       Key
		wide      Wide
		ref       Ref
		confirmed bool
	}
	for seed := range uint64(20) {
		r := rand.New(rand.NewPCG(seed, 1))
		capacity := []int{100, 140, 600}[seed%3] // with one index, two and three
		table := newTable(t, capacity)
		for i := range table.Seed {
			table.Seed[i] = r.Uint64() >> (seed % 4 * 20)
		}
		var twin []flow
		for range 20_000 {
			f := flow{key: Key{r.Uint64N(4), r.Uint64N(4), r.Uint32N(3), Kind(1+r.IntN(3)) | Kind(r.IntN(2))*V6}}
			if f.key.Kind&V6 != 0 {
				f.wide[r.IntN(4)] = r.Uint64N(2)
			}
			lookups := []Key{f.key}
			if f.key.Kind.Sort() == Association {
				token := uint32(f.key.ID)
				lookups = []Key{f.key, f.key}
				lookups[0].ID, lookups[1].ID = TokenID(token), IndicatorID(3-token)
				f.key.ID = lookups[0].ID | lookups[1].ID
			}
			at := slices.IndexFunc(twin, func(g flow) bool { return g.key == f.key && g.wide == f.wide })
			if at >= 0 {
				f.ref = twin[at].ref
			}
			for _, k := range lookups {
				hashes := []uint64{table.hash(k), r.Uint64()}
				if got := table.Find(&k, &f.wide, hashes[0]); got != f.ref {
					t.Fatalf("seed %d: Find(%v) = %d, want %d", seed, k, got, f.ref)
				}
				var hints, portable [2]Ref
				table.Probe(hashes, hints[:])
				probePortable(table.buckets, hashes, portable[:])
				if hints != portable || hints[0] == None && f.ref != None {
					t.Fatalf("seed %d: hints %v, portable %v, flow %d", seed, hints, portable, f.ref)
				}
			}
			switch {
			case at < 0 && !table.Full():
				f.ref = table.Insert(&f.key, &f.wide)
				twin = append(twin, f)
			case at >= 0 && r.IntN(2) == 0:
				table.Confirm(f.ref)
				twin[at].confirmed = true
			case at >= 0:
				table.Remove(f.ref)
				twin = slices.Delete(twin, at, at+1)
			}
			oldest := None
			if i := slices.IndexFunc(twin, func(g flow) bool { return !g.confirmed }); i >= 0 {
				oldest = twin[i].ref
			}
			if table.Oldest() != oldest || table.Len() != len(twin) || table.Full() != (len(twin) == capacity) {
				t.Fatalf("seed %d: oldest %d of %d, want %d of %d", seed, table.Oldest(), table.Len(), oldest, len(twin))
			}
		}
		for _, f := range twin {
			table.Remove(f.ref)
		}
		if slices.ContainsFunc(table.buckets, func(b bucket) bool { return b != bucket{} }) || table.HasAssociations() || capacity == 140 && len(table.larger) > 0 {
			t.Fatalf("seed %d: the emptied table keeps a trace", seed)
		}
	}
}

func TestTuplesAreTheSameBothWays(t *testing.T) {
	r, seed := rand.New(rand.NewPCG(1, 1)), NewSeed()
	for range 10_000 {
		a, b, p, q := r.Uint32N(3), r.Uint32N(3), uint16(r.IntN(3)), uint16(r.IntN(3))
		addrs, ports, side := Tuple4(a, b, p, q)
		backAddrs, backPorts, backSide := Tuple4(b, a, q, p)
		if addrs != backAddrs || ports != backPorts || (side == backSide) != (a == b && p == q) {
			t.Fatalf("IPv4 %d:%d and %d:%d", a, p, b, q)
		}
		w := Wide{r.Uint64N(2), r.Uint64N(2), r.Uint64N(2), r.Uint64N(2)}
		back := Wide{w[2], w[3], w[0], w[1]}
		same := w == back && p == q
		addrs, ports, side = seed.Tuple6(&w, p, q)
		backAddrs, backPorts, backSide = seed.Tuple6(&back, q, p)
		if w != back || addrs != backAddrs || ports != backPorts || (side == backSide) != same {
			t.Fatalf("IPv6 %v, ports %d and %d", w, p, q)
		}
	}
}

// IDs that count up on one 5-tuple must spread like any other keys, under every seed.
func TestOneTupleSpreads(t *testing.T) {
	const n = 10_000
	r := rand.New(rand.NewPCG(1, 2))
	for try := range 300 {
		var seed Seed
		for i := range seed {
			seed[i] = r.Uint64()
		}
		x, shift := make(index, n/2*bucketsPer32Flows/32), r.IntN(50) // as full as an index can be
		for id := range uint64(n) {
			x.add(seed.Hash(seed.HashTuple(1, 2), id<<shift, Tube), firstRef)
		}
		steps := 0
		for i := range x {
			for _, passed := range x[i].passed {
				steps += int(passed)
			}
		}
		if steps > n/40 { // random keys come to n/80
			t.Errorf("seed %d, IDs shifted by %d: keys lie %d buckets from home in all", try, shift, steps)
		}
	}
}

func TestTrafficSpills(t *testing.T) {
	table := newTable(t, 1)
	ref := table.Insert(&Key{Kind: Plain}, nil)
	const packets, bytes, more = 1<<40 - 5, 1<<50 - 100, 1 << 24
	table.SetTraffic(ref, 1, packets, bytes)
	for range more {
		table.Count(ref, 1, 65535)
	}
	if p, b := table.Traffic(ref, 1); p != packets+more || b != bytes+more*65535 {
		t.Errorf("got %d packets and %d bytes", p, b)
	}
}

package addrset

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

// slowSet is the obvious twin of a Set: the end of each listed and banned prefix.
type slowSet struct{ listed, bans map[netip.Prefix]int64 }

func (s slowSet) longest(addr netip.Addr, now int64) int {
	longest := -1
	for _, m := range []map[netip.Prefix]int64{s.listed, s.bans} {
		for p, end := range m {
			if now < end && p.Contains(addr) {
				longest = max(longest, p.Bits())
			}
		}
	}
	return longest
}

func (s slowSet) live(now int64) (all []netip.Prefix) {
	for _, m := range []map[netip.Prefix]int64{s.listed, s.bans} {
		for p, end := range m {
			if now < end {
				all = append(all, p)
			}
		}
	}
	slices.SortFunc(all, comparePrefixes)
	return slices.Compact(all)
}

// nearbyAddr returns one of few addresses with a bit flipped, so that prefixes of
// every length nest, repeat and only just miss.
func nearbyAddr(r *rand.Rand) netip.Addr {
	base, v6 := uint64(r.IntN(6))*0x3333_3333_3333_3333, r.IntN(2) == 0
	halves := [2]uint64{base, base}
	halves[r.IntN(2)] ^= 1 << r.IntN(64)
	return Addr(halves, v6).Unmap()
}

func nearbyPrefix(r *rand.Rand) netip.Prefix {
	addr := nearbyAddr(r)
	return netip.PrefixFrom(addr, addr.BitLen()-r.IntN(addr.BitLen()+1)*r.IntN(2)*r.IntN(9)/8).Masked()
}

func TestSetAgreesWithSlowTwin(t *testing.T) {
	for seed := range uint64(12) {
		r := rand.New(rand.NewPCG(seed, 0))
		var registry, replica Registry
		registry.Watch(func(c Change) { replay(t, &replica, c) })
		set, slow := registry.Get("s"), slowSet{map[netip.Prefix]int64{}, map[netip.Prefix]int64{}}
		for now := int64(1); now < 2500; now++ {
			e := Element{Prefix: nearbyPrefix(r), Until: (now + r.Int64N(400)) * r.Int64N(2)}
			switch op := r.IntN(1000); {
			case op < 450:
				check(t, set.Add(e))
				slow.listed[e.Prefix] = e.end()
			case op < 600:
				e.Until = now + r.Int64N(400)
				check(t, set.Ban(e.Prefix, e.Until))
				slow.bans[e.Prefix] = max(slow.bans[e.Prefix], e.Until)
			case op < 980:
				if live := now < max(slow.listed[e.Prefix], slow.bans[e.Prefix]); !set.Remove(e.Prefix) && live {
					t.Fatalf("seed %d: %v was not there to remove", seed, e)
				}
				delete(slow.listed, e.Prefix)
				delete(slow.bans, e.Prefix)
			case op < 998:
				set.Expire(now)
				if live := len(slowSet{listed: slow.listed}.live(now)) + len(slowSet{bans: slow.bans}.live(now)); set.Len() != live {
					t.Fatalf("seed %d: Len is %d, want %d", seed, set.Len(), live)
				}
				for _, s := range []*Set{set, replica.Get("s")} {
					if got, want := allPages(s, 1+r.IntN(200), now), slow.live(now); !slices.Equal(got, want) {
						t.Fatalf("seed %d: the pages have %v, want %v", seed, got, want)
					}
				}
			default:
				l, _ := NewList(e.Prefix)
				set.Replace(l)
				slow.listed = map[netip.Prefix]int64{e.Prefix: forever}
			}
			addr := nearbyAddr(r)
			halves, v6 := Halves(addr)
			want := slow.longest(addr, now)
			if found, _ := set.Test(addr, now); set.Contains(halves, v6, now) != (want >= 0) || found.Prefix.Bits() != want {
				t.Fatalf("seed %d: %v: Contains is %t and Test gives %v, want length %d", seed, addr, set.Contains(halves, v6, now), found, want)
			}
		}
	}
}

func replay(t *testing.T, to *Registry, c Change) {
	switch s := to.Get(c.Set); c.Op {
	case Added:
		check(t, s.Add(c.Element))
	case Removed:
		s.Remove(c.Element.Prefix)
	case Replaced:
		l := new(List)
		for e := range c.List.All(0) {
			check(t, l.Add(e))
		}
		s.Replace(l)
	}
}

func allPages(s *Set, size int, now int64) (all []netip.Prefix) {
	for after, more := (netip.Prefix{}), true; more; {
		var page []Element
		page, more = s.Page(after, size, now)
		for _, e := range page {
			all, after = append(all, e.Prefix), e.Prefix
		}
	}
	return all
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// nth returns a different IPv4 address for each number.
func nth(i int) [2]uint64 { return [2]uint64{0, uint64(uint32(i) * 2654435761)} }

func host(addr [2]uint64) netip.Prefix { return netip.PrefixFrom(Addr(addr, false), 32) }

func TestEveryLengthEndsAtItsEdges(t *testing.T) {
	for _, addr := range []netip.Addr{netip.MustParseAddr("170.85.170.85"), netip.MustParseAddr("aa55:aa55:aa55:aa55:aa55:aa55:aa55:aa55")} {
		for length := range addr.BitLen() + 1 {
			p := netip.PrefixFrom(addr, length).Masked()
			l := new(List)
			check(t, l.Add(Element{Prefix: p, Until: 100}))
			for _, a := range []netip.Addr{p.Addr().Prev(), p.Addr(), lastAddr(p), lastAddr(p).Next()} {
				if halves, v6 := Halves(a); a.IsValid() && (l.Contains(halves, v6, 99) != p.Contains(a) || l.Contains(halves, v6, 100) || l.Contains(halves, !v6, 99)) {
					t.Errorf("%v is wrong about %v", p, a)
				}
			}
		}
	}
}

func TestReadersMissNothingWhileTheSetChanges(t *testing.T) {
	const steady = 500
	fresh := func() *List {
		l := new(List)
		for i := range steady {
			check(t, l.Add(Element{Prefix: host(nth(i))}))
		}
		return l
	}
	var set Set
	set.Replace(fresh())
	var done atomic.Bool
	var readers sync.WaitGroup
	readers.Go(func() {
		for i := 0; !done.Load(); i++ {
			if found := set.ContainsEach([][2]uint64{nth(i % steady), nth(-1 - i%1000)}, 0, 0); found != 1 {
				t.Errorf("found %02b, want 01", found)
				return
			}
		}
	})
	for i := steady; i < 150_000; i++ {
		check(t, set.Add(Element{Prefix: host(nth(i)), Until: int64(i % 3 * (i + 1000))}))
		switch {
		case i%70_000 == 0:
			set.Replace(fresh())
		case i%10_000 == 0:
			set.Expire(int64(i))
		case i%7 == 0:
			set.Remove(host(nth(i)))
		}
	}
	done.Store(true)
	readers.Wait()
}

func TestBansAreBoundedAndGiveMemoryBack(t *testing.T) {
	var set Set
	check(t, set.Add(Element{Prefix: host(nth(-1))}))
	before := set.Bytes()
	for i := range MaxBans {
		if err := set.Ban(host(nth(i)), 100); err != nil {
			t.Fatal(err)
		}
	}
	t.Logf("%d bytes for each of a million IPv4 bans", set.Bytes()/MaxBans)
	if err := set.Ban(host(nth(MaxBans)), 100); !errors.Is(err, ErrFull) {
		t.Errorf("a ban past the limit: %v", err)
	}
	check(t, set.Ban(host(nth(0)), 101))
	check(t, set.Add(Element{Prefix: host(nth(-2)), Until: 50}))
	if removed := set.Expire(101); removed != MaxBans+1 || !set.Contains(nth(-1), false, 101) || set.Bytes() > before+500 {
		t.Errorf("%d elements ended, and %d bytes are left of %d", removed, set.Bytes(), before)
	}
}

func hostFeed(n int, v6 bool) []byte {
	var feed []byte
	for i := range n {
		addr := nth(i)
		addr[0] = 0x20010db8 << 32
		feed = append(Addr(addr, v6).AppendTo(feed), '\n')
	}
	return feed
}

func TestBytesForEachAddress(t *testing.T) {
	const n = 200_000
	for v6, most := range map[bool]int{false: 12, true: 39} {
		l, err := ReadFeed(bytes.NewReader(hostFeed(n, v6)))
		check(t, err)
		t.Logf("IPv6 %t: %.1f bytes for each address", v6, float64(l.Bytes())/n)
		if l.Len() != n || l.Bytes() > most*n {
			t.Errorf("IPv6 %t: %d addresses take %d bytes, want %d in %d each", v6, l.Len(), l.Bytes(), n, most)
		}
		burst := [][2]uint64{nth(1), {0x20010db8 << 32, nth(1)[1]}, nth(n)}
		if allocs := testing.AllocsPerRun(1, func() {
			if found := l.ContainsEach(burst, 0b010, 0); found != map[bool]uint64{false: 1, true: 2}[v6] {
				t.Errorf("IPv6 %t: found %03b", v6, found)
			}
		}); allocs > 0 {
			t.Errorf("a look-up allocates %v times", allocs)
		}
	}
}

func BenchmarkReadMillion(b *testing.B) {
	feed := hostFeed(1_000_000, false)
	for b.Loop() {
		_, err := ReadFeed(bytes.NewReader(feed))
		check(b, err)
	}
}

// BenchmarkLargestRebuild is the longest that Add can take, in a full set.
func BenchmarkLargestRebuild(b *testing.B) {
	s := newShard(MaxElements/shards, true, true)
	for i := range MaxElements / shards {
		k := key{1, uint64(i)}
		atomic.StoreUint64(s.fill(k, k.hash(), 1))
	}
	for b.Loop() {
		s.rebuilt(true)
	}
}

// BenchmarkContains looks addresses up in bursts. A mixed set has a prefix of 16
// to 31 bits for every ninth address.
func BenchmarkContains(b *testing.B) {
	for _, c := range []struct {
		size        int
		mixed, hits bool
	}{{100_000, false, false}, {100_000, true, false}, {1_000_000, false, true}, {1_000_000, false, false}} {
		b.Run(fmt.Sprintf("size=%d/mixed=%t/hits=%t", c.size, c.mixed, c.hits), func(b *testing.B) {
			l := new(List)
			for i := range c.size {
				p := host(nth(i))
				if c.mixed && i%10 == 0 {
					p = netip.PrefixFrom(p.Addr(), 16+i/10%16)
				}
				check(b, l.Add(Element{Prefix: p}))
			}
			l.loosen()
			var burst [64][2]uint64
			for i := 0; b.Loop(); i = (i + len(burst)) % c.size {
				for j := range burst {
					if burst[j] = nth(i + j); !c.hits {
						burst[j] = nth(-1 - i - j)
					}
				}
				l.ContainsEach(burst[:], 0, 0)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(burst)), "ns/address")
		})
	}
}

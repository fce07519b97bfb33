package addrset

import (
	"math/rand/v2"
	"net/netip"
	"testing"
)

func TestContainsEachAgreesWithContains(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	draw := func() (addr [2]uint64, v6 bool) {
		if r.IntN(2) == 0 {
			return [2]uint64{0x20010db8 << 32, r.Uint64N(1 << 18)}, true
		}
		return [2]uint64{0, 10<<24 | r.Uint64N(1<<18)}, false
	}
	l, hits := new(List), 0
	for round := range 400 {
		for range 100 {
			addr := Addr(draw())
			hostBits := round / 300 * r.IntN(3) // prefixes come late, so that hosts are first tested alone
			if err := l.Add(Element{Prefix: netip.PrefixFrom(addr, addr.BitLen()-hostBits).Masked(), Until: r.Int64N(3)}); err != nil {
				t.Fatal(err)
			}
		}
		addrs := make([][2]uint64, 1+r.IntN(64))
		var families, want uint64
		for i := range addrs {
			var v6 bool
			if addrs[i], v6 = draw(); v6 {
				families |= 1 << i
			}
			if l.Contains(addrs[i], v6, 1) {
				want, hits = want|1<<i, hits+1
			}
		}
		// Bits past the last address must not count.
		if got := l.ContainsEach(addrs, families|^uint64(0)<<len(addrs), 1); got != want {
			t.Fatalf("round %d: got %x, want %x", round, got, want)
		}
	}
	if hits < 100 {
		t.Errorf("only %d addresses were in the list", hits)
	}
}

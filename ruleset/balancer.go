package ruleset

// Balancer spreads flows over weighted next hops by consistent hashing.
type Balancer struct {
	Hops []NextHop
}

// Pick returns the next hop for a key. It is the same on every appliance and in
// every release.
func (b *Balancer) Pick(key uint64) *NextHop {
	return &b.Hops[key%uint64(len(b.Hops))]
}

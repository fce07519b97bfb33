package ruleset

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
)

// Appliances of different releases must pick alike, so slots, rounds, mix and
// the seeding in fill can never change. docs/rulesets.md states them.
const (
	slots  = 65537 // a prime, so that every stride visits every slot
	rounds = 1024

	maxHops      = 256 // a slot is one byte
	maxWeight    = 1000
	maxBalancers = 256 // with a table each: 16 MiB in all
)

// Balancer spreads flows over weighted next hops by consistent hashing
// (Maglev: Eisenbud and others, NSDI 2016).
type Balancer struct {
	// Hops is sorted by MAC and then port, whatever the order in the file.
	Hops []NextHop

	text  string
	table *[slots]uint8
}

// Pick returns the next hop for a key. It is the same on every appliance and in
// every release.
func (b *Balancer) Pick(key uint64) *NextHop {
	return &b.Hops[b.table[mix(key)%slots]]
}

// mix is the finalizer of SplitMix64. Tokens and tube IDs may be sequential.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func newBalancer(hops []NextHop) *Balancer {
	slices.SortFunc(hops, func(a, b NextHop) int {
		return cmp.Or(bytes.Compare(a.MAC[:], b.MAC[:]), strings.Compare(a.Port, b.Port))
	})
	parts := make([]string, len(hops))
	for i, h := range hops {
		parts[i] = fmt.Sprintf(`{port: %q, mac: "%s", weight: %d}`, h.Port, net.HardwareAddr(h.MAC[:]), h.Weight)
	}
	return &Balancer{Hops: hops, text: "[" + strings.Join(parts, ", ") + "]"}
}

// fill lets the hops take turns to claim free slots, each in an order that
// depends on that hop alone. That is why few slots move when another hop goes.
func (b *Balancer) fill() {
	type walk struct{ slot, stride, quota, claimed uint64 }
	var total, before uint64
	for _, h := range b.Hops {
		total += uint64(h.Weight)
	}
	walks := make([]walk, len(b.Hops))
	for i, h := range b.Hops {
		seed := sha256.Sum256(append(h.MAC[:], h.Port...))
		after := before + uint64(h.Weight)
		walks[i] = walk{
			slot:   binary.BigEndian.Uint64(seed[:]) % slots,
			stride: binary.BigEndian.Uint64(seed[8:])%(slots-1) + 1,
			quota:  after*slots/total - before*slots/total,
		}
		before = after
	}
	b.table = new([slots]uint8)
	taken := new([slots]bool)
	for round := uint64(1); round <= rounds; round++ {
		for i := range walks {
			w := &walks[i]
			for ; w.claimed < w.quota*round/rounds; w.claimed++ {
				for taken[w.slot] {
					if w.slot += w.stride; w.slot >= slots {
						w.slot -= slots
					}
				}
				taken[w.slot], b.table[w.slot] = true, uint8(i)
			}
		}
	}
}

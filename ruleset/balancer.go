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

	"classifier/internal/quicid"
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

	quic quicIDs
	// byServerID holds indexes in Hops, in the order of the hops' server IDs.
	byServerID []uint8
}

// quicIDs says where a QUIC connection ID names its server.
type quicIDs struct {
	configID int
	length   int // of a server ID; 0 if the balancer reads none
}

// Pick returns the next hop for a key. It is the same on every appliance and in
// every release.
func (b *Balancer) Pick(key uint64) *NextHop {
	return &b.Hops[b.table[mix(key)%slots]]
}

// PickQUIC returns the next hop whose server ID is in a QUIC packet's destination
// connection ID (draft-ietf-quic-load-balancers). It returns nil if the rule has
// no key `quic`, or if the packet has none of the hops' IDs.
func (b *Balancer) PickQUIC(payload []byte) *NextHop {
	if b.quic.length == 0 {
		return nil
	}
	id, ok := quicid.ServerID(payload, b.quic.configID, b.quic.length)
	for hops := b.byServerID; ok && len(hops) > 0; {
		middle := len(hops) / 2
		switch hop := &b.Hops[hops[middle]]; {
		case hop.serverID == string(id):
			return hop
		case hop.serverID < string(id):
			hops = hops[middle+1:]
		default:
			hops = hops[:middle]
		}
	}
	return nil
}

// mix is the finalizer of SplitMix64. Tokens and tube IDs may be sequential.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func newBalancer(hops []NextHop, quic quicIDs) *Balancer {
	slices.SortFunc(hops, func(a, b NextHop) int {
		return cmp.Or(bytes.Compare(a.MAC[:], b.MAC[:]), strings.Compare(a.Port, b.Port))
	})
	b := &Balancer{Hops: hops, quic: quic}
	parts := make([]string, len(hops))
	for i, h := range hops {
		parts[i] = fmt.Sprintf(`{port: %q, mac: "%s", weight: %d`, h.Port, net.HardwareAddr(h.MAC[:]), h.Weight)
		if h.serverID != "" {
			parts[i] += fmt.Sprintf(`, server_id: "%x"`, h.serverID)
			b.byServerID = append(b.byServerID, uint8(i))
		}
		parts[i] += "}"
	}
	slices.SortFunc(b.byServerID, func(i, j uint8) int { return strings.Compare(hops[i].serverID, hops[j].serverID) })
	b.text = "[" + strings.Join(parts, ", ") + "]"
	if quic.length != 0 {
		b.text += fmt.Sprintf(", quic: {config_id: %d, server_id_length: %d}", quic.configID, quic.length)
	}
	return b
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

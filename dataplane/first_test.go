package dataplane

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"classifier/wire"
)

var floodMatches = []string{
	"{src_set: feed}", "{dst_set: feed}", "{app: dns, message: response}", "{length: 40-45}", "{length: [40, 60]}", "{ttl: 0-63}",
	"{payload: {offset: 2, value: '81'}}", "{payload: {contains: '03777777'}}", "{src: '2001:db8::/32'}", "{src_port: 53, length: 40}",
	"{from: inside}", "{class: plus}", "{src_set: feed, app: unknown}", "{app: [stun, rtp]}", "{state: established}",
}

func floodRules(r *rand.Rand) string {
	var b strings.Builder
	fmt.Fprintf(&b, "version: 1\ndefault: %s\nstrict_flows: %t\n", pick(r, "pass", "drop"), r.IntN(4) == 0)
	b.WriteString("sets: {feed: {addresses: [10.0.0.1, 10.0.0.2, 10.0.0.16/29, '2001:db8::3', '2001:db8::10/125']}}\nrules:\n")
	for range 1 + r.IntN(5) {
		fmt.Fprintf(&b, "  - {match: %s, action: %s", pick(r, floodMatches...), pick(r, "drop", "drop", "pass", "pass, timeout: 5s", "reject"))
		if r.IntN(6) == 0 {
			fmt.Fprintf(&b, ", unless: %s", pick(r, floodMatches...))
		}
		b.WriteString("}\n")
	}
	return b.String()
}

// floodBurst has runs of like packets, in which now and then one thing changes.
func floodBurst(r *rand.Rand) (burst []arrival) {
	var traits [6]int
	for range 1 + r.IntN(MaxBurst) {
		if r.IntN(3) == 0 {
			traits[r.IntN(len(traits))] = r.IntN(60)
		}
		example, network := wire.Example{ID: 7, Size: []int{40, 44, 60}[traits[0]%3], Reply: traits[1]%2 == 0}, []string{"10.0.0.", "2001:db8::"}[traits[2]%2]
		host := func() netip.Addr { return netip.MustParseAddr(fmt.Sprint(network, 1+r.IntN(24))) }
		frame := wire.Datagram{
			Src: netip.AddrPortFrom(host(), 53), Dst: netip.AddrPortFrom(host(), uint16(40000+r.IntN(4))),
			Payload: [][]byte{
				wire.ClassDNS.AppendExample(nil, example), wire.ClassSTUN.AppendExample(nil, example), example.AppendFiller([]byte{0x7f}, example.Size-1),
				wire.AppendPLUSInitiator(nil, uint32(r.IntN(3)), 0),
			}[traits[3]%4],
		}.AppendFrame(nil)
		if traits[4]%3 == 0 {
			frame[22-traits[2]%2] = 9 // the TTL or the hop limit
		}
		burst = append(burst, arrival{[]uint8{lan, wan}[traits[5]%2], frame})
	}
	return burst
}

// The table is small, so that flows are evicted.
func TestFastPathAgreesOnFirstPackets(t *testing.T) {
	limited := func(o *Options) { o.MaxFlows = 100 }
	onEachPath(t, func(t *testing.T) {
		for seed := range uint64(150) {
			r := rand.New(rand.NewPCG(seed, 3))
			rules := floodRules(r)
			slow, fast := newRig(t, rules, 1, limited, describing), newRig(t, rules, 1, limited)
			for range 12 {
				burst := floodBurst(r)
				want, got := slow.send(burst...), fast.send(burst...)
				for i := range want {
					if got[i].Verdict != want[i].Verdict {
						t.Fatalf("seed %d, frame %x: the slow path gives %+v, and the fast one %+v\n%s", seed, got[i].Data, want[i].Verdict, got[i].Verdict, rules)
					}
				}
			}
			if want, got := listFlows(slow.flows()), listFlows(fast.flows()); !slices.Equal(got, want) {
				t.Fatalf("seed %d: flows are\n%s, want\n%s\n%s", seed, without(got, want), without(want, got), rules)
			}
			if !reflect.DeepEqual(fast.counters(), slow.counters()) {
				t.Fatalf("seed %d: counters are\n%+v, want\n%+v", seed, fast.counters(), slow.counters())
			}
		}
	})
}

package ruleset

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

const tokens = 100_000

// hops gives the i-th weight to the MAC that ends in i+1, and leaves out a weight of 0.
func hops(weights ...int) (list []string) {
	for i, weight := range weights {
		if weight > 0 {
			list = append(list, fmt.Sprintf(`{port: lan, mac: "02:00:00:00:%02x:%02x", weight: %d}`, (i+1)>>8, uint8(i+1), weight))
		}
	}
	return list
}

func balanceRule(hops []string) string {
	return "- {action: balance, next_hops: [" + strings.Join(hops, ", ") + "]}\n"
}

func balancerOf(t *testing.T, hops []string) *Balancer {
	return mustParse(t, head+"rules:\n"+balanceRule(hops)).Rules[0].Balancer
}

// The expected values come from a separate program that follows docs/rulesets.md.
// If this fails, appliances of two releases send one client to two backends.
func TestBalancerNeverChanges(t *testing.T) {
	list := hops(1, 2, 3)
	for range 2 {
		b := balancerOf(t, list)
		if got := fmt.Sprintf("%x", sha256.Sum256(b.table[:])); got != "bd73189dddae1bcac96773cdfa916f505874ccc258064d27186fed08251d811e" {
			t.Errorf("the table's hash is %s", got)
		}
		picks := ""
		for i := range uint64(40) {
			picks += fmt.Sprint(b.Pick(i * 0x0123456789abcdef).MAC[5])
		}
		if picks != "3222332123322213221333132333323132311333" {
			t.Errorf("the picks are %s", picks)
		}
		slices.Reverse(list)
	}
}

func TestBalancerFollowsWeights(t *testing.T) {
	for _, weights := range [][]int{{7}, {1, 1}, {1, 2, 3, 4}, {1000, 100, 500}, slices.Repeat([]int{1}, 10)} {
		b := balancerOf(t, hops(weights...))
		total := 0
		for _, weight := range weights {
			total += weight
		}
		for _, shift := range []int{0, 40} { // keys that differ in only their low or their high bits
			counts := make([]float64, len(weights))
			for token := range uint64(tokens) {
				counts[b.Pick(token << shift).MAC[5]-1]++
			}
			for i, count := range counts {
				if want := float64(tokens*weights[i]) / float64(total); math.Abs(count/want-1) > 0.05 {
					t.Errorf("weights %v: hop %d got %.0f tokens, want %.0f", weights, i, count, want)
				}
			}
		}
	}
}

func TestRemovingABackendMovesLittle(t *testing.T) {
	all := balancerOf(t, hops(slices.Repeat([]int{1}, 10)...))
	for gone := range 10 {
		weights := slices.Repeat([]int{1}, 10)
		weights[gone] = 0
		fewer, moved := balancerOf(t, hops(weights...)), 0
		for token := range uint64(tokens) {
			if all.Pick(token).MAC != fewer.Pick(token).MAC {
				moved++
			}
		}
		t.Logf("without backend %d, %d of %d move", gone, moved, tokens)
		if moved >= tokens*12/100 {
			t.Error("want under 12%")
		}
	}
}

func TestBalancerLimits(t *testing.T) {
	full := balancerOf(t, hops(slices.Repeat([]int{1}, maxHops)...))
	if got := slices.Max(full.table[:]); got != maxHops-1 {
		t.Errorf("the last hop with a slot is %d", got)
	}
	wantError(t, head+"rules:\n"+balanceRule(hops(slices.Repeat([]int{1}, maxHops+1)...)), "too many next hops")

	same := mustParse(t, head+"rules:\n"+strings.Repeat(balanceRule(hops(1, 2)), maxBalancers+1))
	if same.Rules[0].Balancer != same.Rules[maxBalancers].Balancer {
		t.Error("equal lists do not share a table")
	}
	source := head + "rules:\n"
	for i := range maxBalancers + 1 {
		source += balanceRule(hops(1, i+1))
	}
	wantError(t, source, "too many different lists")
}

func TestPickQUIC(t *testing.T) {
	var list []string
	for i, hop := range hops(slices.Repeat([]int{1}, 200)...) {
		list = append(list, fmt.Sprintf("%s, server_id: %04x}", strings.TrimSuffix(hop, "}"), 0xf000-7*i))
	}
	b := mustParse(t, head+"rules:\n"+strings.Replace(balanceRule(list), "next_hops", "quic: {config_id: 1}, next_hops", 1)).Rules[0].Balancer
	short := func(configID byte, id int) []byte {
		return append([]byte{0x40, configID << 5, byte(id >> 8), byte(id)}, make([]byte, 30)...)
	}
	for i := range list {
		if hop := b.PickQUIC(short(1, 0xf000-7*i)); hop == nil || int(hop.MAC[5]) != i+1 {
			t.Fatalf("the ID of hop %d gives %v", i, hop)
		}
	}
	for _, payload := range [][]byte{short(1, 0xf001), short(1, 0xefff), short(0, 0xf000), short(1, 0xf000)[:3], nil} {
		if hop := b.PickQUIC(payload); hop != nil {
			t.Errorf("%x gives %v", payload, hop)
		}
	}
	if hop := balancerOf(t, hops(1)).PickQUIC(short(0, 0)); hop != nil {
		t.Errorf("a rule without quic gives %v", hop)
	}
}

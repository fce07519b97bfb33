package workload

import (
	"slices"
	"strings"
	"testing"

	"classifier/ruleset"
)

func tuples(frames Frames) (all []string) {
	for frame := range frames {
		all = append(all, string(frame[tupleAt:tupleAt+12]))
	}
	return all
}

func TestRoundsHaveTheSameFlowsInOtherOrders(t *testing.T) {
	first, second := tuples(Round("spud", 500, 0)), tuples(Round("spud", 500, 1))
	if slices.Equal(first, second) {
		t.Error("the order is the same")
	}
	slices.Sort(first)
	if slices.Sort(second); !slices.Equal(first, second) || len(slices.Compact(first)) != 500 {
		t.Error("the flows differ")
	}
}

func TestCrowd(t *testing.T) {
	for spread, want := range map[bool]int{false: 1, true: 1000} {
		if got := len(slices.Compact(slices.Sorted(slices.Values(tuples(Crowd("plus", 1000, spread)))))); got != want {
			t.Errorf("spread %t: %d 5-tuples, want %d", spread, got, want)
		}
	}
}

func TestProbesHitRulesThroughoutTheList(t *testing.T) {
	rules := VariedRules(10_000)
	if _, err := ruleset.Parse("rules.yaml", []byte(rules.YAML())); err != nil {
		t.Fatal(err)
	}
	var tenths [10]int
	passes := 0
	for _, p := range rules.Probes(5000) {
		if tenths[p.Rule/1000]++; p.Passes {
			passes++
		}
	}
	if slices.Min(tenths[:]) < 250 || passes < 3000 || passes > 4500 {
		t.Errorf("hits by tenth of the list: %v; %d pass", tenths, passes)
	}
}

func TestTheLargestRulesetIsNearItsLimits(t *testing.T) {
	text := LargestRuleset()
	values := 0
	for _, separator := range []string{",", ":", "- ", "[", "{"} {
		values += strings.Count(text, separator)
	}
	if len(text) > ruleset.MaxSize || len(text) < ruleset.MaxSize/100*95 || values > 1_500_000 || values < 1_300_000 {
		t.Errorf("%d bytes and %d values", len(text), values)
	}
}

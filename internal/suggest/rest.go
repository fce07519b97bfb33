package suggest

import (
	"cmp"
	"maps"
	"math"
	"math/bits"
	"slices"
)

// rest is what the rules leave of the attack, and how much of that is still flood.
type rest struct {
	caught  int
	packets []*packet // all that are left
	suspect []*packet // those of kinds that the baseline has far fewer of
	flood   float64   // an estimate
}

// matters reports whether enough flood is left to call for a limit.
func (r rest) matters() bool { return r.flood >= max(15, float64(r.caught)/50) }

func (r rest) caughtShare() float64 {
	if r.caught == 0 {
		return 0
	}
	return float64(r.caught) / (float64(r.caught) + r.flood)
}

// findRest sorts what is left into coarse kinds. Normal traffic has the same mix
// of kinds as the baseline, so a kind that is far over its share is flood. The
// packets are the same part, training or held out, of the samples a and b.
func findRest(attack, baseline []*packet, a, b *sample, rules []rule) (r rest) {
	attack = filter(attack, func(p *packet) bool { return !p.answers })
	baseline = filter(baseline, func(p *packet) bool { return !p.answers })
	r.packets = filter(attack, func(p *packet) bool { return !anyMatches(rules, p) })
	r.caught = len(attack) - len(r.packets)

	kindOf := newKinds(r.packets)
	left, normal := map[kind]float64{}, map[kind]float64{}
	for _, p := range r.packets {
		left[kindOf(p)]++
	}
	for _, p := range baseline {
		normal[kindOf(p)]++
	}
	scale := medianRatio(left, normal, len(baseline))
	// The mix of normal traffic drifts. So three times a kind's share counts only
	// if that makes up much of the traffic, and otherwise it takes twenty times.
	for _, times := range []float64{3, 20} {
		excess := map[kind]float64{}
		r.flood = 0
		for k, n := range left {
			if expected := scale * normal[k]; n > times*expected+4*math.Sqrt(expected)+4 {
				excess[k] = math.Round(n - expected)
				r.flood += excess[k]
			}
		}
		r.suspect = filter(r.packets, func(p *packet) bool { return excess[kindOf(p)] > 0 })
		if r.flood >= max(float64(len(r.packets))/3, float64(r.caught)/20) {
			break
		}
	}

	// A flood that has the baseline's very mix shows only in the rate.
	expected := float64(len(baseline)) * b.weight() / b.seconds() * a.seconds() / a.weight()
	if n := float64(len(r.packets)); r.caught < len(r.packets) && n > 3*expected && r.flood < (n-expected)/2 {
		r.flood, r.suspect = n-expected, r.packets
	}
	return r
}

type kind struct{ app, port, size int32 }

// newKinds returns a function that tells packets apart by app, by the magnitude of
// their length, and by their port if that is a busy one and so a server's.
func newKinds(packets []*packet) func(*packet) kind {
	ports := map[int32]int{}
	for _, p := range packets {
		ports[p.values[fieldDstPort]]++
	}
	for port, n := range ports {
		if n < len(packets)/50 || countPairs(filter(packets, func(p *packet) bool { return p.values[fieldDstPort] == port }), 3) < 3 {
			delete(ports, port)
		}
	}
	return func(p *packet) kind {
		k := kind{p.values[fieldApp], absent, int32(bits.Len32(uint32(p.values[fieldLength])))}
		if port := p.values[fieldDstPort]; ports[port] > 0 {
			k.port = port
		}
		return k
	}
}

// medianRatio returns how many packets are left for each one of the baseline, in
// the middle one of the baseline's packets.
func medianRatio(left, normal map[kind]float64, total int) float64 {
	ratio := func(k kind) float64 { return left[k] / normal[k] }
	seen := 0.0
	for _, k := range slices.SortedFunc(maps.Keys(normal), func(a, b kind) int { return cmp.Compare(ratio(a), ratio(b)) }) {
		if seen += normal[k]; seen >= float64(total)/2 {
			return ratio(k)
		}
	}
	return 0
}

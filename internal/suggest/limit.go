package suggest

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
)

// A limit leaves room for this many times the baseline's busiest second, and is
// never under its floor. A quiet hour must not become the most that is allowed.
const (
	sourceHeadroom, sourceFloor = 4, 50
	sharedHeadroom, sharedFloor = 2, 1000
)

// limit is a rule that passes traffic up to a rate.
type limit struct {
	scope     rule
	perSource bool
	perSecond float64
}

// chooseLimit limits each source if that stops much of the flood. If not, the
// sources are many or forged, and it limits the target's flows that are not
// confirmed, which spares the clients that are already talking to it.
func chooseLimit(r rest, a, b *sample) limit {
	suspect := r.suspect
	if !r.matters() {
		suspect = r.packets
	}
	var l limit
	for _, f := range []field{fieldDstPort, fieldDst} {
		value, n := commonest(suspect, func(p *packet) int32 { return p.values[f] })
		if n > len(suspect)*2/3 && len(l.scope) == 0 {
			l.scope = rule{oneOf(f, value)}
		}
	}
	normal := filter(slices.Concat(b.train, b.heldOut), l.scope.matches)
	l.perSecond = roundUp(max(sourceFloor, sourceHeadroom*peakRate(normal, b, sourceOf)))

	sent := map[netip.Prefix]float64{}
	for _, p := range filter(suspect, l.scope.matches) {
		sent[sourceOf(p)]++
	}
	// The suspects are from the training part of a sample.
	allowed := l.perSecond * a.seconds() / a.weight() * float64(len(a.train)) / float64(len(a.train)+len(a.heldOut))
	over := 0.0
	for _, n := range sent {
		over += max(0, n-math.Ceil(allowed))
	}
	if l.perSource = over > float64(len(suspect))/3; !l.perSource {
		l.perSecond = roundUp(max(sharedFloor, sharedHeadroom*peakRate(normal, b, func(p *packet) int32 { return p.values[fieldDst] })))
	}
	return l
}

// sourceOf is the key of `per: src`.
func sourceOf(p *packet) netip.Prefix {
	return netip.PrefixFrom(p.src, min(p.src.BitLen(), 64)).Masked()
}

// peakRate returns the most packets that one key has in one second.
func peakRate[K comparable](packets []*packet, s *sample, key func(*packet) K) float64 {
	type keyAndSecond struct {
		key    K
		second int64
	}
	_, most := commonest(packets, func(p *packet) keyAndSecond {
		return keyAndSecond{key(p), int64(s.Frames[p.frame].Time.Sub(s.Frames[0].Time).Seconds())}
	})
	return float64(most) * s.weight() / min(1, s.seconds())
}

// roundUp rounds up to one significant digit, and stays within what a rule takes.
func roundUp(x float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(x)))
	return min(math.Ceil(x/unit)*unit, 1e9)
}

func (l limit) yaml(name string, names *dictionary) string {
	var match []string
	for _, c := range l.scope {
		match = append(match, c.yaml(names))
	}
	per := "src"
	if !l.perSource {
		match, per = append(match, "state: unconfirmed"), "dst"
	}
	return fmt.Sprintf("{name: %s, match: {%s}, action: pass, police: {packets_per_second: %.0f, burst: 1s, per: %s}}",
		name, strings.Join(match, ", "), l.perSecond, per)
}

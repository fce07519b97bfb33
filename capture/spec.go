package capture

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Limits of made-up traffic.
const (
	MaxFlows  = 1_000_000_000
	MinSize   = 60 // Ethernet's least frame, without its FCS
	MaxSize   = 16_000
	MaxWeight = 10_000

	minRate, maxRate = 0.001, 1e9
)

// Spec describes made-up traffic. The same Spec always gives the same frames.
// A field left zero takes its default, so
//
//	Spec{Mix: []Share{{"spud", 1}}, Flows: n}
//
// is n SPUD tubes over IPv4, with one 60-byte frame each.
//
// Traffic goes in rounds, in each of which every flow sends one datagram. A flow
// starts from inside: 192.0.2.0/24 or 2001:db8:1::/48. IPv4 flows after the
// first 14,106,144 start from 198.18.0.0/15. Outside is 198.51.100.0/24 and
// 2001:db8:2::/48.
type Spec struct {
	Seed    uint64
	Mix     []Share // by default, DefaultMix
	Flows   int     // by default, 1
	Packets uint64  // frames in all; by default, one round, or two with Replies

	// Sizes are frame sizes without the FCS, of which each frame takes one at
	// random. A frame whose headers need more is as small as they allow. By
	// default, MinSize.
	Sizes []int
	IPv6  float64 // the share of flows, from 0 to 1

	Replies bool // each flow's datagrams go out and come back by turns
	Shuffle bool // each round takes the flows in another order

	Rate  float64   // frames a second, for the timestamps; by default, a million
	Start time.Time // by default, the start of 2025
}

// Share is a kind of traffic, one of Kinds or AppKinds, and its weight among the flows.
type Share struct {
	Kind   string
	Weight int
}

// IMIX returns the sizes of the simple Internet mix, 7:4:1.
func IMIX() []int {
	return slices.Concat(slices.Repeat([]int{60}, 7), slices.Repeat([]int{590}, 4), []int{1514})
}

// DefaultMix is every one of Kinds that is a whole, valid UDP datagram, in equal shares.
func DefaultMix() []Share {
	var mix []Share
	for _, k := range kinds() {
		if k.damage == nil {
			mix = append(mix, Share{k.name, 1})
		}
	}
	return mix
}

// ParseMix reads a list such as "spud=3,quic,dns=2". "all" is DefaultMix, "apps"
// is AppKinds, and a kind named again takes the later weight, which may be 0.
func ParseMix(list string) ([]Share, error) {
	var mix []Share
	for item := range strings.SplitSeq(list, ",") {
		name, number, weighted := strings.Cut(strings.ToLower(item), "=")
		share := Share{strings.TrimSpace(name), 1}
		if weighted {
			var err error
			if share.Weight, err = strconv.Atoi(strings.TrimSpace(number)); err != nil {
				return nil, fmt.Errorf("the weight in %q is not a whole number", item)
			}
		}
		named := []Share{share}
		switch share.Kind {
		case "all":
			named = DefaultMix()
		case "apps":
			named = nil
			for _, kind := range AppKinds() {
				named = append(named, Share{kind, 1})
			}
		}
		for _, n := range named {
			mix = slices.DeleteFunc(mix, func(s Share) bool { return s.Kind == n.Kind })
			mix = append(mix, Share{n.Kind, share.Weight})
		}
		if _, err := schedule(mix[len(mix)-1:], 1); err != nil && err != errNoWeight {
			return nil, err
		}
	}
	return mix, nil
}

// ParseSizes reads "imix", or a list of sizes such as "60,590".
func ParseSizes(list string) ([]int, error) {
	if strings.EqualFold(list, "imix") {
		return IMIX(), nil
	}
	var sizes []int
	for item := range strings.SplitSeq(list, ",") {
		size, err := strconv.Atoi(strings.TrimSpace(item))
		if err != nil {
			return nil, fmt.Errorf("%q is not a frame size: give numbers of bytes, or imix", item)
		}
		sizes = append(sizes, size)
	}
	return sizes, nil
}

// settled fills in the defaults and checks the limits.
func (s Spec) settled() (Spec, error) {
	s.Flows, s.Rate = cmp.Or(s.Flows, 1), cmp.Or(s.Rate, 1e6)
	if len(s.Mix) == 0 {
		s.Mix = DefaultMix()
	}
	if len(s.Sizes) == 0 {
		s.Sizes = []int{MinSize}
	}
	if s.Start.IsZero() {
		s.Start = time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	const maxSpan = 50 * 365 * 24 * 3600 // pcap's clock ends in 2106
	switch {
	case s.Flows < 1 || s.Flows > MaxFlows:
		return s, fmt.Errorf("%d flows: the count must be from 1 to %d", s.Flows, MaxFlows)
	case slices.Min(s.Sizes) < MinSize || slices.Max(s.Sizes) > MaxSize:
		return s, fmt.Errorf("frame sizes must be from %d to %d bytes, without the FCS", MinSize, MaxSize)
	case !(s.IPv6 >= 0 && s.IPv6 <= 1):
		return s, fmt.Errorf("an IPv6 share of %g: it must be from 0 to 1", s.IPv6)
	case !(s.Rate >= minRate && s.Rate <= maxRate):
		return s, fmt.Errorf("a rate of %g: it must be from %g to %.0f frames a second", s.Rate, minRate, maxRate)
	case float64(cmp.Or(s.Packets, uint64(s.Flows)))/s.Rate > maxSpan:
		return s, fmt.Errorf("at a rate of %g the frames would span over 50 years: raise the rate", s.Rate)
	}
	return s, nil
}

// schedule returns the kinds of the first flows; later ones repeat it. It is a
// smooth weighted round robin, so that even a few flows follow the weights.
func schedule(mix []Share, flows int) ([]*kind, error) {
	all, chosen, total := append(kinds(), appKinds()...), make([]*kind, len(mix)), 0
	for i, share := range mix {
		at := slices.IndexFunc(all, func(k kind) bool { return k.name == share.Kind })
		if at < 0 {
			return nil, fmt.Errorf("unknown kind of traffic %q: choose from all, %s, apps, %s",
				share.Kind, strings.Join(Kinds(), ", "), strings.Join(AppKinds(), ", "))
		}
		if share.Weight < 0 || share.Weight > MaxWeight {
			return nil, fmt.Errorf("the weight of %s must be from 0 to %d", share.Kind, MaxWeight)
		}
		chosen[i], total = &all[at], total+share.Weight
	}
	if total == 0 {
		return nil, errNoWeight
	}
	order, credit := make([]*kind, min(total, flows)), make([]int, len(mix))
	for i := range order {
		for j, share := range mix {
			credit[j] += share.Weight
		}
		best := slices.Index(credit, slices.Max(credit))
		credit[best] -= total
		order[i] = chosen[best]
	}
	return order, nil
}

var errNoWeight = errors.New("every weight in the mix is 0: raise one")

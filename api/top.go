package api

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sort"

	"classifier/dataplane"
)

const (
	defaultTalkers = 10
	maxTalkers     = 1000
	// maxAddresses bounds the memory of adding up flows by address.
	maxAddresses = 1 << 16
)

// Top is the reply of GET /v1/flows/top.
type Top struct {
	Scanned int      `json:"scanned"` // flows that match the filter
	Talkers []Talker `json:"talkers"`
	// Approximate is set when there were too many addresses to add up exactly.
	// The totals are then lower bounds.
	Approximate bool `json:"approximate,omitempty"`
}

// Talker is one flow, or all the flows of one address. It counts both ways.
type Talker struct {
	Flow    *dataplane.Flow `json:"flow,omitempty"`
	Address netip.Addr      `json:"address,omitzero"`
	Flows   uint64          `json:"flows"`
	dataplane.Traffic
}

func (s *Server) topFlows(c *call) error {
	filter, group := s.flowFilter(c), c.choice("group", "flow", "src", "dst")
	ranks := ranking{by: c.choice("by", "bytes", "packets", "flows"), limit: c.number("limit", defaultTalkers, 1, maxTalkers)}
	byAddress := group == "src" || group == "dst"
	if ranks.by == "flows" && !byAddress {
		c.mistake("by", "bytes or packets, unless group is src or dst")
	}
	if c.bad != nil {
		return c.bad
	}
	var top Top
	totals := map[[16]byte]total{}
	err := s.appliance.Flows(c.ctx, "", func(flow *dataplane.Flow) bool {
		if !filter.matches(flow) {
			return true
		}
		top.Scanned++
		one := total{flows: 1, packets: flow.Forward.Packets + flow.Reverse.Packets, bytes: flow.Forward.Bytes + flow.Reverse.Bytes}
		if !byAddress {
			ranks.offer(one, flow, netip.Addr{})
			return true
		}
		key := flow.Src.As16()
		if group == "dst" {
			key = flow.Dst.As16()
		}
		sum, known := totals[key]
		if !known && len(totals) == maxAddresses {
			top.Approximate = true
			ranks.dropLighterHalf(totals)
		}
		totals[key] = total{sum.flows + 1, sum.packets + one.packets, sum.bytes + one.bytes}
		return true
	})
	if err != nil {
		return err
	}
	for key, sum := range totals {
		ranks.offer(sum, nil, netip.AddrFrom16(key).Unmap())
	}
	top.Talkers = append([]Talker{}, ranks.best...)
	return c.reply(top)
}

// total has no pointers, so the collector need not walk a map of them.
type total struct{ flows, packets, bytes uint64 }

// ranking keeps the heaviest talkers, heaviest first.
type ranking struct {
	by      string
	limit   int
	best    []Talker
	weights []uint64 // scratch
}

func (r *ranking) weigh(t total) uint64 {
	if r.by == "flows" {
		return t.flows
	}
	return weigh(dataplane.Traffic{Packets: t.packets, Bytes: t.bytes}, r.by)
}

func (r *ranking) offer(t total, flow *dataplane.Flow, address netip.Addr) {
	weight := r.weigh(t)
	beats := func(i int) bool {
		other := &r.best[i]
		// Addresses come in a map's order, so ties need settling.
		return cmp.Or(cmp.Compare(weight, r.weigh(total{other.Flows, other.Packets, other.Bytes})), other.Address.Compare(address)) > 0
	}
	talker := Talker{Address: address, Flows: t.flows, Traffic: dataplane.Traffic{Packets: t.packets, Bytes: t.bytes}}
	if last := r.limit - 1; len(r.best) > last {
		if !beats(last) {
			return
		}
		talker.Flow, r.best = r.best[last].Flow, r.best[:last]
	}
	if flow != nil {
		if talker.Flow == nil {
			talker.Flow = new(dataplane.Flow)
		}
		*talker.Flow = *flow
		talker.Flow.Declarations = maps.Clone(flow.Declarations)
		talker.Flow.ALPN = slices.Clone(flow.ALPN)
	}
	r.best = slices.Insert(r.best, sort.Search(len(r.best), beats), talker)
}

func (r *ranking) dropLighterHalf(totals map[[16]byte]total) {
	r.weights = r.weights[:0]
	for _, t := range totals {
		r.weights = append(r.weights, r.weigh(t))
	}
	slices.Sort(r.weights)
	median := r.weights[len(r.weights)/2]
	lighter, _ := slices.BinarySearch(r.weights, median)
	ties := len(r.weights)/2 - lighter
	maps.DeleteFunc(totals, func(_ [16]byte, t total) bool {
		if r.weigh(t) == median {
			ties--
			return ties >= 0
		}
		return r.weigh(t) < median
	})
}

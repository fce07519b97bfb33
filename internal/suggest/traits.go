package suggest

import "math"

// nearlyAll leaves room for a few normal packets among those that a rule catches.
const nearlyAll = 0.998

// traits returns the conditions that hold for a share of the packets, in the order
// of preference.
func (s *search) traits(caught []*packet, share float64) (traits []*condition) {
	h := s.inAttack
	h.count(caught)
	least := int(math.Ceil(share * float64(len(caught))))
	for _, f := range preference {
		var c *condition
		if f == fieldBytes {
			c = s.commonBytes(h, least)
		} else if t := &h.fields[f]; t.sum(t.seen) >= least {
			c = commonValues(f, t, least, len(caught)/500)
		}
		// What is unknown today may have a name in the next release, or under a signature.
		isUnknown := c != nil && f == fieldApp && !namesApp(c)
		hasMessage := f == fieldApp && len(traits) > 0
		// Hosts all over the network have TTLs in much the same range as clients do.
		isSpread := c != nil && f == fieldTTL && c.spans[0].high-c.spans[0].low > 4 && s.nearClientsTTL(c.spans[0])
		if c != nil && !isUnknown && !hasMessage && !isSpread && len(filter(caught, c.holds)) >= least {
			traits = append(traits, c)
		}
	}
	return traits
}

func commonValues(f field, t *tally, least, strays int) *condition {
	most := 1
	if f == fieldDNSName || f == fieldDNSType || f == fieldDstPort {
		most = maxValues / 2
	}
	if f == fieldDst {
		most = 2 // a server's IPv4 and IPv6 addresses
	}
	if values := t.frequent(most, max(strays+1, 10)); len(values) > 0 && t.sum(values) >= least {
		return oneOf(f, values...)
	}
	if f != fieldLength && f != fieldTTL {
		return nil
	}
	// Leave out strays at the ends, but not the thin tail of the flood itself.
	values := t.seen
	const gap = 16
	for i := len(values) - 1; i > 0 && t.sum(t.seen[i:]) <= strays/2; i-- {
		if values[i]-values[i-1] > gap {
			values = values[:i]
		}
	}
	low := values[0]
	for i := 1; i < len(values) && t.sum(values[:i]) <= strays/2; i++ {
		if values[i]-values[i-1] > gap {
			low = values[i]
		}
	}
	return &condition{field: f, spans: []span{{low, values[len(values)-1]}}}
}

// commonBytes returns the pattern of up to eight bytes that is least likely in
// normal traffic, or an earlier one that is nearly as good. It returns nil if the
// packets have no byte in common.
func (s *search) commonBytes(h *histogram, least int) *condition {
	const size = 8
	all := pattern{0, make([]byte, patternBytes), make([]byte, patternBytes)}
	for i := range h.bytes {
		for _, v := range h.bytes[i].frequent(1, least) {
			all.value[i], all.mask[i] = byte(v), 0xff
		}
	}
	var best *condition
	bestScore := 0.0
	for start := range patternBytes {
		end := min(start+size, patternBytes)
		for end > start && all.mask[end-1] == 0 {
			end--
		}
		if all.mask[start] == 0 {
			continue
		}
		t := pattern{start, all.value[start:end], all.mask[start:end]}
		if score := -math.Log(s.patternChance(t, true)); score > 1.5*bestScore {
			best, bestScore = &condition{field: fieldBytes, patterns: []pattern{t}}, score
		}
	}
	return best
}

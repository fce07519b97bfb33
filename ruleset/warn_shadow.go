package ruleset

import (
	"fmt"
	"slices"
	"strings"

	"classifier/internal/app"
	"classifier/wire"
)

// findShadowedRules reports rules that no packet reaches, and those that only the
// first packet of a flow reaches although they act on all of it.
func (w *warner) findShadowedRules() {
	w.effort = warnEffort
	// A rule that is not plain matches only a part of its region, so it can be known
	// to shadow only rules that ask the same beyond their regions.
	alike := map[string][]int{}
	for i := range w.Rules[:len(w.Rules)-1] {
		rule := &w.Rules[i]
		if w.report.Full() {
			return
		}
		if w.effort < 0 {
			w.report.Addf(rule.at, "the rules overlap too much to check them all: from here on, shadowed rules are not reported")
			return
		}
		if w.warned[i] {
			continue
		}
		beyond := rule.beyondRegion()
		earlier := [2][]int{alike[""]}
		if beyond != "" {
			earlier[1] = alike[beyond]
		}
		alike[beyond] = append(alike[beyond], i)

		r := w.occurring(&rule.match)
		if by := w.shadowers(i, &r, earlier); by != nil {
			w.warn(i, "is shadowed: %s every datagram that it matches; move it up, or remove it", w.takers(by))
		} else if key := rule.wholeFlowKey(); key != "" && !r.tests(dimState) && rule.matchesUDP() {
			r[dimState], r[dimProtocol] = established, protocolsOf[udpOnly]
			if by := w.shadowers(i, &r, earlier); by != nil && key == "police" {
				w.warn(i, "applies its police to only the first packet of each flow: %s the rest; move it up, or to limit "+
					"only what has had no answer, use `state: confirmed` above and `state: unconfirmed` here", w.takers(by))
			} else if by != nil {
				w.warn(i, "applies its %s to only the first packet of each flow: %s the rest; "+
					"move it up, or add `state: new` if that is meant", key, w.takers(by))
			}
		}
	}
}

// beyondRegion returns as text what a rule asks that its region does not show.
func (r *Rule) beyondRegion() string {
	text := r.UnlessText()
	for _, t := range r.match.text {
		if !t.field.isDimension() {
			text += "\t" + t.field.key + "\t" + string(t.values)
		}
	}
	return text
}

// wholeFlowKey names what a rule does that is usually meant for all of a flow.
func (r *Rule) wholeFlowKey() string {
	switch {
	case r.Action < Pass:
		return ""
	case r.Action != Pass:
		return r.Action.String()
	case r.Police != nil:
		return "police"
	case r.Mark:
		return "dscp"
	case r.Mirror != "":
		return "mirror"
	}
	return ""
}

// takers names rules as the subject of "take".
func (w *warner) takers(rules []int) string {
	var titles []string
	for _, i := range rules[:min(len(rules), 3)] {
		titles = append(titles, fmt.Sprintf("%s (line %d)", w.Rules[i].title(), w.Rules[i].at.Line))
	}
	if len(rules) == 1 {
		return titles[0] + " takes"
	}
	if len(rules) > len(titles) {
		titles = append(titles, "others")
	}
	return strings.Join(titles, " and ") + " together take"
}

// shadowers returns some of the earlier rules that together hold all of r, or nil.
func (w *warner) shadowers(index int, r *region, earlier [2][]int) []int {
	// Nearly every live rule shows itself at one of its corners. A packet made for a
	// corner has no payload, so it misses a rule that is not plain and goes further.
	for _, high := range []bool{false, true} {
		if f := r.corner(high); len(earlier[1]) == 0 && w.match(&f) >= index {
			return nil
		}
	}
	var overlapping []int
	for _, rules := range earlier {
		for _, j := range rules {
			other := &w.Rules[j].match.region
			if !w.overlap(r, other) {
				continue
			}
			if w.contains(other, r) {
				return []int{j}
			}
			overlapping = append(overlapping, j)
		}
	}
	slices.Sort(overlapping)
	used := map[int]bool{}
	// One hard rule must not use up the effort of all the others.
	if !w.covered(*r, overlapping, used, max(w.effort-warnEffort/100, 0)) {
		return nil
	}
	return slices.DeleteFunc(overlapping, func(j int) bool { return !used[j] })
}

// match is Match, charged at what it costs among rules that no hash can part.
func (w *warner) match(f *Facts) int {
	i := w.Match(f)
	w.effort -= 16 + min(i, len(w.Rules))/128
	return i
}

func (w *warner) overlap(a, b *region) bool {
	for d := range a {
		if w.effort -= min(len(a[d]), len(b[d])); !a[d].overlaps(b[d]) {
			return false
		}
	}
	return true
}

func (w *warner) contains(outer, inner *region) bool {
	for d := range inner {
		if w.effort -= len(inner[d]); !inner[d].within(outer[d]) {
			return false
		}
	}
	return true
}

// covered takes the first rule that overlaps r out of it, and asks the same of
// each piece that is left. It gives up, with false, when the effort falls to floor.
func (w *warner) covered(r region, rules []int, used map[int]bool, floor int) bool {
	if r.empty() {
		return true
	}
	for n, j := range rules {
		other := &w.Rules[j].match.region
		if w.effort < floor {
			return false
		}
		if !w.overlap(&r, other) {
			continue
		}
		used[j] = true
		for d := range r {
			w.effort -= 4 * (len(r[d]) + len(other[d]))
			piece := r
			r[d], piece[d] = r[d].split(other[d])
			if !w.covered(piece, rules[n+1:], used, floor) {
				return false
			}
		}
		return true
	}
	return false
}

// corner returns the packet with the lowest or the highest value in every
// dimension of a region that is not empty. Warnings only try it on the rules, so a
// dimension that is missing here makes them slower but not wrong.
func (r *region) corner(high bool) Facts {
	v6 := high && r.hasFamily(true) || !r.hasFamily(false)
	var p [dimensions]point
	for d, s := range r {
		if dimension(d) <= dimDst {
			s = s.family(v6)
		}
		if p[d] = s[0].first; high {
			p[d] = s[len(s)-1].last
		}
	}
	f := Facts{
		Src: [2]uint64{p[dimSrc].high, p[dimSrc].low}, Dst: [2]uint64{p[dimDst].high, p[dimDst].low}, V6: v6,
		HasPorts: true, SrcPort: uint16(p[dimSrcPort].low), DstPort: uint16(p[dimDstPort].low),
		Tagged: p[dimVLAN].low != noVLAN, VLAN: uint16(p[dimVLAN].low % noVLAN),
		From: Zone(p[dimZone].low), Class: wire.Class(p[dimClass].low),
		Detail: uint16(p[dimDetail].low), UMTPGroup: uint32(p[dimGroup].low),
		OptionStatus: wire.OptionStatus(p[dimOptionStatus].low),
		NotUDP:       !r[dimProtocol].hasNumber(protocolUDP), Protocol: uint8(p[dimProtocol].low),
		App: app.ID(p[dimApp].low), Message: app.Message(p[dimMessage].low),
		Length: uint16(p[dimLength].low), TTL: uint8(p[dimTTL].low), DSCP: uint8(p[dimDSCP].low),
	}
	f.setState(p[dimState].low)
	if r.tests(dimApp) && p[dimApp].low >= signatureApps {
		f.Class = wire.Class(p[dimApp].low)
	} else if r.tests(dimApp) {
		f.Class = wire.Class(r[dimClass][0].first.low)
	}
	if f.Class == wire.ClassMagic {
		f.Detail = uint16(p[dimMagicType].low)
	}
	if kind := p[dimOptionKind].low; kind != noKind && f.OptionStatus == wire.OptionsOK {
		f.OptionKinds[kind/64] = 1 << (kind % 64)
	}
	return f
}

func (f *Facts) setState(state uint64) {
	f.Established, f.Confirmed = state != stateNew, state == stateConfirmed
}

package ruleset

import (
	"fmt"
	"slices"
	"strings"

	"classifier/internal/yamldoc"
	"classifier/wire"
)

// warnEffort bounds each search for warnings, in comparisons of spans. It is
// not a time, so that every machine gives the same warnings.
const warnEffort = 60_000_000

// Warnings finds what is valid but probably not meant. It works them out on
// each call, with bounded effort, and says so if that ran out.
func (s *Set) Warnings() Problems {
	w := warner{Set: s, report: yamldoc.Report{File: s.file}}
	for _, p := range s.doubts.Problems() {
		w.report.Addf(yamldoc.Position{Line: p.Line, Column: p.Column}, "%s", p.Message)
	}
	var classes []span
	bindsUMTP := slices.Contains(s.Bindings[:], wire.ClassUMTP)
	for i, name := range s.classNames {
		if class := wire.Class(i); name != "" && beforeRules[class] == "" && (class != wire.ClassUMTP || bindsUMTP) {
			classes = append(classes, only(class)...)
		}
	}
	w.classes = normalize(classes)
	w.findDeadRules()
	w.findMagicPenalties()
	return w.report.Problems()
}

type warner struct {
	*Set
	report  yamldoc.Report
	classes spans // those that can reach the rules
	effort  int
}

// The values of Facts.Detail that occur, for the classes that have few.
var details = map[wire.Class]spans{
	wire.ClassSPUD: {numbers(0, 15)},
	wire.ClassPLUS: {numbers(0, uint64(wire.PLUSResponder))},
	wire.ClassUMTP: {numbers(uint64(wire.UMTPData), uint64(wire.UMTPLeaveRTPGroup))},
}

// occurring returns the part of a rule's region that datagrams on a wire can be in.
func (w *warner) occurring(rule *Rule) region {
	r := rule.region
	r.narrow(dimClass, w.classes)
	r.narrow(dimSrcPort, spans{numbers(0, noPort-1)})
	r.narrow(dimDstPort, spans{numbers(0, noPort-1)})
	r.narrow(dimOptionKind, spans{numbers(2, noKind)})
	if c := r[dimClass]; len(c) == 1 && c[0].first == c[0].last && details[wire.Class(c[0].first.low)] != nil {
		r.narrow(dimDetail, details[wire.Class(c[0].first.low)])
	}
	return r
}

func (w *warner) findDeadRules() {
	w.effort = warnEffort
	for i := range w.Rules[:len(w.Rules)-1] {
		rule := &w.Rules[i]
		r := w.occurring(rule)
		if r.empty() {
			w.report.Addf(rule.at, "%s can never match: %s", rule.title(), whyEmpty(&rule.region, &r))
			continue
		}
		if w.report.Full() {
			return
		}
		if w.effort < 0 {
			w.report.Addf(rule.at, "the rules overlap too much to check them all: from here on, shadowed rules are not reported")
			return
		}
		if by := w.shadowers(i, &r); by != nil {
			w.report.Addf(rule.at, "%s is shadowed: %s every datagram that it matches; move it up, or remove it", rule.title(), w.takers(by))
		} else if key := rule.wholeFlowKey(); key != "" && !r.tests(dimState) {
			r[dimState] = only(1)
			if by := w.shadowers(i, &r); by != nil {
				w.report.Addf(rule.at, "%s applies its %s to only the first packet of each flow: %s the rest; "+
					"move it up, or add `state: new` if that is meant", rule.title(), key, w.takers(by))
			}
		}
	}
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

func whyEmpty(written, occurring *region) string {
	switch {
	case len(written[dimClass]) == 0:
		return "its fields belong to different classes, and a datagram has one"
	case len(written[dimOptionStatus]) == 0:
		return "option_kind holds only where option_status is ok"
	case len(occurring[dimClass]) == 0:
		return "no port is bound to umtp; add `bindings: [{port: PORT, class: umtp}]`"
	case len(occurring[dimOptionKind]) == 0:
		return "option kinds 0 and 1 (EOL and NOP) are padding, and are not matched"
	}
	return "src and dst are of different address families"
}

// shadowers returns earlier rules that together hold all of r, or nil.
func (w *warner) shadowers(index int, r *region) []int {
	// Nearly every live rule shows itself at one of its corners.
	for _, high := range []bool{false, true} {
		if f := r.corner(high); w.match(&f) == index {
			return nil
		}
	}
	var overlapping []int
	for j := range w.Rules[:index] {
		other := &w.Rules[j].region
		if !w.overlap(r, other) {
			continue
		}
		if w.contains(other, r) {
			return []int{j}
		}
		overlapping = append(overlapping, j)
	}
	used := map[int]bool{}
	// One hard rule must not use up the effort of all the others.
	if !w.covered(*r, overlapping, used, max(w.effort-warnEffort/100, 0)) {
		return nil
	}
	return slices.DeleteFunc(overlapping, func(j int) bool { return !used[j] })
}

// match is Match, charged at what it costs in a ruleset that no tree can index.
func (w *warner) match(f *Facts) int {
	i := w.Match(f)
	w.effort -= 16 + i/128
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
		other := &w.Rules[j].region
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

// corner returns the datagram with the lowest or the highest value in every
// dimension of a region that is not empty.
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
		From: Zone(p[dimZone].low), Established: p[dimState].low == 1, Class: wire.Class(p[dimClass].low),
		Detail: uint16(p[dimDetail].low), UMTPGroup: uint32(p[dimGroup].low),
		OptionStatus: wire.OptionStatus(p[dimOptionStatus].low),
	}
	if kind := p[dimOptionKind].low; kind != noKind && f.OptionStatus == wire.OptionsOK {
		f.OptionKinds[kind/64] = 1 << (kind % 64)
	}
	return f
}

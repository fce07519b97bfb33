package ruleset

import (
	"fmt"
	"slices"

	"classifier/internal/app"
	"classifier/internal/yamldoc"
	"classifier/wire"
)

// warnEffort bounds each search for warnings, in comparisons of spans. It is
// not a time, so that every machine gives the same warnings.
const warnEffort = 60_000_000

// Warnings finds what is valid but probably not meant. It works them out on
// each call, with bounded effort, and says so if that ran out.
func (s *Set) Warnings() Problems {
	w := warner{Set: s, report: yamldoc.Report{File: s.file}, warned: make([]bool, len(s.Rules))}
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
	w.findLooseVLANs()
	w.findImpossibleRules()
	w.findShadowedRules()
	w.findSparedRules()
	w.findQUICByClass()
	w.findBadBans()
	w.findMagicPenalties()
	return w.report.Problems()
}

type warner struct {
	*Set
	report  yamldoc.Report
	classes spans // those that can reach the rules
	effort  int
	// warned marks the rules that packets do not reach as their author meant. One
	// such warning for a rule is enough.
	warned []bool
}

// warn adds a warning whose subject is a rule.
func (w *warner) warn(rule int, format string, args ...any) {
	w.warned[rule] = true
	w.report.Addf(w.Rules[rule].at, "%s %s", w.Rules[rule].title(), fmt.Sprintf(format, args...))
}

// The values of Facts.Detail that occur, for the classes that have few.
var details = map[wire.Class]spans{
	wire.ClassSPUD: {numbers(0, 15)},
	wire.ClassPLUS: {numbers(0, uint64(wire.PLUSResponder))},
	wire.ClassUMTP: {numbers(uint64(wire.UMTPData), uint64(wire.UMTPLeaveRTPGroup))},
}

var (
	wholePorts  = spans{numbers(0, noPort-1)}
	realOptions = spans{numbers(2, noKind)}
)

// occurring returns the part of a match's region that packets on a wire can be in.
func (w *warner) occurring(m *match) region {
	r := m.region
	r.narrow(dimClass, w.classes)
	if r[dimProtocol].within(protocolsOf[udpAndTCP]) {
		r.narrow(dimSrcPort, wholePorts)
		r.narrow(dimDstPort, wholePorts)
	}
	r.narrow(dimOptionKind, realOptions)
	if c := r[dimClass]; len(c) == 1 && c[0].first == c[0].last && details[wire.Class(c[0].first.low)] != nil {
		r.narrow(dimDetail, details[wire.Class(c[0].first.low)])
	}
	return r
}

// findImpossibleRules reports fields that cannot hold together.
func (w *warner) findImpossibleRules() {
	for i := range w.Rules[:len(w.Rules)-1] {
		rule := &w.Rules[i]
		if why := w.whyImpossible(&rule.match); why != "" {
			w.warn(i, "can never match: %s", why)
			continue
		}
		if rule.unless == nil {
			continue
		}
		r := w.occurring(&rule.match)
		switch why := w.whyImpossible(rule.unless); {
		case why != "":
			w.report.Addf(rule.at, "%s has an unless that can never hold: %s", rule.title(), why)
		case !w.overlap(&r, &rule.unless.region):
			w.report.Addf(rule.at, "%s has an unless that changes nothing: it holds for no packet that the match does", rule.title())
		case w.contains(&rule.unless.region, &r) && rule.unless.contentsAreIn(&rule.match):
			w.warn(i, "can never match: its unless holds for every packet that its match does")
		}
	}
}

// contentsAreIn reports whether another match has all the contents that m has.
func (m *match) contentsAreIn(other *match) bool {
	return !slices.ContainsFunc(m.text, func(t fieldText) bool { return !t.field.isDimension() && other.text.of(t.field) != t.values })
}

// whyImpossible says why no packet can meet a match, or returns "".
func (w *warner) whyImpossible(m *match) string {
	r := w.occurring(m)
	switch {
	case len(r[dimProtocol]) == 0:
		return "other protocols than UDP have only from, vlan, the addresses, their sets, ttl and dscp, and TCP has its ports too"
	case len(m.region[dimClass]) == 0:
		return "its fields belong to different classes, and a datagram has one"
	case len(r[dimOptionStatus]) == 0:
		return "option_kind holds only where option_status is ok"
	case len(r[dimClass]) == 0:
		return "no port is bound to umtp; add `bindings: [{port: PORT, class: umtp}]`"
	case len(r[dimOptionKind]) == 0:
		return "option kinds 0 and 1 (EOL and NOP) are padding, and are not matched"
	case r.empty():
		return "src and dst are of different address families"
	case !r.tests(dimApp) && !r.tests(dimMessage):
		return ""
	}
	why := "no packet of its class has its app"
	for n := range r[dimApp].each {
		id := app.ID(n)
		if n >= signatureApps {
			id = app.Signature
		} else if n >= app.Count {
			continue
		}
		if !canHaveApp(r[dimClass], n) {
			continue
		}
		if !r.tests(dimMessage) || id != app.Signature && id.HasMessages() {
			return ""
		}
		why = "its app does not tell requests from responses, so remove message"
	}
	return why
}

// canHaveApp reports whether a packet of one of the classes can have a value of dimApp.
func canHaveApp(classes spans, value uint64) bool {
	if value >= signatureApps {
		return classes.hasNumber(value - signatureApps)
	}
	// These two are narrower names for some of the class dns.
	if id := app.ID(value); id == app.MDNS || id == app.LLMNR {
		value = uint64(app.DNS)
	}
	for class := range classes.each {
		if class == uint64(wire.ClassUDP) || app.OfClass(wire.Class(class)) == app.ID(value) {
			return true
		}
	}
	return false
}

package ruleset

import (
	"slices"

	"classifier/internal/app"
	"classifier/wire"
)

// findLooseVLANs reports the first rule that tells VLANs apart while flows do not.
func (w *warner) findLooseVLANs() {
	if w.StrictFlows || !w.UsesVLAN {
		return
	}
	rule := &w.Rules[slices.IndexFunc(w.Rules, func(r Rule) bool { return r.has(dimVLAN) })]
	w.report.Addf(rule.at, "%s matches on vlan, but a flow that begins on one VLAN is established on all of them: "+
		"add `strict_flows: true`", rule.title())
}

// findSparedRules reports a drop or a policer that a one-way flood gets past,
// because its second packet is established and an earlier rule passes that.
func (w *warner) findSparedRules() {
	w.effort = warnEffort
	var passers []int
	for i := range w.Rules[:len(w.Rules)-1] {
		rule := &w.Rules[i]
		if w.effort < 0 || w.report.Full() {
			return
		}
		if rule.Action >= Pass && rule.Police == nil && slices.Equal(rule.match.region[dimState], established) {
			passers = append(passers, i)
		}
		if len(passers) == 0 || w.warned[i] || !rule.stopsFloods() {
			continue
		}
		r := w.occurring(&rule.match)
		r[dimState] = only(stateUnanswered)
		at := slices.IndexFunc(passers, func(j int) bool { return w.overlap(&r, &w.Rules[j].match.region) })
		if at < 0 {
			continue
		}
		passer := &w.Rules[passers[at]]
		const cause = "%s (line %d) passes `state: established` first, which holds from a flow's second packet even if nothing answers"
		if rule.Action < Pass {
			w.warn(i, "does not stop a flood that has begun: "+cause+"; move this rule above it, or use `state: confirmed` there",
				passer.title(), passer.at.Line)
		} else {
			w.warn(i, "does not limit a one-way flood: "+cause+"; use `state: confirmed` there, and `state: unconfirmed` here in place of `new`",
				passer.title(), passer.at.Line)
		}
	}
}

// stopsFloods reports whether a rule looks like one that should stop or limit
// packets that nothing answers.
func (r *Rule) stopsFloods() bool {
	states := r.match.region[dimState]
	switch {
	case !r.matchesUDP(), r.Action < Pass && r.uses((*field).readsHello): // a name is dropped before it has a flow
		return false
	case r.Action < Pass:
		// One that names nothing but a zone only stands in for the default.
		return states.hasNumber(stateUnanswered) && r.uses(func(f *field) bool { return f.key != "from" && f.key != "protocol" })
	case r.Police == nil:
		return false
	}
	// A limit on the new flows of inside hosts may mean just that.
	return states.hasNumber(stateUnanswered) || states.hasNumber(stateNew) && r.match.region[dimZone].hasNumber(uint64(Outside))
}

// findQUICByClass reports a rule that lets a QUIC connection begin, where the same
// connection is dropped once it has lost its flow.
func (w *warner) findQUICByClass() {
	for i := range w.Rules {
		rule := &w.Rules[i]
		r := rule.match.region
		if w.warned[i] || rule.Action < Pass || !r[dimState].hasNumber(stateNew) ||
			!r[dimClass].hasNumber(uint64(wire.ClassQUIC)) || r[dimClass].hasNumber(uint64(wire.ClassUDP)) {
			continue
		}
		// Only on port 443 is a short header without a flow known as QUIC.
		r.narrow(dimDstPort, only(443))
		r[dimState], r[dimClass], r[dimApp] = only(stateNew), only(wire.ClassQUIC), only(app.QUIC)
		for _, high := range []bool{false, true} {
			if r.empty() {
				break
			}
			f := r.corner(high)
			if w.Match(&f) != i {
				continue
			}
			if f.Class = wire.ClassUDP; w.Rules[w.Match(&f)].Action < Pass {
				w.report.Addf(rule.at, "%s is the only way through for this QUIC traffic, and `class: quic` needs a handshake: "+
					"a connection is dropped for good once a NAT changes its port or its flow times out; use `app: quic`", rule.title())
				break
			}
		}
	}
}

// findBadBans reports a ban that has no effect, or that a forger could aim at anyone.
func (w *warner) findBadBans() {
	used, excepted := make([]bool, len(w.Sets)), make([]bool, len(w.Sets))
	for i := range w.Rules {
		rule := &w.Rules[i]
		for _, m := range []*match{&rule.match, rule.unless} {
			for _, set := range m.sets() {
				used[set.index] = true
				excepted[set.index] = excepted[set.index] || rule.unless != nil
			}
		}
	}
	for i := range w.Rules {
		rule := &w.Rules[i]
		if rule.Police == nil || rule.Police.BanSet < 0 {
			continue
		}
		set, r := rule.Police.BanSet, &rule.match.region
		switch {
		case !used[set]:
			w.report.Addf(rule.at, "%s bans to the set %s, which no rule uses: add `{match: {src_set: %[2]s}, action: drop}` above it",
				rule.title(), w.Sets[set].Name)
		case !excepted[set] && rule.unless == nil && r[dimZone].hasNumber(uint64(Outside)) && !r[dimState].within(only(stateConfirmed)):
			w.report.Addf(rule.at, "%s bans for packets that nothing has answered, so a forger can get any address banned: "+
				"add `state: confirmed`, or spare the addresses that you depend on with `unless: {src_set: friends}`", rule.title())
		}
	}
}

// sets returns the sets that a match tests. A nil match has none.
func (m *match) sets() (sets []setUse) {
	if m != nil {
		for _, c := range m.contents {
			sets = append(sets, c.sets...)
		}
	}
	return sets
}

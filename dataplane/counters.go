package dataplane

import (
	"slices"

	"classifier/internal/app"
	"classifier/internal/nowait"
	"classifier/internal/report"
	"classifier/ruleset"
	"classifier/wire"
)

// Counters are plain integers that only their engine writes. To read them, have
// the engine's own goroutine copy them into a Snapshot.

// tally is one engine's counts under one policy, whose numbers it uses.
type tally struct {
	classes [2][256]uint64 // by Fate
	apps    [2][app.Signature + 1]uint64
	rules   []Traffic
	policed []uint64 // by rule
}

func (p *Policy) newTally() *tally {
	// The spare room keeps this engine's prefetches out of the next one's counts.
	const spare = 128
	n := len(p.steps) + len(settingNames)
	t := &tally{rules: make([]Traffic, n, n+spare)}
	nowait.Prefault(t.rules)
	if p.polices {
		t.policed = make([]uint64, n, n+2*spare)
		nowait.Prefault(t.policed)
	}
	return t
}

func (t *tally) add(f *Frame) {
	t.classes[f.Fate&1][f.Class]++
	hits := &t.rules[f.Rule]
	hits.Packets++
	hits.Bytes += uint64(f.Length)
}

func (t *tally) addDatagram(f *Frame) {
	t.apps[f.Fate&1][f.app&app.Signature]++
	t.add(f)
}

// addDatagrams counts several with one verdict.
func (t *tally) addDatagrams(v *Verdict, packets, bytes uint64) {
	t.apps[v.Fate&1][v.app&app.Signature] += packets
	t.classes[v.Fate&1][v.Class] += packets
	hits := &t.rules[v.Rule]
	hits.Packets, hits.Bytes = hits.Packets+packets, hits.Bytes+bytes
}

// totals is one engine's counts that no policy numbers.
type totals struct {
	drops                 [reasonCount]uint64
	badChecksums          [2]uint64
	generated, suppressed [madeKinds]uint64
	ended                 [report.FlowEnds]uint64
	created, untracked    uint64
	logsLost              uint64
	hellos                [len(helloOutcomes)]uint64
}

func (e *Engine) count(f *Frame) {
	if f.isDatagram() {
		e.tally.addDatagram(f)
	} else {
		e.tally.add(f)
	}
	if e.totals.drops[f.Reason]++; f.Reason == DropPoliced && int(f.Rule) < len(e.tally.policed) {
		e.tally.policed[f.Rule]++
	}
}

// CountDrop counts a frame that the caller dropped for a reason of its own.
func (e *Engine) CountDrop(reason Reason) { e.totals.drops[reason]++ }

// CountMirror counts a copy for Verdict.Mirror that the caller made, or could not.
func (e *Engine) CountMirror(made bool) {
	if made {
		e.totals.generated[madeMirror]++
	} else {
		e.totals.suppressed[madeMirror]++
	}
}

// Snapshot is a copy of an engine's counts.
type Snapshot struct {
	tally  *tally
	totals totals
	Flows  uint64
}

// NewSnapshot makes room for the counts of an engine that uses p.
func (p *Policy) NewSnapshot() *Snapshot { return &Snapshot{tally: p.newTally()} }

// Snapshot copies the counts, without allocating.
func (e *Engine) Snapshot(s *Snapshot) {
	s.tally.classes, s.totals, s.Flows = e.tally.classes, e.totals, uint64(e.table.Len())
	s.tally.apps = e.tally.apps
	copy(s.tally.rules, e.tally.rules)
	copy(s.tally.policed, e.tally.policed)
}

// Counters returns the counts of an engine that works alone.
func (e *Engine) Counters() Counters {
	s := e.policy.NewSnapshot()
	e.Snapshot(s)
	return e.policy.Counters([]*Snapshot{s})
}

// carried is what earlier policies counted, for classes and rules that p has too.
type carried struct {
	classes map[string][2]uint64
	apps    [app.Count][2]uint64
	rules   []RuleCount
}

// Absorb carries over the counts of the policy that p has replaced. No engine
// may still use that one.
func (p *Policy) Absorb(old *Policy) {
	classes, rules := old.sum(old.tallies)
	p.carried.classes = map[string][2]uint64{}
	for _, c := range classes {
		p.carried.classes[c.Class] = [2]uint64{c.Passed, c.Dropped}
	}
	p.carried.apps = old.sumBuiltinApps(old.tallies)
	byFingerprint := make(map[uint64]RuleCount, len(old.steps))
	for i, s := range old.steps {
		byFingerprint[s.Fingerprint] = rules[i]
	}
	p.carried.rules = make([]RuleCount, 0, len(p.steps)+len(settingNames))
	for _, s := range p.steps {
		p.carried.rules = append(p.carried.rules, byFingerprint[s.Fingerprint])
	}
	p.carried.rules = append(p.carried.rules, rules[len(old.steps):]...)
}

func (p *Policy) sum(tallies []*tally) (classes []ClassCount, rules []RuleCount) {
	for _, class := range p.classes() {
		name := p.classNames[class]
		c := ClassCount{Class: name, Passed: p.carried.classes[name][Passed], Dropped: p.carried.classes[name][Dropped]}
		for _, t := range tallies {
			c.Passed += t.classes[Passed][class]
			c.Dropped += t.classes[Dropped][class]
		}
		classes = append(classes, c)
	}
	rules = make([]RuleCount, len(p.steps)+len(settingNames))
	for i := range rules {
		r := &rules[i]
		if r.Name, r.Action = p.RuleName(uint16(i)), p.action(i).String(); p.carried.rules != nil {
			r.Traffic, r.Policed = p.carried.rules[i].Traffic, p.carried.rules[i].Policed
		}
		for _, t := range tallies {
			r.Packets += t.rules[i].Packets
			if r.Bytes += t.rules[i].Bytes; t.policed != nil {
				r.Policed += t.policed[i]
			}
		}
	}
	return classes, rules
}

func (p *Policy) sumBuiltinApps(tallies []*tally) [app.Count][2]uint64 {
	sums := p.carried.apps
	for _, t := range tallies {
		for id := range sums {
			sums[id][Passed] += t.apps[Passed][id]
			sums[id][Dropped] += t.apps[Dropped][id]
		}
	}
	return sums
}

// sumApps takes the signatures' counts from their classes'. A signature may have the name of an app.
func (p *Policy) sumApps(tallies []*tally, classes []ClassCount) (apps []report.AppCount) {
	for id, sum := range p.sumBuiltinApps(tallies) {
		apps = append(apps, report.AppCount{App: app.ID(id).String(), Passed: sum[Passed], Dropped: sum[Dropped]})
	}
	for _, c := range classes[len(wire.ClassNames()):] {
		if i := slices.Index(app.Names(), c.Class); i >= 0 {
			apps[i].Passed, apps[i].Dropped = apps[i].Passed+c.Passed, apps[i].Dropped+c.Dropped
		} else {
			apps = append(apps, report.AppCount{App: c.Class, Passed: c.Passed, Dropped: c.Dropped})
		}
	}
	return apps
}

func (p *Policy) action(rule int) ruleset.Action {
	switch setting := rule - len(p.steps); {
	case setting < 0:
		return p.steps[rule].Action
	case setting == ruleNonUDP:
		return p.rules.NonUDP
	case setting == ruleFragments && p.rules.Fragments == ruleset.FragmentsPass:
		return ruleset.Pass
	}
	return ruleset.Drop
}

// Counters adds up snapshots that were taken under p.
func (p *Policy) Counters(snapshots []*Snapshot) Counters {
	c := Counters{
		Drops: map[string]uint64{}, BadChecksums: map[string]uint64{}, FlowsEnded: map[string]uint64{},
		Generated: map[string]uint64{}, Suppressed: map[string]uint64{}, Hellos: map[string]uint64{},
	}
	var tallies []*tally
	for _, s := range snapshots {
		tallies = append(tallies, s.tally)
		t := &s.totals
		for reason := NotDropped + 1; reason < reasonCount; reason++ {
			c.Drops[reason.String()] += t.drops[reason]
		}
		addNamed(c.BadChecksums, checksumLayers[:], t.badChecksums[:])
		addNamed(c.Generated, madeNames[:], t.generated[:])
		addNamed(c.Suppressed, madeNames[:], t.suppressed[:])
		for why, n := range t.ended {
			c.FlowsEnded[FlowEnd(why).String()] += n
		}
		addNamed(c.Hellos, helloOutcomes[:], t.hellos[:])
		c.Flows += s.Flows
		c.FlowsCreated += t.created
		c.Untracked += t.untracked
		c.LogsLost += t.logsLost
	}
	c.Classes, c.Rules = p.sum(tallies)
	c.Apps = p.sumApps(tallies, c.Classes)
	return c
}

var checksumLayers = [2]string{"ip", "udp"}

func addNamed(sums map[string]uint64, names []string, counts []uint64) {
	for i, name := range names {
		sums[name] += counts[i]
	}
}

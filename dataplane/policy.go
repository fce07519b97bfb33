package dataplane

import (
	"hash/fnv"
	"slices"
	"time"

	"classifier/ruleset"
	"classifier/wire"
)

// Verdicts that no rule gives are counted under these names, after the rules.
const (
	ruleNonUDP = iota
	ruleMalformed
	ruleFragments
	ruleChecksums
)

var settingNames = [...]string{"non_udp", "malformed", "fragments", "checksums"}

// maxFormerNames bounds the names kept for flows that outlive their rule.
const maxFormerNames = 4096

// Policy is a ruleset bound to ports, with its counters. Engines share it, and
// each writes only its own counters and the allowances of shared policers.
type Policy struct {
	rules *ruleset.Set
	ports []Port
	// byPort is ports again, in a form that needs no bounds check.
	byPort [256]struct{ zone, peer uint8 }
	steps  []step
	screen *wire.Screen

	// refusals gives, by zone and class, the rule that does nothing but drop
	// every new flow's packet, else ruleset.Undecided.
	refusals    [2][256]uint16
	lifetimes   [2]uint32 // milliseconds, by flow.Confirmed
	closing     uint32
	hasBindings bool
	needsExtras bool
	declaration fixedDeclaration
	generated   rate

	classNames  [256]string
	classLabels [256]uint32
	names       map[uint32]string // of rules and classes, by label
	former      []uint32          // labels that are only in names, oldest first

	tallies []*tally
	carried carried
}

// step is a rule as the engine acts on it.
type step struct {
	*ruleset.Rule
	label      uint32
	bare       bool // it passes or drops, and no more
	to, mirror uint8
	hopPorts   map[string]uint8
	policer    *policer
	notice     pairs
}

// label stands for a name in flows, which outlive rulesets and processes.
func label(name string) uint32 {
	h := fnv.New32a()
	h.Write([]byte(name))
	return h.Sum32()
}

// lifetime rounds up and adds a tick, so that no flow dies early.
func lifetime(d time.Duration) uint32 { return uint32((d+time.Millisecond-1)/time.Millisecond) + 1 }

// NewPolicy binds a ruleset to ports, for a number of engines.
func NewPolicy(rules *ruleset.Set, ports []Port, lcores int) (*Policy, error) {
	if err := CheckPorts(rules, ports); err != nil {
		return nil, err
	}
	p := &Policy{
		rules: rules, ports: ports, screen: newScreen(rules),
		lifetimes:   [2]uint32{lifetime(rules.Timeouts.Unconfirmed), lifetime(rules.Timeouts.Confirmed)},
		closing:     lifetime(rules.Timeouts.Closing),
		hasBindings: slices.ContainsFunc(rules.Bindings[:], func(c wire.Class) bool { return c != wire.ClassUDP }),
		needsExtras: rules.ResetHints || rules.SPUD.ECN,
		declaration: newDeclaration(rules),
		generated:   newRate(rules.Generated.PacketsPerSecond, generatedBurst),
		names:       make(map[uint32]string, len(rules.Rules)),
		steps:       make([]step, len(rules.Rules)),
	}
	indexes := map[string]uint8{"": NoPort}
	for i, port := range ports {
		indexes[port.Name] = uint8(i)
		p.byPort[i].zone, p.byPort[i].peer = uint8(port.Zone), port.Peer
	}
	for i := range rules.Rules {
		p.steps[i] = p.newStep(&rules.Rules[i], indexes, lcores)
	}
	for _, class := range p.classes() {
		p.classNames[class] = rules.ClassName(class)
		p.classLabels[class] = p.name(p.classNames[class])
	}
	for zone := range p.refusals {
		for class, rule := range rules.Quick[zone][0] {
			if rule != ruleset.Undecided && (!p.steps[rule].bare || p.steps[rule].Action != ruleset.Drop) {
				rule = ruleset.Undecided
			}
			p.refusals[zone][class] = rule
		}
	}
	for range lcores {
		p.tallies = append(p.tallies, p.newTally())
	}
	return p, nil
}

// CheckPorts reports whether every port that a ruleset names can send.
func CheckPorts(rules *ruleset.Set, ports []Port) error {
	var all, monitors []string
	for _, port := range ports {
		if all = append(all, port.Name); port.Peer == NoPort {
			monitors = append(monitors, port.Name)
		}
	}
	if err := rules.CheckPorts(all); err != nil {
		return err
	}
	return rules.CheckMonitors(monitors)
}

func (p *Policy) newStep(rule *ruleset.Rule, ports map[string]uint8, lcores int) step {
	s := step{Rule: rule, label: p.name(rule.Name), to: ports[rule.To], mirror: ports[rule.Mirror], hopPorts: ports}
	s.bare = (rule.Action == ruleset.Pass || rule.Action == ruleset.Drop) &&
		rule.Police == nil && rule.Mirror == "" && !rule.Mark && rule.LogEvery == 0
	if rule.Police != nil {
		s.policer = newPolicer(rule.Police, lcores)
	}
	if rule.Action == ruleset.Reject {
		s.notice = prohibition(rule.Notice)
	}
	p.needsExtras = p.needsExtras || rule.Action == ruleset.Balance || rule.Police != nil && rule.Police.PerFlow
	return s
}

func (p *Policy) name(name string) uint32 {
	l := label(name)
	p.names[l] = name
	return l
}

// classes lists the classes that this ruleset can give.
func (p *Policy) classes() []wire.Class {
	var classes []wire.Class
	for i := range wire.ClassNames() {
		classes = append(classes, wire.Class(i))
	}
	for i := range p.rules.Signatures {
		classes = append(classes, wire.FirstSignature+wire.Class(i))
	}
	return classes
}

// VerifiesChecksums reports whether a NIC's checksum results are of use.
func (p *Policy) VerifiesChecksums() bool { return p.rules.Checksums != ruleset.ChecksumsIgnore }

// setting returns the Verdict.Rule of one of settingNames.
func (p *Policy) setting(which int) uint16 { return uint16(len(p.steps) + which) }

// RuleName returns the name behind a Verdict.Rule.
func (p *Policy) RuleName(rule uint16) string {
	if int(rule) < len(p.steps) {
		return p.steps[rule].Name
	}
	return settingNames[int(rule)-len(p.steps)]
}

// Inherit takes what must not start afresh from the policy that p is about to
// replace: the allowances of unchanged rules, and names that flows may hold.
func (p *Policy) Inherit(old *Policy) {
	policers := map[uint64]*policer{}
	for _, s := range old.steps {
		if s.policer != nil {
			policers[s.Fingerprint] = s.policer
		}
	}
	for i := range p.steps {
		if kept := policers[p.steps[i].Fingerprint]; kept != nil {
			p.steps[i].policer = kept
		}
	}
	labels := slices.Clone(old.former)
	for _, s := range old.steps {
		labels = append(labels, s.label)
	}
	for i := range old.rules.Signatures {
		labels = append(labels, old.classLabels[wire.FirstSignature+wire.Class(i)])
	}
	labels = slices.DeleteFunc(labels, func(l uint32) bool { return p.names[l] != "" })
	p.former = slices.Clone(labels[max(0, len(labels)-maxFormerNames):])
	for _, l := range p.former {
		p.names[l] = old.names[l]
	}
}

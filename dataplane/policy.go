package dataplane

import (
	"sync"
	"time"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/declare"
	"classifier/dataplane/internal/identify"
	"classifier/dataplane/internal/rate"
	"classifier/dataplane/internal/track"
	"classifier/internal/addrset"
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

// Policy is a ruleset bound to ports, with its counters. Engines share it, and
// each writes only its own counters and the allowances of shared policers.
type Policy struct {
	rules      *ruleset.Set
	steps      []step
	identifier *identify.Identifier

	// What the ruleset uses, so that the others need not pay for it.
	verifies, leavesSome, readsOptions, logs, polices bool
	needsExtras, needsTimeouts, needsReplies          bool

	// prechecks is empty if the ruleset has none, or too many.
	prechecks []ruleset.Precheck
	// For frames without a flow: the prechecks to run, and the results of Set.PrecheckedCandidates.
	checksMisses uint16
	prechecked   []ruleset.Prechecked
	conclusive   uint64

	// From the Shared: see join.
	joined  sync.Once
	sets    []*addrset.Set // indexed like rules.Sets
	replies *track.Replies // nil unless a rule has `replies`

	lifetimes   [2]uint32 // milliseconds, by flow.Confirmed
	closing     uint32
	declaration declare.Fixed
	generated   rate.Limit

	ports  []Port
	peers  [256]uint8 // by port
	layout track.Layout
	// firstRules gives, by zone and class, the rule of every packet without a flow, or else
	// askRules, askHello, or ruleset.Undecided where only the slow path can tell.
	firstRules   [2][256]uint16
	firstActions []firstAction // by rule

	classNames                        [256]string
	labelsOfRules, labelsOfSignatures *labels
	signatureLabels                   []uint32

	tallies []*tally
	carried carried
}

// step is a rule as the engine acts on it. The engine seldom needs more than this of a rule
// that is bare, so with thousands of rules it saves a cache miss.
type step struct {
	*ruleset.Rule
	policer    *policer
	notice     *declare.Pairs
	label      uint32
	timeout    uint32     // in milliseconds, or 0
	flowFlags  flow.Flags // of the flows that it begins
	action     ruleset.Action
	bare       bool // it passes or drops, and no more
	steady     bool // it is bare but for a policer
	to, mirror uint8
}

// lifetime rounds up and adds a tick, so that no flow dies early.
func lifetime(d time.Duration) uint32 { return uint32((d+time.Millisecond-1)/time.Millisecond) + 1 }

// NewPolicy binds a ruleset to ports, for a number of engines.
func NewPolicy(rules *ruleset.Set, ports []Port, lcores int) (*Policy, error) {
	if err := CheckPorts(rules, ports); err != nil {
		return nil, err
	}
	p := &Policy{
		rules: rules, ports: ports, identifier: identify.New(rules), layout: layoutOf(ports, rules.StrictFlows),
		verifies: rules.Checksums != ruleset.ChecksumsIgnore, readsOptions: rules.ReadsOptions(),
		needsExtras: rules.ResetHints || rules.SPUD.ECN,
		lifetimes:   [2]uint32{lifetime(rules.Timeouts.Unconfirmed), lifetime(rules.Timeouts.Confirmed)},
		closing:     lifetime(rules.Timeouts.Closing),
		declaration: declare.New(rules),
		generated:   rate.New(rules.Generated.PacketsPerSecond, generatedBurst),
		steps:       make([]step, len(rules.Rules)),
	}
	p.leavesSome = p.verifies || rules.SPUD.ECN
	p.prechecks = rules.Prechecks()
	for i, port := range ports {
		p.peers[i] = port.Peer
	}
	limiters := 0
	for i := range rules.Rules {
		if limitsByAddress(rules.Rules[i].Police) {
			limiters++
		}
	}
	for i := range rules.Rules {
		p.steps[i] = p.newStep(&rules.Rules[i], lcores, limiters)
	}
	for _, class := range p.classes() {
		p.classNames[class] = rules.ClassName(class)
	}
	p.label(nil)
	p.findFirstRules()
	// These stand in for the sets of a Shared, until Engine.Prepare.
	p.takeSets(new(addrset.Registry))
	for range lcores {
		p.tallies = append(p.tallies, p.newTally())
	}
	return p, nil
}

// layoutOf gives the ports that peers join one pair. Ports that only monitor are one pair
// too, since a tap brings each direction on a port of its own.
func layoutOf(ports []Port, strict bool) track.Layout {
	layout := track.Layout{Strict: strict}
	pairs := layout.Pairs[:len(ports)]
	for i, port := range ports {
		layout.Zones[i], pairs[i] = uint8(port.Zone), uint8(i)
		if port.Peer == NoPort {
			pairs[i] = NoPort
		}
	}
	for i, port := range ports {
		if int(port.Peer) >= len(ports) {
			continue
		}
		from, to := pairs[i], pairs[port.Peer]
		for j := range pairs {
			if pairs[j] == from {
				pairs[j] = to
			}
		}
	}
	return layout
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

// portNumber returns the port with a name, or NoPort.
func (p *Policy) portNumber(name string) uint8 {
	for i := range p.ports {
		if p.ports[i].Name == name && name != "" {
			return uint8(i)
		}
	}
	return NoPort
}

func (p *Policy) newStep(rule *ruleset.Rule, lcores, limiters int) step {
	s := step{Rule: rule, action: rule.Action, to: p.portNumber(rule.To), mirror: p.portNumber(rule.Mirror)}
	s.steady = (rule.Action == ruleset.Pass || rule.Action == ruleset.Drop) && rule.Mirror == "" && !rule.Mark && rule.LogEvery == 0
	if s.bare = s.steady && rule.Police == nil; rule.Police != nil {
		s.policer, p.polices = newPolicer(rule.Police, lcores, limiters), true
	}
	if rule.Action == ruleset.Reject {
		s.notice = new(declare.Prohibition(rule.Notice))
	}
	if rule.Timeout != 0 {
		s.timeout, s.flowFlags = lifetime(rule.Timeout), track.HasTimeout
	}
	switch rule.Replies {
	case ruleset.RepliesAnyPort:
		s.flowFlags |= track.AnyPort
	case ruleset.RepliesAnyHost:
		s.flowFlags |= track.AnyHost
	}
	p.needsExtras = p.needsExtras || rule.Action == ruleset.Balance || rule.Police != nil && rule.Police.PerFlow
	p.needsTimeouts = p.needsTimeouts || rule.Timeout != 0
	p.needsReplies = p.needsReplies || rule.Replies != ruleset.RepliesSame
	p.logs = p.logs || rule.LogEvery != 0
	return s
}

// join gives the policy those parts of a Shared that its rules use.
func (p *Policy) join(shared *Shared) {
	p.joined.Do(func() {
		if shared.Sets != nil {
			p.takeSets(shared.Sets)
		}
		if p.needsReplies {
			shared.makeReplies.Do(func() { shared.replies = track.NewReplies(shared.maxFlows) })
			p.replies = shared.replies
		}
	})
}

func (p *Policy) takeSets(registry *addrset.Registry) {
	p.sets = nil
	for _, set := range p.rules.Sets {
		p.sets = append(p.sets, registry.Get(set.Name))
	}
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
func (p *Policy) VerifiesChecksums() bool { return p.verifies }

// HoldsHellos reports whether packets may wait for Engine.ReadHellos.
func (p *Policy) HoldsHellos() bool { return p.rules.UsesHello }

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
// replace: the allowances of unchanged rules, and the names that flows may hold.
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
	p.label(old)
}

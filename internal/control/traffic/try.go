package traffic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"classifier/dataplane"
	"classifier/internal/addrset"
	"classifier/internal/text"
	"classifier/ruleset"
)

const (
	maxExamples = 3
	// maxEffects bounds the list in a report, and maxGroups what is counted for it.
	maxEffects, maxGroups = 100, 10_000
)

// Report is what another ruleset would change for the live traffic.
type Report struct {
	Seconds          float64 `json:"seconds"`
	Samples          int     `json:"samples"`
	PacketsPerSecond float64 `json:"packets_per_second"`
	// Changes has the largest first.
	Changes []TrafficChange `json:"changes"`
	Summary []string        `json:"summary"`
}

// TrafficChange is the packets that go from one rule to another with one effect.
type TrafficChange struct {
	Effect dataplane.Effect `json:"effect"`
	// Rule is the tried ruleset's.
	Rule        string `json:"rule"`
	RunningRule string `json:"running_rule"`
	// Share is of all packets, from 0 to 1.
	Share            float64         `json:"share"`
	PacketsPerSecond float64         `json:"packets_per_second"`
	BytesPerSecond   float64         `json:"bytes_per_second"`
	Samples          int             `json:"samples"`
	Examples         []ExamplePacket `json:"examples"`
}

// ExamplePacket is one sampled packet. Src and Dst have a port if it does.
type ExamplePacket struct {
	Port  string `json:"port"`
	Src   string `json:"src"`
	Dst   string `json:"dst"`
	Class string `json:"class"`
	App   string `json:"app"`
	// Length is the bytes of UDP payload.
	Length int `json:"length"`
}

// Try runs a ruleset beside the running one for a time. One try runs at a time, and compile
// is called only for that one.
func (m *Monitor) Try(ctx context.Context, length time.Duration, compile func() (*ruleset.Set, error)) (Report, error) {
	if !m.trying.CompareAndSwap(false, true) {
		return Report{}, &Unable{"conflict", "another ruleset is being tried: try again when that has ended"}
	}
	defer m.trying.Store(false)
	rules, err := compile()
	if err != nil {
		return Report{}, err
	}
	t := tally{groups: map[group]*TrafficChange{}, byEffect: map[dataplane.Effect]float64{}}
	length, err = m.source.Shadow(ctx, rules, length, t.add)
	if errors.Is(err, dataplane.ErrShadowEnded) {
		err = &Unable{"conflict", err.Error()}
	}
	if err != nil {
		return Report{}, err
	}
	return t.report(length.Seconds()), nil
}

type group struct {
	effect            dataplane.Effect
	rule, runningRule string
}

// tally adds up comparisons. Its changes hold totals in place of rates.
type tally struct {
	samples  int
	packets  float64
	byEffect map[dataplane.Effect]float64
	groups   map[group]*TrafficChange
}

func (t *tally) add(c *dataplane.Comparison) {
	weight := float64(c.Weight)
	t.samples, t.packets = t.samples+1, t.packets+weight
	t.byEffect[c.Effect] += weight
	key := group{c.Effect, c.CandidateRule, c.Rule}
	change := t.groups[key]
	if c.Effect == dataplane.EffectNone || change == nil && len(t.groups) == maxGroups {
		return
	}
	if change == nil {
		change = &TrafficChange{Effect: c.Effect, Rule: c.CandidateRule, RunningRule: c.Rule}
		t.groups[key] = change
	}
	change.Samples++
	change.PacketsPerSecond += weight
	change.BytesPerSecond += weight * float64(c.Size)
	if len(change.Examples) < maxExamples {
		e := exampleOf(&c.Sample)
		if !slices.ContainsFunc(change.Examples, func(other ExamplePacket) bool { return other.Src == e.Src && other.Dst == e.Dst }) {
			change.Examples = append(change.Examples, e)
		}
	}
}

func exampleOf(s *dataplane.Sample) ExamplePacket {
	end := func(halves [2]uint64, port uint16) string {
		switch addr := addrset.Addr(halves, s.Version == 6); {
		case s.Version == 0:
			return ""
		case s.HasPorts:
			return netip.AddrPortFrom(addr, port).String()
		default:
			return addr.String()
		}
	}
	return ExamplePacket{s.Port, end(s.Src, s.SrcPort), end(s.Dst, s.DstPort), s.Class, s.App, int(s.Length)}
}

func (t *tally) report(seconds float64) Report {
	r := Report{Seconds: seconds, Samples: t.samples, PacketsPerSecond: t.packets / seconds, Changes: []TrafficChange{}}
	for _, c := range t.groups {
		c.Share = c.PacketsPerSecond / t.packets
		c.PacketsPerSecond /= seconds
		c.BytesPerSecond /= seconds
		r.Changes = append(r.Changes, *c)
	}
	slices.SortFunc(r.Changes, func(a, b TrafficChange) int {
		return cmp.Or(cmp.Compare(b.Share, a.Share), cmp.Compare(a.Rule, b.Rule), cmp.Compare(a.RunningRule, b.RunningRule), cmp.Compare(a.Effect, b.Effect))
	})
	if r.Summary = t.summary(seconds); len(r.Changes) > maxEffects {
		r.Changes = r.Changes[:maxEffects]
		r.Summary = append(r.Summary, fmt.Sprintf("Only the %d largest changes are listed.", maxEffects))
	}
	return r
}

// sentences has a place for the amount of traffic in each.
var sentences = []struct {
	effect dataplane.Effect
	format string
}{
	{dataplane.EffectDropped, "It would drop %s that pass now. Later packets of the flows that these begin or keep alive would lose their flow too."},
	{dataplane.EffectPassed, "It would pass %s that are dropped now. The answers to those do not exist yet, so they were not tried."},
	{dataplane.EffectLimited, "It would put %s under a new or changed limit. A sample cannot show how many of them the limit would drop, or whom it would ban."},
	{dataplane.EffectRerouted, "It would send, mirror or mark %s differently."},
	{dataplane.EffectCannotBegin, "It would pass %s only because their flows exist already. If such a flow begins with a packet like these, it could no longer begin."},
	{dataplane.EffectUndecided, "It could not be tried on %s, whose verdict depends on other packets: later fragments follow their first piece, and a QUIC Initial waits for its hello."},
}

func (t *tally) summary(seconds float64) (lines []string) {
	if t.samples == 0 {
		return []string{fmt.Sprintf("No packet came in %.1f s, so nothing was tried.", seconds)}
	}
	tried := fmt.Sprintf("all %s packets", text.Count(uint64(t.samples)))
	if t.packets > float64(t.samples) {
		tried = fmt.Sprintf("a sample of %s of about %s packets", text.Count(uint64(t.samples)), text.Count(uint64(t.packets)))
	}
	lines = append(lines, fmt.Sprintf("The ruleset was tried on %s in %.1f s, and nothing was applied.", tried, seconds))
	for _, s := range sentences {
		if packets := t.byEffect[s.effect]; packets > 0 {
			lines = append(lines, fmt.Sprintf(s.format, fmt.Sprintf("%s of the packets (%s a second)", Percent(packets/t.packets), Rate(packets/seconds))))
		}
	}
	if len(lines) == 1 {
		lines = append(lines, "It would change nothing for any of them.")
	}
	return lines
}

// Percent writes a share from 0 to 1 so that some is never 0%, and most is never 100%.
func Percent(share float64) string {
	switch {
	case share > 0 && share < 0.001:
		return "under 0.1%"
	case share < 1:
		share = min(share, 0.999)
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}

// Rate writes packets a second so that some is never 0.
func Rate(perSecond float64) string {
	if perSecond < 10 {
		return fmt.Sprintf("%.2g", perSecond)
	}
	return text.Count(uint64(perSecond + 0.5))
}

package replay

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"classifier/dataplane"
	"classifier/internal/app"
	"classifier/internal/text"
)

// MaxTop is the most flows that a summary lists.
const MaxTop = 10_000

// Summary is a whole replay. Its JSON is that of `classifier classify --json`.
type Summary struct {
	Capture string `json:"capture"`
	Frames  uint64 `json:"frames"`
	Bytes   uint64 `json:"bytes"` // on the wire
	Passed  uint64 `json:"passed"`
	Dropped uint64 `json:"dropped"`

	First time.Time `json:"first,omitzero"`
	Last  time.Time `json:"last,omitzero"` // the latest
	// SteppedBack counts frames that were earlier than one before them.
	SteppedBack uint64 `json:"stepped_back"`

	// Classes and Apps have those that were seen, the commonest first. Rules has every one.
	Classes []dataplane.ClassCount `json:"classes"`
	Apps    []dataplane.AppCount   `json:"apps"`
	Rules   []dataplane.RuleCount  `json:"rules"`
	// These are as in dataplane.Counters, without the zeros.
	Drops        map[string]uint64 `json:"drops"`
	BadChecksums map[string]uint64 `json:"bad_checksums"`
	Generated    map[string]uint64 `json:"generated"`
	Hellos       map[string]uint64 `json:"hellos"`

	Flows    uint64    `json:"flows"`
	TopFlows []TopFlow `json:"top_flows"`

	ServerNames []ServerName `json:"server_names"`
	// DNSNames and Unknown are estimates from a sample if Sampled is set.
	DNSNames []DNSName     `json:"dns_names"`
	Unknown  []UnknownPort `json:"unknown"`
	Sampled  bool          `json:"sampled"`

	Warnings []string `json:"warnings"`

	unusedRules int // of the ruleset's own
}

// TopFlow is a flow, without the fields that only a running appliance gives a meaning.
type TopFlow struct {
	dataplane.Flow
	ID    struct{} `json:"id,omitzero"`
	Lcore struct{} `json:"lcore,omitzero"`
}

func (f *TopFlow) bytes() uint64 { return f.Forward.Bytes + f.Reverse.Bytes }

// name is the flow's app, or its class where that says more.
func (f *TopFlow) name() string {
	if f.App == app.Unknown.String() {
		return f.Class
	}
	return cmp.Or(f.App, f.Class)
}

// topFlows keeps the flows that passed the most bytes, the largest first.
type topFlows struct {
	limit  int
	policy *dataplane.Policy
	flows  []*TopFlow
}

func (t *topFlows) offer(stored *dataplane.StoredFlow) {
	size := stored.Bytes()
	if len(t.flows) == t.limit {
		if t.limit == 0 || size <= t.flows[t.limit-1].bytes() {
			return
		}
		t.flows = t.flows[:t.limit-1]
	}
	// Of equals, the one offered first stays first.
	at, _ := slices.BinarySearchFunc(t.flows, size, func(f *TopFlow, size uint64) int { return cmp.Or(cmp.Compare(size, f.bytes()), -1) })
	t.flows = slices.Insert(t.flows, at, &TopFlow{Flow: t.policy.Flow(stored)})
}

// noteFlow sees each flow once: when it ends, or when the capture does.
func (r *Replay) noteFlow(f *dataplane.StoredFlow) {
	r.top.offer(f)
	r.servers.add(f.ServerName(), f.Bytes())
}

func (r *Replay) summarise() *Summary {
	r.engine.EndDead()
	r.engine.Flows(r.noteFlow)
	s, c := &r.summary, r.engine.Counters()
	if s.Frames > 0 {
		s.Last = time.Unix(0, r.clock).UTC()
	}
	total := func(c dataplane.ClassCount) uint64 { return c.Passed + c.Dropped }
	s.Classes = slices.DeleteFunc(c.Classes, func(c dataplane.ClassCount) bool { return total(c) == 0 })
	slices.SortStableFunc(s.Classes, func(a, b dataplane.ClassCount) int { return cmp.Compare(total(b), total(a)) })
	for _, class := range s.Classes {
		s.Passed, s.Dropped = s.Passed+class.Passed, s.Dropped+class.Dropped
	}
	s.Apps = slices.DeleteFunc(c.Apps, func(a dataplane.AppCount) bool { return a.Passed+a.Dropped == 0 })
	slices.SortStableFunc(s.Apps, func(a, b dataplane.AppCount) int { return cmp.Compare(b.Passed+b.Dropped, a.Passed+a.Dropped) })
	s.Hellos, s.ServerNames, s.DNSNames = withoutZeros(c.Hellos), r.servers.top(r.top.limit), r.survey.dnsNames(r.top.limit)
	s.Unknown, s.Sampled = r.survey.unknownPorts(r.rules.Signatures), r.survey.sampled()
	for _, rule := range c.Rules[:len(r.rules.Rules)-1] {
		if rule.Packets == 0 {
			s.unusedRules++
		}
	}
	s.Rules, s.Flows, s.TopFlows = c.Rules, c.FlowsCreated, []TopFlow{}
	s.Drops, s.BadChecksums, s.Generated = withoutZeros(c.Drops), withoutZeros(c.BadChecksums), withoutZeros(c.Generated)
	for _, f := range r.top.flows {
		s.TopFlows = append(s.TopFlows, *f)
	}
	s.Warnings = append([]string{}, s.Warnings...)
	if evicted := c.FlowsEnded[dataplane.EndEvicted.String()]; evicted+c.Untracked > 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf("the flow table was full, which ended %s early and left %s without a flow: raise --max-flows",
			counted(evicted, "flow"), counted(c.Untracked, "packet")))
	}
	return s
}

func withoutZeros(counts map[string]uint64) map[string]uint64 {
	maps.DeleteFunc(counts, func(_ string, n uint64) bool { return n == 0 })
	return counts
}

func counted(n uint64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return text.Count(n) + " " + noun
}

// WriteJSON writes the summary as one object.
func (s *Summary) WriteJSON(w io.Writer) error {
	encoded, err := json.MarshalIndent(s, "", "  ")
	if err == nil {
		_, err = w.Write(append(appendHarmless(nil, encoded), '\n'))
	}
	return err
}

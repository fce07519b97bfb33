package api

import (
	"cmp"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"classifier/dataplane"
	"classifier/internal/control/state"
)

const (
	defaultRules = 1000
	maxRules     = 100_000
)

// Status is the reply of GET /v1/status. Its Counters leave out the rules, of
// which there may be tens of thousands.
type Status struct {
	Time      time.Time `json:"time"`
	Healthy   bool      `json:"healthy"`
	Unhealthy string    `json:"unhealthy,omitempty"` // why
	// ReadOnly is whether the request's token is the read-only one.
	ReadOnly bool         `json:"read_only"`
	Ruleset  RulesetState `json:"ruleset"`
	Fleet    *Membership  `json:"fleet,omitempty"`
	dataplane.Status
	// DropMeanings says what each key of Counters.Drops means.
	DropMeanings map[string]string `json:"drop_meanings"`
}

// RulesetState is the ruleset that runs.
type RulesetState struct {
	state.Revision
	// ConfirmBy is when it undoes itself, if it awaits confirmation.
	ConfirmBy time.Time `json:"confirm_by,omitzero"`
}

// RuleList is the reply of GET /v1/rules.
type RuleList struct {
	Generation uint64 `json:"generation"`
	Total      int    `json:"total"` // that match the search
	Rules      []Rule `json:"rules"`
}

// Rule is a rule and its hits.
type Rule struct {
	// Position counts from 1, and is 0 for the default and the built-in rules.
	Position int `json:"position,omitempty"`
	dataplane.RuleCount
	Match  string `json:"match,omitempty"`
	Unless string `json:"unless,omitempty"`
	// Summary is Match and Unless for people, with long lists cut short.
	Summary string `json:"summary,omitempty"`
}

var dropMeanings = func() map[string]string {
	meanings := map[string]string{}
	for reason := range dataplane.Reasons() {
		meanings[reason.String()] = reason.Meaning()
	}
	return meanings
}()

func (s *Server) health(c *call) error {
	if err := s.appliance.Healthy(); err != nil {
		return fail(http.StatusServiceUnavailable, "unhealthy", "%v", err)
	}
	return c.send(http.StatusOK, "text/plain; charset=utf-8", []byte("ok\n"))
}

func (s *Server) status(c *call) error {
	status := Status{
		Status: s.appliance.Status(), Time: time.Now().UTC(),
		Healthy: true, ReadOnly: c.access != writer, Ruleset: stateOf(s.rulesets.Running()),
	}
	status.Counters.Rules = []dataplane.RuleCount{}
	status.DropMeanings = dropMeanings
	if err := s.appliance.Healthy(); err != nil {
		status.Healthy, status.Unhealthy = false, err.Error()
	}
	if s.fleet != nil {
		status.Fleet = new(s.fleet.Membership())
	}
	return c.reply(status)
}

func (s *Server) rules(c *call) error {
	search := strings.ToLower(c.query.Get("search"))
	order, short := c.choice("sort", "position", "packets", "bytes"), c.flag("short")
	offset, limit := c.number("offset", 0, 0, math.MaxInt32), c.number("limit", defaultRules, 1, maxRules)
	if c.bad != nil {
		return c.bad
	}
	running, counts := s.rulesets.Running(), s.appliance.Status().Counters.Rules
	chosen := make([]int32, 0, len(counts))
	for i := range counts {
		if search == "" || strings.Contains(strings.ToLower(counts[i].Name), search) {
			chosen = append(chosen, int32(i))
		}
	}
	if order == "packets" || order == "bytes" {
		slices.SortStableFunc(chosen, func(a, b int32) int {
			return cmp.Compare(weigh(counts[b].Traffic, order), weigh(counts[a].Traffic, order))
		})
	}
	list := RuleList{Generation: running.Current().Generation, Total: len(chosen), Rules: []Rule{}}
	own := running.Rules.Rules[:len(running.Rules.Rules)-1]
	for _, i := range chosen[min(offset, len(chosen)):min(offset+limit, len(chosen))] {
		rule := Rule{RuleCount: counts[i]}
		// During a change the counters may be those of the other ruleset.
		if int(i) < len(own) && own[i].Name == rule.Name {
			if rule.Position, rule.Summary = int(i)+1, own[i].ShortMatchText(); !short {
				rule.Match, rule.Unless = own[i].MatchText(), own[i].UnlessText()
			}
		}
		list.Rules = append(list.Rules, rule)
	}
	return c.reply(list)
}

func weigh(t dataplane.Traffic, by string) uint64 {
	if by == "packets" {
		return t.Packets
	}
	return t.Bytes
}

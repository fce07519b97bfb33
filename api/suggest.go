package api

import (
	"bytes"
	"encoding/json"
	"time"

	"classifier/internal/control/rollout"
	"classifier/internal/control/traffic"
	"classifier/internal/suggest"
)

const (
	defaultSuggest = 3 * time.Second
	defaultFor     = 10 * time.Minute
	maxSuggested   = 1 << 20 // bytes
)

// Baseline is the reply of GET /v1/suggest/baseline.
type Baseline = traffic.Baseline

// Suggestion is the reply of POST /v1/suggest.
type Suggestion struct {
	suggest.Result
	// Summary says in sentences what the rules do and cost. It ends with the notes.
	Summary []string `json:"summary"`
}

// SuggestedRules is the body of POST /v1/suggest/apply.
type SuggestedRules struct {
	// Rules are the yaml fields of a Suggestion's rules, or other rules that drop.
	Rules []string `json:"rules"`
}

func (s *Server) getBaseline(c *call) error { return c.reply(s.traffic.Baseline()) }

func (s *Server) forgetBaseline(c *call) error {
	s.traffic.ForgetBaseline()
	s.audit(c, "baseline forgotten")
	return s.getBaseline(c)
}

func (s *Server) suggest(c *call) error {
	length := c.duration("duration", defaultSuggest, time.Second, maxSampling)
	if c.bad != nil {
		return c.bad
	}
	result, err := s.traffic.Suggest(c.ctx, length, s.rulesets.Running().Rules)
	if err != nil {
		return err
	}
	s.audit(c, "rules suggested", "rules", len(result.Rules))
	return c.reply(Suggestion{*result, result.Summary()})
}

func (s *Server) applySuggestion(c *call) error {
	length := c.duration("for", defaultFor, time.Second, rollout.MaxConfirm)
	return c.change(func(req rollout.Request) (rollout.Outcome, error) {
		body, err := c.body(maxSuggested)
		if err != nil {
			return rollout.Outcome{}, err
		}
		var suggested SuggestedRules
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&suggested); err != nil || len(suggested.Rules) == 0 {
			return rollout.Outcome{}, badRequest(`the body must be {"rules": [...]}, with the yaml of one or more suggested rules`)
		}
		req.Confirm = length
		return s.rulesets.DropFirst(c.ctx, suggested.Rules, req)
	})
}

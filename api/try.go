package api

import (
	"time"

	"classifier/internal/control/refusal"
	"classifier/internal/control/traffic"
	"classifier/ruleset"
)

const (
	defaultTry = 5 * time.Second
	// maxSampling bounds a try, and the sampling for a suggestion.
	maxSampling = time.Minute
)

// Tried is the reply of POST /v1/ruleset/try.
type Tried struct {
	traffic.Report
	Diff     []ruleset.Change `json:"diff"`
	Warnings []Problem        `json:"warnings"`
}

func (s *Server) tryRuleset(c *call) error {
	length := c.duration("duration", defaultTry, time.Second, maxSampling)
	if c.bad != nil {
		return c.bad
	}
	var reply Tried
	report, err := s.traffic.Try(c.ctx, length, func() (*ruleset.Set, error) {
		source, err := c.body(ruleset.MaxSize)
		if err != nil {
			return nil, err
		}
		rules, err := ruleset.Parse("ruleset", source)
		if err == nil {
			err = s.appliance.Check(rules)
		}
		if err != nil {
			return nil, &refusal.Error{Kind: refusal.Invalid, Err: err}
		}
		// This node's traffic meets this node's ruleset, whatever its fleet has.
		reply.Diff = append([]ruleset.Change{}, ruleset.Diff(s.rulesets.Running().Rules, rules)...)
		reply.Warnings = problemsOf(rules.Warnings())
		s.audit(c, "ruleset tried", "duration", length)
		return rules, nil
	})
	if err != nil {
		return err
	}
	reply.Report = report
	return c.reply(reply)
}

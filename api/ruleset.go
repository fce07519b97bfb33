package api

import (
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gorilla/mux"

	"classifier/internal/control/rollout"
	"classifier/internal/control/state"
	"classifier/ruleset"
)

const (
	maxComment = 500
	yamlType   = "application/yaml"

	// HeaderGeneration gives the generation of a ruleset in a reply.
	HeaderGeneration = "Ruleset-Generation"
)

// Change is the reply to a change of ruleset, or to a dry run of one.
type Change struct {
	DryRun bool `json:"dry_run"`
	// Changed is false when the same text runs already.
	Changed bool `json:"changed"`
	// Replaced is the digest of the ruleset that Diff starts from. As If-Match
	// after a dry run, it makes sure that the diff still holds.
	Replaced string           `json:"replaced"`
	Diff     []ruleset.Change `json:"diff"`
	Warnings []Problem        `json:"warnings"`
	// Ruleset is what runs now.
	Ruleset RulesetState `json:"ruleset"`
}

// History is the reply of GET /v1/ruleset/history.
type History struct {
	Generations []state.Revision `json:"generations"` // newest first
}

func stateOf(r *rollout.Running) RulesetState {
	s := RulesetState{Revision: r.Current()}
	if r.Pending != nil {
		s.ConfirmBy = r.Pending.Deadline
	}
	return s
}

func (s *Server) getRuleset(c *call) error {
	running := s.rulesets.Running()
	send := handler(func(c *call) error { return c.sendRuleset(running.Rules.Source, running.Current().Generation) })
	if c.wantsJSON() {
		send = s.compiling.around(send)
	}
	return send(c)
}

func (s *Server) getGeneration(c *call) error {
	given := mux.Vars(c.r)["generation"]
	generation, err := strconv.ParseUint(given, 10, 64)
	if err != nil {
		return badRequest("%.40q is not a generation: /v1/ruleset/history lists them", given)
	}
	source, err := s.rulesets.Source(generation)
	if err != nil {
		return err
	}
	return c.sendRuleset(source, generation)
}

func (c *call) wantsJSON() bool {
	accept := c.r.Header.Get("Accept")
	return strings.Contains(accept, jsonType) && !strings.Contains(accept, "yaml")
}

func (c *call) sendRuleset(source []byte, generation uint64) error {
	digest := state.Digest(source)
	c.w.Header().Set("ETag", strconv.Quote(digest))
	c.w.Header().Set(HeaderGeneration, strconv.FormatUint(generation, 10))
	if slices.Contains(entityTags(c.r.Header.Values("If-None-Match")), digest) {
		c.w.WriteHeader(http.StatusNotModified)
		return nil
	}
	if json.Valid(source) {
		return c.send(http.StatusOK, jsonType, source)
	}
	if c.wantsJSON() {
		if converted, ok := toJSON(source); ok {
			return c.send(http.StatusOK, jsonType, converted)
		}
	}
	return c.send(http.StatusOK, yamlType, source)
}

// entityTags returns the tags of If-Match headers, or nil if any ruleset will
// do. It takes tags that a shell has unquoted or a proxy has weakened.
func entityTags(headers []string) (tags []string) {
	for _, header := range headers {
		for tag := range strings.SplitSeq(header, ",") {
			tags = append(tags, strings.Trim(strings.TrimPrefix(strings.TrimSpace(tag), "W/"), `"`))
		}
	}
	if slices.Contains(tags, "*") {
		return nil
	}
	return tags
}

func (c *call) changeRequest() rollout.Request {
	if len(c.query.Get("comment")) > maxComment {
		c.mistake("comment", "at most "+strconv.Itoa(maxComment)+" bytes")
	}
	return rollout.Request{
		Actor: c.actor(), Comment: strings.ToValidUTF8(c.query.Get("comment"), "\uFFFD"), IfMatch: entityTags(c.r.Header.Values("If-Match")),
		Confirm: c.duration("confirm", 0, time.Second, rollout.MaxConfirm), DryRun: c.flag("dry_run"),
	}
}

// change answers a request with what do makes of it.
func (c *call) change(do func(rollout.Request) (rollout.Outcome, error)) error {
	req := c.changeRequest()
	if c.bad != nil {
		return c.bad
	}
	outcome, err := do(req)
	if err != nil {
		return err
	}
	reply := Change{
		DryRun: req.DryRun, Changed: outcome.Changed, Replaced: outcome.Replaced, Diff: []ruleset.Change{},
		Warnings: problemsOf(outcome.New.Warnings()), Ruleset: stateOf(outcome.Running),
	}
	if outcome.Changed {
		reply.Diff = ruleset.Diff(outcome.Old, outcome.New)
	}
	c.w.Header().Set("ETag", strconv.Quote(reply.Ruleset.Digest))
	return c.reply(reply)
}

func (s *Server) putRuleset(c *call) error {
	return c.change(func(req rollout.Request) (rollout.Outcome, error) {
		source, err := c.body(ruleset.MaxSize)
		if err != nil {
			return rollout.Outcome{}, err
		}
		return s.rulesets.Put(c.ctx, source, req)
	})
}

func (s *Server) rollback(c *call) error {
	generation := uint64(c.number("generation", 0, 1, math.MaxInt))
	return c.change(func(req rollout.Request) (rollout.Outcome, error) { return s.rulesets.Rollback(c.ctx, generation, req) })
}

func (s *Server) reload(c *call) error {
	return c.change(func(req rollout.Request) (rollout.Outcome, error) { return s.rulesets.Reload(c.ctx, req) })
}

func (s *Server) confirm(c *call) error {
	return c.change(func(req rollout.Request) (rollout.Outcome, error) { return s.rulesets.Confirm(c.ctx, req) })
}

func (s *Server) history(c *call) error {
	generations := slices.Clone(s.rulesets.Running().History)
	slices.Reverse(generations)
	return c.reply(History{generations})
}

package config

import (
	"errors"
	"path/filepath"
	"slices"

	"classifier/internal/yamldoc"
	"classifier/ruleset"
)

// Result is what Check found in a file.
type Result struct {
	File string `json:"file"`
	// Kind is "ruleset" or "configuration", or "unknown" if it could not be read.
	Kind  string `json:"kind"`
	Valid bool   `json:"valid"`
	// Rules does not count the default.
	Rules    int              `json:"rules"`
	Ports    int              `json:"ports,omitempty"`
	Errors   ruleset.Problems `json:"errors"`
	Warnings ruleset.Problems `json:"warnings"`
}

// Check checks a ruleset, or a configuration and the ruleset that it names.
func Check(path string) Result {
	r := Result{File: path, Kind: "unknown", Errors: ruleset.Problems{}, Warnings: ruleset.Problems{}}
	source, err := yamldoc.ReadFile(path)
	if !r.failed(err) {
		r.check(source)
	}
	r.Valid = len(r.Errors) == 0
	return r
}

func (r *Result) check(source []byte) {
	doc, err := yamldoc.Parse(r.File, source, "`version` and `default` (a ruleset), or `ports` and `ruleset` (a configuration)")
	if r.failed(err) {
		return
	}
	if kindOf(doc.Root()) <= 0 {
		r.Kind = "ruleset"
		r.noteRuleset(ruleset.Compile(doc))
		return
	}
	r.Kind = "configuration"
	c, err := read(doc, filepath.Dir(r.File))
	valid := !r.failed(err)
	r.Ports = len(c.Ports)
	if c.Ruleset == "" {
		return
	}
	set, err := c.LoadRuleset()
	if r.noteRuleset(set, err) && valid {
		r.failed(set.CheckPorts(c.PortNames()))
		var monitors []string
		for _, port := range c.Ports {
			if port.Peer == "" {
				monitors = append(monitors, port.Name)
			}
		}
		r.failed(set.CheckMonitors(monitors))
		r.Warnings = append(r.Warnings, c.Warnings(set)...)
	}
}

func (r *Result) noteRuleset(set *ruleset.Set, err error) bool {
	if r.failed(err) {
		return false
	}
	r.Rules = len(set.Rules) - 1
	r.Warnings = append(r.Warnings, set.Warnings()...)
	return true
}

func (r *Result) failed(err error) bool {
	if problems, ok := errors.AsType[ruleset.Problems](err); ok {
		r.Errors = append(r.Errors, problems...)
	} else if err != nil {
		r.Errors = append(r.Errors, ruleset.Problem{File: r.File, Message: err.Error()})
	}
	return err != nil
}

// LoadRuleset loads the ruleset file. If that cannot be read, the error points
// at the line of the configuration that names it.
func (c *Config) LoadRuleset() (*ruleset.Set, error) {
	source, err := yamldoc.ReadFile(c.Ruleset)
	if err != nil {
		report := yamldoc.Report{File: c.File}
		report.Addf(c.rulesetAt, "ruleset %v", err)
		return nil, report.Err()
	}
	return ruleset.Parse(c.Ruleset, source)
}

// Warnings finds what is probably not meant when these ports run a ruleset.
func (c *Config) Warnings(set *ruleset.Set) ruleset.Problems {
	report := yamldoc.Report{File: c.File}
	if set.UsesZones && !slices.ContainsFunc(c.Ports, func(p Port) bool { return p.zoned }) {
		report.Addf(c.portsAt, "the ruleset matches on `from`, but no port has a zone, so all are outside: add `zone: inside` to one")
	}
	return report.Problems()
}

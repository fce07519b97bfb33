// Package examples_test holds the examples and the installed rulesets to what they say.
package examples_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"classifier/internal/config"
	"classifier/ruleset"
)

func read(t *testing.T, path string) string {
	t.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

func TestExamples(t *testing.T) {
	ports, err := config.Load("config-four-ports.yaml")
	if err != nil {
		t.Fatal(err)
	}
	files, _ := filepath.Glob("*.yaml")
	var actions []string
	for _, file := range files {
		r := config.Check(file)
		if !r.Valid || len(r.Warnings) > 0 {
			t.Fatalf("%v\n%v", r.Errors, r.Warnings)
		}
		if !strings.Contains(read(t, "README.md"), "]("+file+")") {
			t.Errorf("README.md does not list %s", file)
		}
		if r.Kind != "ruleset" {
			continue
		}
		set, err := ruleset.Load(file)
		if err == nil {
			err = set.CheckPorts(ports.PortNames())
		}
		if err != nil {
			t.Fatal(err)
		}
		for _, rule := range set.Rules {
			actions = append(actions, rule.ActionText())
		}
	}
	for _, want := range append(ruleset.ActionNames[:], "per: flow", "per: rule", "mirror:", "dscp:", "log:") {
		if !slices.ContainsFunc(actions, func(a string) bool { return strings.Contains(a, want) }) {
			t.Errorf("no example has %q", want)
		}
	}
}

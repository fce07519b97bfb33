// Package examples_test holds the examples, and those in the manual, to what
// they say.
package examples_test

import (
	"os"
	"path/filepath"
	"regexp"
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

// A block in the manual is a whole file, or top-level keys to add to the least one.
func TestManual(t *testing.T) {
	for page, check := range map[string]func(block string) error{
		"rulesets.md": func(block string) error {
			if !strings.HasPrefix(block, "version:") {
				block += "version: 1\ndefault: drop\n"
			}
			set, err := ruleset.Parse("block", []byte(block))
			if err == nil && len(set.Warnings()) > 0 {
				return set.Warnings()
			}
			return err
		},
		"configuration.md": func(block string) error {
			if !strings.Contains(block, "ports:") {
				block += "ports: [{name: a, device: eth1}]\nruleset: r.yaml\n"
			}
			_, err := config.Parse("block", []byte(block), ".")
			return err
		},
	} {
		blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(read(t, "../docs/"+page), -1)
		if len(blocks) == 0 {
			t.Errorf("%s has no examples", page)
		}
		for _, block := range blocks {
			if err := check(block[1]); err != nil {
				t.Errorf("%s:\n%s%v", page, block[1], err)
			}
		}
	}
}

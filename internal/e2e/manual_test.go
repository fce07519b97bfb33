package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"classifier/internal/config"
	"classifier/ruleset"
)

// These tests hold the manual's rulesets, configurations and commands to the product.
//
// A YAML block must be valid and have no warnings. It is a whole ruleset or configuration, some
// top-level keys of one, or a list of rules. Another program's YAML begins with a comment that
// names its file.
//
// The classifier commands in a page's code blocks are run in order, in a scratch folder. So is curl
// where it calls the API. Both it and ctl talk to `classifier demo --serve`. A command is only parsed
// if it stands in a sentence, has a placeholder in capitals, or needs hardware or another host.

var (
	foreignYAML = regexp.MustCompile(`^# (prometheus|alerts|alertmanager|compose|trex_cfg|akvorado)\.ya?ml\b`)
	ownYAML     = regexp.MustCompile(`(?m)^(version|rules|ports): `)
	yamlHeredoc = regexp.MustCompile(`(?s)\.yaml <<'?(?:END|EOF)'?\n(.*?\n)(?:END|EOF)\n`)
	placeholder = regexp.MustCompile(`(^|[ =/\[])[A-Z]{2,}\b|\.\.\.|\$`)
)

func TestManualsFilesAreValid(t *testing.T) {
	checked := 0
	for _, page := range manualPages(t) {
		for _, b := range blocksOf(readText(t, page)) {
			var files []string
			for _, heredoc := range yamlHeredoc.FindAllStringSubmatch(b.text, -1) {
				files = append(files, heredoc[1])
			}
			if files == nil && b.isOwnYAML() {
				files = []string{b.text}
			}
			for _, file := range files {
				checked++
				if err := checkYAML(file); err != nil {
					t.Errorf("%s:%d:\n%v", page, b.line, err)
				}
			}
		}
	}
	if checked == 0 {
		t.Error("the manual has no rulesets")
	}
}

func (b block) isOwnYAML() bool {
	return (b.language == "yaml" || b.language == "yml" || ownYAML.MatchString(strings.ReplaceAll(b.text, ":\n", ": "))) && !foreignYAML.MatchString(b.text)
}

// completed adds to a block each of these top-level keys that it lacks.
func completed(text string, lines ...string) []byte {
	for _, line := range lines {
		if key, _, _ := strings.Cut(line, ":"); !strings.Contains("\n"+text, "\n"+key+":") {
			text += line + "\n"
		}
	}
	return []byte(text)
}

func checkYAML(text string) error {
	if regexp.MustCompile(`^(#.*\n)* *- `).MatchString(text) {
		text = "rules:\n" + text
	}
	set, asRuleset := ruleset.Parse("as a ruleset", completed(text, "version: 1", "default: drop"))
	if asRuleset == nil {
		if warnings := set.Warnings(); len(warnings) > 0 {
			return warnings
		}
		return nil
	}
	_, asConfig := config.Parse("as a configuration", completed(text, "ports: [{name: lan, device: eth1}]", "ruleset: rules.yaml", "state_dir: state"), ".")
	if asConfig == nil {
		return nil
	}
	return errors.Join(asRuleset, asConfig)
}

func TestManualsCommandsWork(t *testing.T) {
	t.Parallel()
	examples, err := filepath.Abs("../../examples")
	must(t, err)
	ran, parsed := 0, map[string]bool{}
	parse := func(t *testing.T, where string, c command) {
		if line := strings.Join(c.args, " "); !parsed[line] && !c.isCurl {
			parsed[line] = true
			if err := parseCommand(t, c.args); err != nil {
				t.Errorf("%s: classifier %s: %v", where, line, err)
			}
		}
	}
	for _, page := range manualPages(t) {
		t.Run(strings.TrimPrefix(page, "../../"), func(t *testing.T) {
			for _, span := range codeSpan.FindAllStringSubmatch(proseOf(t, page), -1) {
				for _, c := range commandsIn(strings.ReplaceAll(span[1], "\n", " ")) {
					parse(t, page, c)
				}
			}
			r := &reader{t: t, dir: folder(t, "rules.yaml", firewall, "feed.txt", "203.0.113.0/24\n", "config.yaml", small+loopPort(throughPcap))}
			must(t, os.CopyFS(r.dir+"/examples", os.DirFS(examples)))
			for _, b := range blocksOf(readText(t, page)) {
				if b.isOwnYAML() && strings.Contains("\n"+b.text, "\nversion:") && !yamlHeredoc.MatchString(b.text) {
					r.write("rules.yaml", b.text)
					r.unapplied = true
				}
				for _, c := range b.commands() {
					where := fmt.Sprintf("%s:%d", page, b.line)
					if !c.canRun() {
						parse(t, where, c)
						continue
					}
					ran++
					if err := r.run(c); err != nil {
						t.Errorf("%s: %q: %v", where, c.args, err)
					}
				}
			}
		})
	}
	t.Logf("ran %d commands, and parsed %d others", ran, len(parsed))
}

// canRun reports whether a command needs nothing but the scratch folder and the demo.
func (c command) canRun() bool {
	if c.isCurl {
		return true
	}
	line := strings.Join(c.args, " ") + " "
	if c.elsewhere || placeholder.MatchString(line) || regexp.MustCompile(`[ =]/|--url|--listen`).MatchString(line+" "+c.stdout) {
		return false
	}
	switch c.args[0] {
	case "check", "classify", "gen", "suggest", "demo", "version", "completion":
		return true
	case "echo":
		return true
	case "probe":
		return strings.Contains(line, " 127.0.0.1:")
	case "ctl":
		return !strings.Contains(line, " fleet ") && !strings.Contains(line, " --config") && !strings.Contains(line, " reload ")
	}
	return false
}

// parseCommand has the binary read a command line, with --help so that it does nothing.
func parseCommand(t *testing.T, args []string) error {
	words := slices.IndexFunc(args, func(arg string) bool { return !regexp.MustCompile(`^[a-z][a-z-]*$`).MatchString(arg) })
	if words < 0 {
		words = len(args)
	}
	help, refusal, status := classifier(t, "", slices.Concat(args[:words], []string{"--help"}, args[words:])...)
	if status != 0 {
		// A sentence may name a flag without its value, or with a placeholder for it.
		if regexp.MustCompile(`^flag needs an argument|^invalid argument "[A-Z]+"`).MatchString(refusal) {
			return nil
		}
		return errors.New(refusal)
	}
	// A command that has others below it answers --help for any word.
	if path := strings.Join(args[:words], " "); strings.Contains(help, "Available Commands:") && words > 0 && !strings.Contains(help, "\n  classifier "+path+" [command]") {
		return errors.New("there is no such command")
	}
	return nil
}

// The tests above must be able to fail.
func TestManualsMistakesAreCaught(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"default: allow\n", "max_flow: 5\n", "- {match: {vlan: 5}, action: pass}\n"} {
		if checkYAML(text) == nil {
			t.Errorf("%q passes", text)
		}
	}
	page := "Text.\n\n    sudo classifier run --konfig x\n\n```console\n$ true && bin/classifier ctl fleet \\\n  forgot a # why\nclassifier output\n```\n\n```sh\nclassifier lint | less\n```\n"
	var lines []string
	for _, b := range blocksOf(page) {
		for _, c := range b.commands() {
			if lines = append(lines, strings.Join(c.args, " ")); parseCommand(t, c.args) == nil {
				t.Errorf("%q passes", c.args)
			}
		}
	}
	if want := []string{"run --konfig x", "ctl fleet forgot a", "lint"}; !slices.Equal(lines, want) {
		t.Errorf("found %q, want %q", lines, want)
	}
	if r := (&reader{t: t, dir: t.TempDir()}); r.run(command{args: []string{"check", "missing.yaml"}}) == nil {
		t.Error("a command that fails passes")
	}
}

package suggest

import (
	"encoding/json"
	"strings"
	"testing"

	"classifier/ruleset"
)

var added = []string{"{name: a, match: {src_port: [19, 123], length: 400-500}, action: drop}", `{name: b, match: {payload: {offset: 1, value: "00"}}, action: drop}`}

var layouts = []string{
	"version: 1\ndefault: pass",
	"---\n  version: 1\n  default: pass # é\n...\n",
	"version: 1\nrules: # none yet\ndefault: pass\n",
	"version: 1\ndefault: pass\nrules:",
	"version: 1\ndefault: pass\nrules: []\n",
	"version: 1\r\ndefault: drop\r\nrules:\r\n\r\n# mine\r\n- name: x\r\n  match: {from: inside}\r\n  action: pass\r\n",
	"\ufeff# top\nversion: 1\nrules: &all # list\n    # about x\n    -\n      name: x\n      action: pass\ndefault: drop\n",
	"version: 1\ndefault: drop\nrules:\n  [ # é\n  {name: x, action: pass}]\n",
	"version: 1\ndefault: drop\nrules:\n  - {match: {from: inside}, action: pass}\n  - {match: {dst_port: 53}, action: pass}\n",
	"{version: 1, default: pass}",
	`{"version": 1, "default": "pass"}`,
	"{\n\t\"version\": 1,\n\t\"default\": \"drop\",\n\t\"rules\": [\n\t\t{\"name\": \"x\", \"action\": \"pass\"}\n\t]\n}\n",
}

func TestPrependOnlyAdds(t *testing.T) {
	for _, source := range layouts {
		text, err := Prepend([]byte(source), added)
		if err != nil {
			t.Errorf("%q: %v", source, err)
			continue
		}
		old, _ := ruleset.Parse("old", []byte(source))
		next, _ := ruleset.Parse("new", text)
		if diff := ruleset.Diff(old, next); len(diff) != 2 || next.Rules[0].Name != "a" || next.Rules[1].MatchText() == "" || !strings.Contains(diff[0].New, "400-500") {
			t.Errorf("%q became %q: %v", source, text, diff)
		}
		rest := string(text)
		for _, r := range string(old.Source) {
			var found bool
			if _, rest, found = strings.Cut(rest, string(r)); !found {
				t.Fatalf("%q lost text in %q", source, text)
			}
		}
		if json.Valid([]byte(source)) != json.Valid(text) {
			t.Errorf("%q became %q", source, text)
		}
	}
}

func TestPrependRefuses(t *testing.T) {
	for rule, want := range map[string]string{
		"{action: pass}":                        "does not drop",
		"{action: drop}\ndefault: pass":         "on one line",
		"{action: drop}], default: pass, x: {}": "",
		"{name: x, action: drop}":               `"x"`,
		"{match: {colour: red}, action: drop}":  "colour",
	} {
		if _, err := Prepend([]byte(layouts[7]), []string{rule}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", rule, err)
		}
	}
}

func FuzzPrepend(f *testing.F) {
	for _, source := range layouts {
		f.Add(source, added[0])
	}
	f.Fuzz(func(t *testing.T, source, rule string) {
		text, err := Prepend([]byte(source), []string{rule})
		if err != nil {
			return
		}
		if next, err := ruleset.Parse("new", text); err != nil || next.Rules[0].Action != ruleset.Drop {
			t.Fatalf("%q: %v", text, err)
		}
	})
}

package yamldoc

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// simpleFiles are as people and programs write them.
var simpleFiles = []string{
	"# a list\nversion: 1\n\nrules:\n  - name: a b # why\n    match: {src: [10.0.0.0/8, \"::1\"], dst_port: 1-9}\n\n    action: pass\n  - {action: drop}\n",
	"---\r\nrules:\r\n- match:\r\n    src: &id001\r\n    - 2001:db8::/32\r\n    - 'it''s'\r\n  log: null\r\n- match:\r\n    dst: *id001\r\nsets:\r\n  feed:\r\n  b: {}",
	"a: &x {b: ~, é: [1, [2,3],],}\nc:\n  <<: *x\n  d: [\n    &y one,  # first\n    *y\n  ]\n  'e f' : \"\\\"\\u00e9\\n\"\n",
	"- - a\n  - b#c\n-\n  -1: .5\n- &z\n  k: https://example.com/?a=[1]\n- &w [x]\n",
}

// describe lists a tree's nodes in a form that does not depend on its reader.
func (t *tree) describe() (lines []string) {
	for _, n := range t.nodes {
		text := t.bytes(&n)
		if n.flags &^= isDecoded; n.kind == scalarNode {
			n.from, n.to = 0, 0
		}
		lines = append(lines, fmt.Sprintf("%v %q", n, text))
	}
	return lines
}

// agreeWithLibrary reports whether the simple reader took the text.
func agreeWithLibrary(t *testing.T, source string) bool {
	t.Helper()
	simple, library := tree{text: []byte(source)}, tree{text: []byte(source)}
	if checkCharacters("f", simple.text, false) != nil || !simple.readSimple() {
		return false
	}
	if err := library.readYAML("f"); err != nil {
		t.Fatalf("%q was read, and the library says: %v", source, err)
	}
	if got, want := simple.describe(), library.describe(); !slices.Equal(got, want) {
		t.Fatalf("%q\n got %s\nwant %s", source, got, want)
	}
	return true
}

func TestSimpleReaderAgreesWithLibrary(t *testing.T) {
	for _, source := range simpleFiles {
		if !agreeWithLibrary(t, source) {
			t.Errorf("it gave up on %q", source)
		}
	}
	pieces := strings.Split("\n|\n |\n  |\n    | |- |-|: |:|,|[|]|{|}|#| #|&x |&x|*x|*x |'|\"|\\|?|? |a|é|\t|\r\n|---|...|!|>|%|<<|~", "|")
	r, taken := rand.New(rand.NewPCG(1, 1)), 0
	const tries = 40_000
	for range tries {
		source := simpleFiles[r.IntN(len(simpleFiles))]
		if r.IntN(2) == 0 {
			source = "a: "
		}
		for range 1 + r.IntN(4) {
			at := r.IntN(len(source) + 1)
			source = source[:at] + pieces[r.IntN(len(pieces))] + source[min(at+r.IntN(2)*r.IntN(6), len(source)):]
		}
		if agreeWithLibrary(t, source) {
			taken++
		}
	}
	if taken < tries/20 {
		t.Errorf("it took only %d files: the test shows little", taken)
	}
}

func FuzzSimpleReader(f *testing.F) {
	for _, source := range simpleFiles {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) { agreeWithLibrary(t, source) })
}

func TestLargeFilesThatAreNotSimple(t *testing.T) {
	list := "a: [" + strings.Repeat("1, ", manyNodes) + "]\n"
	if got, err := plain(list + "b: |\n  text\n"); err != nil || got.(map[string]any)["b"] != "text\n" {
		t.Errorf("a block of text: %v", err)
	}
	if _, err := plain(list + "b: [1\n"); err == nil || !strings.Contains(err.Error(), "the bracket opens at line 2, column 4") {
		t.Errorf("an open bracket: %v", err)
	}
}

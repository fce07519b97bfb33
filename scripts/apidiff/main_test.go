package main

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

// module writes a module whose packages are a, b and internal/c.
func module(t *testing.T, a, c string) string {
	dir := t.TempDir()
	if err := os.CopyFS(dir, fstest.MapFS{
		"go.mod":          {Data: []byte("module m\ngo 1.26\n")},
		"a/a.go":          {Data: []byte("package a\n" + a)},
		"b/b.go":          {Data: []byte("package b\nimport \"m/a\"\nfunc List() []a.T { return nil }")},
		"internal/c/c.go": {Data: []byte("package c\n" + c)},
	}); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestOnlyBreakingChangesAreReported(t *testing.T) {
	const alias = "import \"m/internal/c\"\ntype T = c.U\nconst N = 1"
	old := module(t, "type T struct{ X int }\nconst N = 1", "func Private() {}")
	for _, c := range []struct{ a, c, want string }{
		{"type T struct{ X, Y int }\nconst N = 1", "", ""},
		{alias, "type U struct{ X int }", ""},
		{alias, "type U struct{ Y int }", "X: removed"},
		{alias, "type U struct{ X int; Y []int }", "comparable"},
		{"type T struct{ X int }\nconst N = 2", "", "value changed"},
	} {
		changes, err := incompatible(old, module(t, c.a, c.c))
		if got := strings.Join(changes, "\n"); err != nil || (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%q and %q: got %q (%v), want %q", c.a, c.c, got, err, c.want)
		}
	}
}

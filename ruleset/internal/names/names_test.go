package names

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func slowContains(keys []string, name string) bool {
	return slices.ContainsFunc(keys, func(key string) bool {
		return key == name || strings.HasPrefix(key, ".") && strings.HasSuffix(name, key)
	})
}

func listOf(keys []string) *List {
	var b Builder
	for _, key := range keys {
		b.Add(key)
	}
	return b.List()
}

func FuzzContains(f *testing.F) {
	f.Add("example.com .example.org", "www.example.org")
	f.Add("example.com example.com ", "")
	f.Add(".a.b a", "..a.b")
	f.Fuzz(func(t *testing.T, list, name string) {
		keys := slices.DeleteFunc(strings.Split(list, " "), func(key string) bool { return len(key) > MaxSize })
		if got := listOf(keys).Contains([]byte(name)); got != slowContains(keys, name) {
			t.Errorf("got %v", got)
		}
	})
}

func TestLongList(t *testing.T) {
	const count = 100_000
	var keys []string
	for i := range count {
		keys = append(keys, fmt.Sprintf("%shost-%d.example.com", []string{"", "."}[i%2], i))
	}
	l := listOf(keys)
	for i := range count + 100 {
		name := fmt.Sprintf("host-%d.example.com", i)
		exact, below := l.Contains([]byte(name)), l.Contains([]byte("a.b."+name))
		if exact != (i < count && i%2 == 0) || below != (i < count && i%2 == 1) {
			t.Fatalf("%s: %v, and below it %v", name, exact, below)
		}
	}
	if listed := len(slices.Collect(l.Keys)); listed != count {
		t.Errorf("it lists %d keys", listed)
	}
	// A poor hash shows as long runs of full slots, which a look-up must walk.
	run, longest := 0, 0
	for _, s := range l.slots {
		if run++; s.at == 0 {
			run = 0
		}
		longest = max(longest, run)
	}
	if longest > 100 {
		t.Errorf("a run of %d full slots", longest)
	}
}

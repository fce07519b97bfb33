package state

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func open(t *testing.T, dir string) *Folder {
	t.Helper()
	f, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(f.Close)
	return f
}

func put(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func says(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error that says %q", err, words)
	}
}

func TestOneApplianceAtATime(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "state")
	first := open(t, dir)
	_, err := Open(dir)
	says(t, err, "in use by another appliance")
	first.Close()
	open(t, dir)
}

func TestFailedWriteLeavesTheOldFile(t *testing.T) {
	dir := t.TempDir()
	path, failure := filepath.Join(dir, "flows"), errors.New("failed midway")
	put(t, path, "old")
	err := WriteAtomic(path, func(w io.Writer) error {
		_, err := w.Write(make([]byte, 1<<20))
		return errors.Join(err, failure)
	})
	got, _ := os.ReadFile(path)
	entries, _ := os.ReadDir(dir)
	if !errors.Is(err, failure) || string(got) != "old" || len(entries) != 1 {
		t.Errorf("error %v, content %.10q, files %v", err, got, entries)
	}
}

func TestOpenClearsUnfinishedWrites(t *testing.T) {
	dir := t.TempDir()
	left := filepath.Join(dir, ledgerFile+".123"+UnfinishedSuffix)
	put(t, left, "{")
	open(t, dir)
	if _, err := os.Stat(left); err == nil {
		t.Error("it is still there")
	}
}

func TestTokenIsPrivateAndLasts(t *testing.T) {
	dir := t.TempDir()
	f := open(t, dir)
	first, err := f.Token()
	second, _ := f.Token()
	other, _ := open(t, "").Token()
	if err != nil || len(first) < 26 || first != second || first == other {
		t.Fatalf("tokens %q, %q and %q: %v", first, second, other, err)
	}
	if info, _ := os.Stat(TokenPath(dir)); info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
}

func TestReadToken(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	for _, content := range []string{"abc", "abc\n", "\ufeffabc\r\n", " abc \n\n"} {
		put(t, path, content)
		if got, err := ReadToken(path); got != "abc" {
			t.Errorf("%q gives %q, %v", content, got, err)
		}
	}
	for content, words := range map[string]string{"\n": "empty", " \n": "one word", "a\nb": "one word", strings.Repeat("a", 5000): "over 4096"} {
		put(t, path, content)
		_, err := ReadToken(path)
		says(t, err, words)
	}
}

func TestHistoryIsBounded(t *testing.T) {
	for _, dir := range []string{"", t.TempDir()} {
		f := open(t, dir)
		source := func(i int) []byte { return fmt.Append(nil, "ruleset ", i) }
		var l Ledger
		for i := 1; i <= maxRevisions+10; i++ {
			f.Hold(source(i))
			l = l.With(Revision{Digest: Digest(source(i))})
			l.Pending = &Pending{Fallback: Digest(source(1))}
			if err := f.Save(l); err != nil {
				t.Fatal(err)
			}
			f.Prune(l)
		}
		if len(l.History) != maxRevisions || l.History[0].Generation != 11 {
			t.Errorf("%d revisions from %d", len(l.History), l.History[0].Generation)
		}
		for i, kept := range map[int]bool{1: true, 2: false, 10: false, 11: true} {
			if _, err := f.Source(Digest(source(i))); (err == nil) != kept {
				t.Errorf("in %q, ruleset %d: %v", dir, i, err)
			}
		}
	}
	var l Ledger
	for range 10 {
		l = l.With(Revision{Size: maxHistoryBytes / 4})
	}
	if len(l.History) != 4 {
		t.Errorf("%d large revisions kept", len(l.History))
	}
}

func TestPruneSparesOtherFilesAndTheLedgerOnDisk(t *testing.T) {
	dir := t.TempDir()
	f, mine, source := open(t, dir), filepath.Join(dir, sourcesDir, "office.yaml"), []byte("stored")
	put(t, mine, "mine")
	f.Hold(source)
	if err := f.Save(Ledger{}.With(Revision{Digest: Digest(source)})); err != nil {
		t.Fatal(err)
	}
	f.Prune(Ledger{})
	_, errMine := os.Stat(mine)
	_, errStored := f.Source(Digest(source))
	if err := errors.Join(errMine, errStored); err != nil {
		t.Error(err)
	}
	put(t, f.sourcePath(Digest(source)), "edited")
	_, err := f.Source(Digest(source))
	says(t, err, "edited or damaged")
}

var badLedgers = map[string]string{
	`{"version": 2, "history": "another shape"}`:          "has format 2, and this release reads up to 1",
	`{"version": 1, "hist`:                                "is damaged",
	`{"version": 1}`:                                      "is damaged",
	`{"version": 1, "history": [{"digest": "../token"}]}`: "is not a digest",
}

func TestLoadRefusesWhatItCannotRead(t *testing.T) {
	f := open(t, t.TempDir())
	for content, words := range badLedgers {
		put(t, f.LedgerPath(), content)
		_, err := f.Load()
		says(t, err, words)
	}
}

func FuzzLedger(f *testing.F) {
	for content := range badLedgers {
		f.Add([]byte(content))
	}
	f.Add([]byte(`{"version":1,"history":[{"generation":1,"digest":"` + Digest(nil) + `"}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if l, err := decodeLedger(data); err == nil && len(l.Current().Digest) != 2*digestBytes {
			t.Errorf("accepted %+v", l)
		}
	})
}

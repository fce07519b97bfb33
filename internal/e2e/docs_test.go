package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	codeSpan     = regexp.MustCompile("`([^`]+)`")
	codeFence    = regexp.MustCompile("(?ms)^```.*?^```")
	testName     = regexp.MustCompile(`^(Test|Fuzz)\w+$`)
	pageLink     = regexp.MustCompile(`\]\(([^)\s]+)[^)]*\)`)
	pageHeading  = regexp.MustCompile(`(?m)^#+ +(.+)$`)
	notInAnchors = regexp.MustCompile(`[^\pL\pN _-]`)
)

func manualPages(t *testing.T) []string {
	t.Helper()
	pages, err := filepath.Glob("../../docs/*.md")
	must(t, err)
	return append(pages, "../../README.md", "../../examples/README.md")
}

// proseOf returns a page without its fenced code.
func proseOf(t *testing.T, path string) string {
	t.Helper()
	page, err := os.ReadFile(path)
	must(t, err)
	return codeFence.ReplaceAllString(string(page), "")
}

// anchorsOf names a page's headings as GitHub does.
func anchorsOf(prose string) map[string]bool {
	anchors := map[string]bool{}
	for _, heading := range pageHeading.FindAllStringSubmatch(prose, -1) {
		name := strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		anchor := name
		for n := 1; anchors[anchor]; n++ {
			anchor = fmt.Sprintf("%s-%d", name, n)
		}
		anchors[anchor] = true
	}
	return anchors
}

// A test must be in the file that its row last named before it.
func TestDraftsPageNamesWhatExists(t *testing.T) {
	tests := 0
	for row := range strings.Lines(proseOf(t, "../../docs/drafts.md")) {
		if !strings.HasPrefix(row, "|") {
			continue
		}
		var file string
		var source []byte
		for _, span := range codeSpan.FindAllStringSubmatch(row, -1) {
			switch name := span[1]; {
			case strings.HasSuffix(name, ".go"):
				var err error
				file = name
				if source, err = os.ReadFile("../../" + name); err != nil {
					t.Error(err)
				}
			case strings.Contains(name, "/"):
				if _, err := os.Stat("../../" + name); err != nil {
					t.Error(err)
				}
			case testName.MatchString(name):
				if tests++; !strings.Contains(string(source), "\nfunc "+name+"(") {
					t.Errorf("%s is not in %q", name, file)
				}
			}
		}
	}
	if tests == 0 {
		t.Error("the page names no test")
	}
}

func TestLinksInTheManualResolve(t *testing.T) {
	links := 0
	for _, page := range manualPages(t) {
		for _, link := range pageLink.FindAllStringSubmatch(codeSpan.ReplaceAllString(proseOf(t, page), ""), -1) {
			if strings.Contains(link[1], ":") {
				continue // it leaves the repository
			}
			links++
			file, anchor, hasAnchor := strings.Cut(link[1], "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which does not exist", page, link[1])
			} else if hasAnchor && !anchorsOf(proseOf(t, target))[anchor] {
				t.Errorf("%s links to %s, which is no heading", page, link[1])
			}
		}
	}
	if links == 0 {
		t.Error("the manual has no links")
	}
}

package ruleset

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// Each block on the page is some top-level keys to add to the least ruleset.
func TestThePageOnMatching(t *testing.T) {
	page, err := os.ReadFile("../docs/matching.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(page, -1)
	if len(blocks) == 0 {
		t.Error("it has no examples")
	}
	for _, block := range blocks {
		if warnings := mustParse(t, head+string(block[1])).Warnings(); len(warnings) > 0 {
			t.Errorf("%s%v", block[1], warnings)
		}
	}
	_, costs, _ := strings.Cut(string(page), "Those fields are")
	costs, _, _ = strings.Cut(costs, ".")
	for _, f := range fields {
		if !regexp.MustCompile("\n\\|[^|]*`" + f.key + "`").Match(page) {
			t.Errorf("its table lacks %s", f.key)
		}
		if listed := strings.Contains(costs, "`"+f.key+"`"); listed != (f.varies == perPacket) {
			t.Errorf("it is wrong about whether %s can change with each packet", f.key)
		}
	}
}

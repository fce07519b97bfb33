package e2e

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestImportsFollowTheArchitecturePage(t *testing.T) {
	page, err := os.ReadFile("../../docs/architecture.md")
	must(t, err)
	_, table, _ := strings.Cut(string(page), "| packages |")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := map[string]int{}
	for i, row := range strings.Split(table, "\n")[2:] {
		for _, name := range regexp.MustCompile("`(.+?)`").FindAllStringSubmatch(strings.Split(row, "|")[1], -1) {
			rows[name[1]] = i
		}
	}
	folderOf := func(path string) string {
		for name := range rows {
			if strings.HasPrefix(path+"/", "classifier/"+name+"/") {
				return name
			}
		}
		t.Fatalf("%s is not in the table", path)
		return ""
	}
	listing, err := exec.Command("go", "list", "-f", `{{if .Imports}}{{.ImportPath}} {{join .Imports " "}}{{end}}`, "classifier/...").Output()
	must(t, err)
	for line := range strings.Lines(string(listing)) {
		paths := strings.Fields(line)
		from := folderOf(paths[0])
		for _, path := range paths[1:] {
			if path == "C" && from != "dpdk" {
				t.Errorf("%s uses cgo", paths[0])
			}
			if strings.HasPrefix(path, "classifier/") && folderOf(path) != from && rows[folderOf(path)] <= rows[from] {
				t.Errorf("%s imports %s", paths[0], path)
			}
		}
	}
}

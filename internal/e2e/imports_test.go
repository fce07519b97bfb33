package e2e

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// layerRows maps each folder in the architecture page's table to its row, from 0 at the top.
func layerRows(t *testing.T) map[string]int {
	page, err := os.ReadFile("../../docs/architecture.md")
	must(t, err)
	_, table, _ := strings.Cut(string(page), "| packages |")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := map[string]int{}
	for i, row := range strings.Split(table, "\n")[2:] {
		for _, name := range regexp.MustCompile("`(.+?)`").FindAllStringSubmatch(strings.Split(row, "|")[1], -1) {
			if _, err := os.Stat("../../" + name[1]); err != nil {
				t.Errorf("the table names %s, which does not exist", name[1])
			}
			rows[name[1]] = i
		}
	}
	return rows
}

func TestImportsFollowTheArchitecturePage(t *testing.T) {
	rows := layerRows(t)
	folderOf := func(path string) string {
		for name := range rows {
			if strings.HasPrefix(path+"/", "classifier/"+name+"/") {
				return name
			}
		}
		return ""
	}
	// Deps includes indirect imports, so a building block cannot carry an import upwards.
	const format = `{{if .Imports}}{{.ImportPath}}|{{join .Imports " "}}|{{join .Deps " "}}{{end}}`
	listing, err := exec.Command("go", "list", "-f", format, "classifier/...").Output()
	must(t, err)
	for line := range strings.Lines(string(listing)) {
		fields := strings.Split(line, "|")
		path, imports, deps := fields[0], strings.Fields(fields[1]), strings.Fields(fields[2])
		from := folderOf(path)
		if slices.Contains(imports, "C") && from != "dpdk" {
			t.Errorf("%s uses cgo", path)
		}
		if from == "" {
			if !strings.HasPrefix(path, "classifier/internal/") {
				t.Errorf("%s is not in the table", path)
			}
			continue
		}
		for _, dep := range deps {
			to := folderOf(dep)
			if to != "" && rows[to] < rows[from] || from == "api" && to == "lcore" || from == "lcore" && to == "api" {
				t.Errorf("%s depends on %s", path, dep)
			}
		}
	}
}

package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"classifier/bench/workload"
	"classifier/internal/testtool"
)

func outputOf(t *testing.T, name string, args ...string) []string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(name, args, err)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

// classifyProfile counts what the appliance's engine makes of a TRex profile's
// first frames, through the firewall, with checksums verified.
func classifyProfile(t *testing.T, count, directions string, tunables ...string) (seen map[string]int, sizes []int) {
	t.Setenv("PYTHONPATH", "trex")
	lines := outputOf(t, testtool.Need(t, "python3"), append([]string{"-B", "testdata/standin/frames.py", count, directions}, tunables...)...)
	dir := t.TempDir()
	file, err := workload.Write(filepath.Join(dir, "trex.pcap"), func(yield func([]byte) bool) {
		for _, line := range lines {
			frame, _ := hex.DecodeString(line)
			if sizes = append(sizes, len(frame)); !yield(frame) {
				return
			}
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	rules := filepath.Join(dir, "rules.yaml")
	if err := os.WriteFile(rules, []byte("checksums: drop\n"+workload.UMTPBinding+workload.Firewall), 0o600); err != nil {
		t.Fatal(err)
	}
	seen = map[string]int{}
	for _, line := range outputOf(t, classifier(t), "classify", file.Path, "--ruleset", rules, "--inside", "198.18.0.0/16", "--inside", "2001:2::/64", "--packets", "--json") {
		var p struct {
			Class, Rule string
			Options     struct{ Dialect, Status string }
		}
		if err := json.Unmarshal([]byte(line), &p); err != nil {
			t.Fatal(err)
		}
		if p.Options.Status == "ok" {
			p.Class = "options-" + p.Options.Dialect
		}
		seen[p.Class+" "+p.Rule]++
	}
	return seen, slices.Compact(sizes)
}

func TestTRexProfiles(t *testing.T) {
	mix := map[string]int{}
	for _, kind := range []string{"magic", "plus", "spud", "umtp", "options-draft-03", "options-rfc9868", "udp"} {
		// Of 400 frames each way, only the first of each of 300 flows is new.
		want := map[string]int{kind + " outbound": 300, kind + " replies": 500}
		if got, sizes := classifyProfile(t, "400", "2", "--kind", kind, "--flows", "300"); !maps.Equal(got, want) || !slices.Equal(sizes, []int{60}) {
			t.Errorf("%s: %v in frames of %v, want %v", kind, got, sizes, want)
		}
		mix[kind+" outbound"], mix[kind+" replies"] = 2*20, 2*40
	}
	for _, size := range []int{60, 333, 1514} {
		got, sizes := classifyProfile(t, "30", "2", "--kind", "mix", "--flows", "20", "--size", fmt.Sprint(size))
		if !maps.Equal(got, mix) || slices.Min(sizes) != size || size > 60 && len(sizes) > 1 {
			t.Errorf("the mix at %d bytes: %v in frames of %v, want %v", size, got, sizes, mix)
		}
	}
	// These are enough for the hosts and the tokens to come round.
	if got, _ := classifyProfile(t, "70000", "1", "--kind", "flood"); !maps.Equal(got, map[string]int{"plus outbound": 70000}) {
		t.Errorf("the flood: %v, want every frame new", got)
	}
}

func TestPktgenSweep(t *testing.T) {
	t.Setenv("SWEEP_SECONDS", "2")
	for _, release := range []string{"old", "26.02"} {
		lines := outputOf(t, testtool.Need(t, "lua5.4"), "testdata/standin/pktgen.lua", "pktgen/sweep.lua", release)
		if len(lines) != 11 || lines[4] != "40,4000000,8000000,8000000,0" || lines[5] != "50,5000000,10000000,8000000,2000000" {
			t.Errorf("%s: %q", release, lines)
		}
	}
}

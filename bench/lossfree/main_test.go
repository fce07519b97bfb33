package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os/exec"
	"testing"

	"classifier/bench/search"
	"classifier/internal/testtool"
)

func driver(t *testing.T, args ...string) *exec.Cmd {
	t.Setenv("PYTHONPATH", "../testdata/standin")
	return exec.Command(testtool.Need(t, "python3"), append([]string{"-B", "../trex/driver.py", "--server", "stand-in", "--drain", "0"}, args...)...)
}

func TestSearchThroughTheTRexDriver(t *testing.T) {
	var out bytes.Buffer
	if err := run(driver(t), 14.88e6, 60, 0.01, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	var r search.Result
	if err := json.Unmarshal(out.Bytes(), &r); err != nil {
		t.Fatal(err)
	}
	if r.Rate > 3e6 || r.Rate < 0.99*3e6 || r.Limit != "loss" {
		t.Errorf("found %.0f, limited by %s; the stand-in passes 3,000,000", r.Rate, r.Limit)
	}
}

// The mix's frames average over 60 bytes, so 14.88 million a second are more than 10 Gbit/s.
func TestTheSearchStopsAtTheLineRate(t *testing.T) {
	t.Setenv("STANDIN_CAPACITY", "100000000")
	var out bytes.Buffer
	if err := run(driver(t), 14.88e6, 60, 0.01, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	var r search.Result
	if err := json.Unmarshal(out.Bytes(), &r); err != nil {
		t.Fatal(err)
	}
	if r.Rate < 13e6 || r.Rate > 14.5e6 || r.Limit != "ceiling" || len(r.Trials) != 1 {
		t.Errorf("got %+v, want one trial at the line rate", r)
	}
}

func TestAGeneratorThatFailsGivesNoResult(t *testing.T) {
	var out bytes.Buffer
	if err := run(driver(t, "--rx-port", "7"), 1e6, 60, 0.01, &out, io.Discard); err == nil || out.Len() > 0 {
		t.Errorf("got error %v and output %q", err, &out)
	}
}

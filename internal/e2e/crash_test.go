package e2e

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/dataplane"
	"classifier/ruleset"
	"classifier/wire"
)

// flowsOnDisk returns how many flows a start would now restore.
func flowsOnDisk(t *testing.T, dir string) int {
	t.Helper()
	time.Sleep(200 * time.Millisecond) // it is polled, and costs more than most conditions
	rules, err := ruleset.Parse("rules", []byte(passAll))
	must(t, err)
	policy, err := dataplane.NewPolicy(rules, []dataplane.Port{{Name: "lan"}}, 1)
	must(t, err)
	engine, err := dataplane.New(dataplane.Options{Policy: policy, MaxFlows: 10_000})
	must(t, err)
	defer engine.Close()
	file, _ := os.ReadFile(dir + "/state/flows")
	done, _ := dataplane.RestoreFlows(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))), []*dataplane.Engine{engine}, time.Now().UnixNano())
	return done.Live
}

func TestConfirmedFlowsOutliveKill(t *testing.T) {
	t.Parallel()
	const confirmed, unanswered, deleted = 5000, 500, 250
	for _, lcores := range [][2]int{{1, 2}, {3, 1}} {
		t.Run(fmt.Sprint(lcores[0], " then ", lcores[1]), func(t *testing.T) {
			t.Parallel()
			dir := folder(t, "rules.yaml", byAddress+"timeouts: {unconfirmed: 1h, confirmed: 1h}\n")
			run := func(lcores int, frames [][]byte) *appliance {
				must(t, os.WriteFile(dir+"/config.yaml", []byte(small+served+onLcores(t, lcores)+loopPort(throughPcap)), 0o644))
				writeFrames(t, dir+"/in.pcap", frames)
				return start(t, dir)
			}
			a := run(lcores[0], slices.Concat(tubeFrames(0, confirmed+unanswered, false), tubeFrames(0, confirmed, true)))
			eventually(t, "the journal", func() bool { return flowsOnDisk(t, dir) == confirmed })
			if _, stderr, status := classifier(t, dir, "ctl", "--config", "config.yaml", "--url", a.url, "flows", "delete", "--src-port", "10000"); status != 0 {
				t.Fatal(stderr)
			}
			eventually(t, "the deletions", func() bool { return flowsOnDisk(t, dir) == confirmed-deleted })
			a.kill()
			// A second crash, at once, must not lose what the first left.
			run(lcores[1], nil).kill()

			a = run(lcores[1], tubeFrames(0, confirmed+unanswered, true))
			eventually(t, "the replies", func() bool { return a.status().Ports[0].Rx.Packets == confirmed+unanswered })
			if log := a.stop(); logged(log, "transmitted") != confirmed-deleted || logged(log, "dropped.rule") != unanswered+deleted {
				t.Error("the wrong replies passed")
			}
		})
	}
}

func TestTubesOfOneTupleFillTheTableWithAWarning(t *testing.T) {
	t.Parallel()
	const tubes = 9500 // of 10,000, and all on one of three lcores
	var frames [][]byte
	for n := range tubes {
		frames = append(frames, datagramFrame("192.0.2.1:1", "198.51.100.1:1402", wire.AppendSPUD(nil, uint64(n), wire.SPUDOpen, wire.SPUDNone)))
	}
	dir := folder(t, "rules.yaml", passAll+"timeouts: {unconfirmed: 1h, confirmed: 1h}\n", "config.yaml", small+served+onLcores(t, 3)+loopPort(throughPcap))
	writeFrames(t, dir+"/in.pcap", frames)
	a := start(t, dir)
	eventually(t, "the warning", func() bool { return strings.Contains(a.log(), "the flow table is nearly full") })
	eventually(t, "every tube to have a flow", func() bool { return a.status().Counters.Flows == tubes })
	if log := a.stop(); strings.Count(log, "nearly full") != 1 || !strings.Contains(log, "raise max_flows") {
		t.Error("want one warning, with its cure")
	}
}

package main

import (
	"context"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"classifier/bench/contender"
	"classifier/bench/workload"
	"classifier/internal/testtool"
)

var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "bench-test"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

var build = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "build", "-trimpath", "-ldflags=-w", "-o", scratch, "classifier/cmd/classifier").CombinedOutput()
})

func classifier(t *testing.T) string {
	if out, err := build(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return filepath.Join(scratch, "classifier")
}

// The appliance, rte_acl and a plain search must agree on every rule's count.
func TestContendersAgreeOnVariedRules(t *testing.T) {
	testtool.Need(t, "gcc")
	s, err := newSession(options{contenders: allContenders, runs: 1, binary: classifier(t)})
	if err != nil {
		t.Fatal(err)
	}
	result := s.runRow(t.Context(), row{plan: func(s *session) plan {
		return plan{entries: slices.DeleteFunc(rulesPlan(s, workload.VariedRules(500)).entries, func(e entry) bool { return !strings.HasSuffix(e.label, "one pass") })}
	}})
	if err := s.close(); err != nil || result.Failure != "" || len(result.Series) != 2 {
		t.Errorf("%v: %+v", err, result)
	}
}

func TestWorkThatWasNotDoneIsRefused(t *testing.T) {
	const n = 1_000_000
	type counts = contender.Counts
	steady, flood := work{flows: 10}, work{flows: 10, creates: true}
	for _, c := range []struct {
		who   string
		work  work
		after counts
		want  string
	}{
		{ours, steady, counts{Received: n, Sent: n, Flows: 10}, ""},
		{testpmd, steady, counts{Received: n, Sent: n - 64}, ""},
		{baseline, flood, counts{Received: n, Sent: n, Flows: 9, Created: n}, ""},
		{ours, work{dropped: 1}, counts{Received: n, Dropped: n}, ""},
		{testpmd, steady, counts{}, "received only"},
		{testpmd, steady, counts{Received: n}, "sent 0"},
		{ovs, steady, counts{Received: n, Sent: n}, "tracks 0"},
		{ours, steady, counts{Received: n, Sent: n - 1, Dropped: 1, Flows: 10}, "dropped 1"},
		{ours, steady, counts{Received: n, Sent: n, Flows: 10, Created: 1}, "should make none"},
		{ours, flood, counts{Received: n, Sent: n, Flows: 10, Created: n / 2}, "one for each"},
		{ours, work{dropped: 1}, counts{Received: n, Sent: 1, Dropped: n - 1}, "sent 1"},
		{ours, steady, counts{Received: n, Sent: n, Flows: 10, HandedOver: 1}, "handed 1"},
		{ours, tracking("spud", 10), counts{Received: n, Sent: n, Flows: 10, Classes: map[string]uint64{"udp": n}}, "classes [udp]"},
	} {
		err := c.work.check(c.who, counts{}, c.after)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s, %+v: got %v, want %q", c.who, c.after, err, c.want)
		}
	}
}

func TestReport(t *testing.T) {
	row := rowResult{Name: "4k", Title: "a <b> & c"}
	for _, rate := range []float64{50, 10, 40} {
		row.add(ours, mpps, rate)
	}
	row.add(testpmd, mpps, 90)
	row.add(testpmd, mpps, 110)
	row.judge([]target{ratio(ours, testpmd, 0.45), ratio(ours, testpmd, 0.4), ratio(ours, ovs, 6)})
	want := []outcome{{"classifier / testpmd", 0.4, atLeast, 0.45, false}, {"classifier / testpmd", 0.4, atLeast, 0.4, true}}
	if !slices.Equal(row.Targets, want) {
		t.Errorf("got %v, want %v", row.Targets, want)
	}
	r := report{Machine: []fact{{"CPU", "<any>"}}, Rows: []rowResult{row}}
	if r.verdict(false) != nil || r.verdict(true) == nil {
		t.Error("a missed target must fail only a strict run")
	}
	var svg struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(r.chart()), &svg); err != nil || !slices.Contains(svg.Texts, "40.0") || !slices.Contains(svg.Texts, "a <b> & c (no hugepages)") {
		t.Errorf("the chart says %q (%v)", svg.Texts, err)
	}
	if r.Rows[0].Failure = "no"; r.verdict(false) == nil {
		t.Error("a row that failed must fail the run")
	}
}

// A host that slows down between rounds must not change a ratio.
func TestRatioIsTakenRoundByRound(t *testing.T) {
	var row rowResult
	for _, round := range [][2]float64{{10, 20}, {30, 100}, {40, 80}} {
		row.add(ours, mpps, round[0])
		row.add(testpmd, mpps, round[1])
	}
	if got := row.ratio(ours, testpmd); got != 0.5 {
		t.Errorf("got %v, want 0.5", got)
	}
}

// Contenders that take turns are stopped meanwhile, and their cards bring no frames in that time.
func TestContendersTakeTurns(t *testing.T) {
	testtool.Need(t, "gcc")
	const rate = 100_000
	s, err := newSession(options{contenders: allContenders, runs: 1, window: time.Second, binary: classifier(t)})
	if err != nil {
		t.Fatal(err)
	}
	var trials []*trial
	measure := func(tr *trial, ctx context.Context) error {
		trials = append(trials, tr)
		start := time.Now()
		err := tr.quiet(ctx)()
		card, cardErr := tr.place.ReadCard()
		// The first poll may have come a moment before the start.
		if came, most := card.Taken+card.Missed, rate*(tr.ran(start, time.Now())+0.5); came == 0 || float64(came) > most {
			t.Errorf("%d frames came to %s, want 1 to %.0f", came, tr.label, most)
		}
		return errors.Join(err, cardErr)
	}
	result := s.runRow(t.Context(), row{plan: func(s *session) plan {
		job := firewall(replaying(s.file(workload.QUIC())))
		job.Card, job.MaxFlows = &contender.Card{Rate: rate}, fewFlows
		one := entry{label: "one", contender: ours, job: job, measure: measure, takesTurns: true}
		other := one
		other.label = "other"
		return plan{entries: []entry{one, other}}
	}})
	if err := s.close(); err != nil || result.Failure != "" || len(trials) != 2 {
		t.Fatalf("%v: %+v", err, result)
	}
	for _, tr := range trials {
		if tr.stopped < s.window {
			t.Errorf("%s was stopped for %s, and the other's turns take %s", tr.label, tr.stopped, s.window)
		}
	}
}

func TestHugepagesGoBack(t *testing.T) {
	h := hugepages{folder: t.TempDir() + "/"}
	for name, pages := range map[string]string{"nr_hugepages": "30", "free_hugepages": "20"} {
		if err := os.WriteFile(h.folder+name, []byte(pages), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := h.ensure(10 * hugepageSize); err != nil || h.read("nr_hugepages") != 30 {
		t.Errorf("with enough free: %v, %d pages", err, h.read("nr_hugepages"))
	}
	// No more become free here, as when another program takes them.
	if err := h.ensure(99 * hugepageSize); err == nil || h.read("nr_hugepages") != 110 {
		t.Errorf("with too few free: %v, %d pages", err, h.read("nr_hugepages"))
	}
	if err := h.giveBack(); err != nil || h.read("nr_hugepages") != 30 {
		t.Errorf("afterwards: %v, %d pages", err, h.read("nr_hugepages"))
	}
}

func TestBadFlags(t *testing.T) {
	for _, args := range []string{"--rows 4k,nope", "--contenders=", "--runs 0", "--seconds NaN", "--soak 0", "4k"} {
		if _, err := parseFlags(strings.Fields(args), io.Discard); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}

// The card must count as missed what a stopped program could not take, and the row must go on without an entry that fails.
func TestSimulatedCardMissesWhatAStoppedProgramCannotTake(t *testing.T) {
	testtool.Need(t, "gcc")
	const rate, pause = 100_000, 300 * time.Millisecond
	var missed uint64
	stopForAMoment := func(tr *trial, ctx context.Context) error {
		_, _, err := tr.window(ctx, func() error {
			before, err := tr.place.ReadCard()
			appliance := tr.running.(*contender.Appliance)
			err = errors.Join(err, appliance.Pause(), sleep(ctx, pause), appliance.Resume())
			for after := before; err == nil && after.Taken < before.Taken+rate/2; time.Sleep(warmStep) {
				after, err = tr.place.ReadCard()
				missed = after.Missed - before.Missed
			}
			return err
		})
		return err
	}
	s, err := newSession(options{contenders: allContenders, runs: 1, binary: classifier(t)})
	if err != nil {
		t.Fatal(err)
	}
	start := time.Now()
	result := s.runRow(t.Context(), row{plan: func(s *session) plan {
		job := firewall(replaying(s.file(workload.QUIC())))
		job.Card, job.MaxFlows = &contender.Card{Rate: rate}, fewFlows
		broken := job
		broken.Ruleset = "nonsense"
		return plan{entries: []entry{{label: "broken", contender: ours, job: broken}, {label: ours, contender: ours, job: job, measure: stopForAMoment}}}
	}})
	if err := s.close(); err != nil || !strings.HasPrefix(result.Failure, "broken: ") || strings.Contains(result.Failure, "\n"+ours+": ") {
		t.Fatalf("%v: %+v", err, result)
	}
	// The signal takes a moment to arrive, and a busy machine adds pauses of its own.
	if least, most := rate*pause.Seconds()/2-contender.CardRing, rate*time.Since(start).Seconds(); float64(missed) < least || float64(missed) > most {
		t.Errorf("%d frames were missed, want %.0f to %.0f", missed, least, most)
	}
}

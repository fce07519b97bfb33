package main

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"classifier/bench/contender"
	"classifier/bench/workload"
)

//go:embed c
var cSources embed.FS

const (
	againstSuffix = " (against)"
	// leastAgainst is the share of the second binary's rate that the first must reach.
	leastAgainst = 0.97
	sweepWindow  = 400 * time.Millisecond
)

// session is what the rows share: scratch files, CPUs and hugepages.
type session struct {
	options
	dir   string
	cpus  []int
	pages hugepages
	tuned map[replayShape]contender.Tuning

	// Of the row that runs.
	result   *rowResult
	inputs   []string
	inputErr error
	together bool // its entries fit in memory at once
}

// replayShape is what testpmd's best settings depend on. It reads no packet, so
// only the count of lcores matters, and whether the frames fit in the CPU's caches.
type replayShape struct {
	lcores int
	large  bool
}

func newSession(opts options) (*session, error) {
	for _, binary := range []string{opts.binary, opts.against} {
		if _, err := exec.LookPath(binary); binary != "" && err != nil {
			return nil, fmt.Errorf("%w: run `make build`, or give the path of a classifier", err)
		}
	}
	s := &session{options: opts, pages: hugepages{folder: hugepageFolder}, tuned: map[replayShape]contender.Tuning{}}
	var err error
	if s.cpus, err = allowedCPUs(); err != nil {
		return nil, err
	}
	if s.dir, err = os.MkdirTemp("", "bench"); err != nil {
		return nil, err
	}
	confine(s.cpus[0])
	return s, nil
}

func (s *session) close() error {
	confine(s.cpus...)
	return errors.Join(s.pages.giveBack(), os.RemoveAll(s.dir))
}

// file writes an input of the row. A failure ends the row before any run.
func (s *session) file(frames workload.Frames) workload.File {
	path := filepath.Join(s.dir, fmt.Sprint(len(s.inputs), ".pcap"))
	f, err := workload.Write(path, frames)
	s.inputs, s.inputErr = append(s.inputs, path), errors.Join(s.inputErr, err)
	return f
}

// program returns one of the C programs, built the first time.
func (s *session) program(ctx context.Context, name string) (string, error) {
	binary := filepath.Join(s.dir, name)
	if _, err := os.Stat(binary); err == nil {
		return binary, nil
	}
	if err := os.CopyFS(binary+".src", cSources); err != nil && !errors.Is(err, os.ErrExist) {
		return "", err
	}
	return binary, contender.Compile(ctx, filepath.Join(binary+".src", "c", strings.TrimSuffix(name, ".so")+".c"), binary)
}

func (s *session) note(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(s.result.Notes, note) {
		s.result.Notes = append(s.result.Notes, note)
	}
}

func (s *session) runRow(ctx context.Context, r row) rowResult {
	s.result, s.inputs, s.inputErr = &rowResult{Name: r.name, Title: r.title}, nil, nil
	p := r.plan(s)
	entries := s.choose(p.entries)
	if s.inputErr != nil {
		s.result.fail(s.inputErr)
	} else {
		s.takeHugepages(entries)
		s.together = s.fitTogether(entries)
		s.interleave(ctx, entries)
	}
	for _, path := range s.inputs {
		_ = os.Remove(path)
	}
	for _, e := range entries {
		if e.contender == ours && e.binary == "" && s.against != "" {
			p.targets = append(p.targets, ratio(e.label, e.label+againstSuffix, leastAgainst))
		}
	}
	s.result.judge(p.targets)
	return *s.result
}

// choose keeps the entries that were asked for and can run, and adds those of --against.
func (s *session) choose(all []entry) (chosen []entry) {
	for _, e := range all {
		switch {
		case !slices.Contains(s.contenders, e.contender):
		case e.contender == ovs && os.Geteuid() != 0:
			s.note("Open vSwitch was left out: it needs root")
		case e.cpus > len(s.cpus):
			s.note("%s was left out: it needs %d CPUs", e.label, e.cpus)
		case e.contender == ours && s.against != "":
			other := e
			other.label, other.binary = e.label+againstSuffix, s.against
			chosen = append(chosen, e, other)
		default:
			chosen = append(chosen, e)
		}
	}
	return chosen
}

// takeHugepages gets them for all the row's contenders, or for none.
func (s *session) takeHugepages(entries []entry) {
	var need uint64
	for _, e := range entries {
		if e.offline {
			continue
		}
		if need = max(need, e.job.Memory()); e.contender == ovs {
			need = max(need, contender.OVSMemory)
		}
	}
	err := errors.New("--hugepages=false")
	if s.hugepages {
		err = s.pages.ensure(need)
	}
	if s.result.Hugepages = err == nil; err != nil {
		s.note("NO HUGEPAGES for any contender, so all are slower (%v)", err)
	}
}

// interleave runs rounds of the entries, forwards and then backwards, so that a
// drift in the machine's speed falls on all alike. An entry that fails gives no
// figures, and the others go on.
func (s *session) interleave(ctx context.Context, entries []entry) {
	entries = slices.Clone(entries)
	for range s.runs {
		var again []entry
		for i, err := range s.runRound(ctx, entries) {
			switch e := entries[i]; {
			case ctx.Err() != nil:
				return
			case err != nil && e.binary != "": // an older binary lacks what newer rows use
				s.result.forget(e.label)
				s.note("%s was left out: %s", e.label, err.Error()[strings.LastIndexByte(err.Error(), '\n')+1:])
			case err != nil:
				s.result.forget(e.label)
				s.result.fail(fmt.Errorf("%s: %w", e.label, err))
			case !e.once:
				again = append(again, e)
			}
		}
		slices.Reverse(again)
		entries = again
	}
}

// tune gives testpmd the best of a sweep, unless its entry has settings.
func (s *session) tune(ctx context.Context, e *entry) error {
	if e.contender != testpmd || e.tuning.Burst != 0 {
		return nil
	}
	frames, _ := e.job.Frames()
	shape := replayShape{e.job.Lcores(), frames >= manyFlows}
	if _, done := s.tuned[shape]; !done {
		best, err := s.sweep(ctx, *e)
		if err != nil {
			return err
		}
		s.tuned[shape] = best
	}
	e.tuning = s.tuned[shape]
	s.note("%s did best with --burst=%d --mbcache=%d", e.label, e.tuning.Burst, e.tuning.Cache)
	return nil
}

func (s *session) sweep(ctx context.Context, e entry) (best contender.Tuning, err error) {
	var fastest float64
	for _, e.tuning = range contender.Tunings {
		err := s.with(ctx, &e, func(t *trial) error {
			rate, _, err := t.steadyRate(ctx, func() error { return sleep(ctx, min(sweepWindow, s.window)) })
			if rate > fastest {
				fastest, best = rate, e.tuning
			}
			return err
		})
		if err != nil {
			return best, fmt.Errorf("with --burst=%d --mbcache=%d: %w", e.tuning.Burst, e.tuning.Cache, err)
		}
	}
	return best, nil
}

// with starts an entry's contender afresh, for the time of one function.
func (s *session) with(ctx context.Context, e *entry, use func(*trial) error) error {
	dir, err := os.MkdirTemp(s.dir, "")
	if err != nil {
		return err
	}

	t := &trial{entry: e, session: s, place: contender.Place{Dir: dir, CPUs: s.cpus, Hugepages: s.result.Hugepages}}
	defer t.place.Remove()
	if e.job.Card != nil {
		if t.place.CardLibrary, err = s.program(ctx, "card.so"); err != nil {
			return err
		}
	}
	if t.running, err = s.start(ctx, e, t.place); err != nil {
		return err
	}
	if t.running != nil {
		defer t.running.Stop()
	}
	return use(t)
}

func (s *session) start(ctx context.Context, e *entry, at contender.Place) (contender.Contender, error) {
	switch {
	case e.contender == machine, e.offline:
		return nil, nil
	case e.contender == testpmd:
		return contender.StartTestpmd(ctx, e.tuning, e.job, at)
	case e.contender == ovs:
		return contender.StartOVS(ctx, e.job, at)
	case e.contender == baseline:
		binary, err := s.program(ctx, "baseline")
		if err != nil {
			return nil, err
		}
		return contender.StartBaseline(ctx, binary, e.job, at)
	}
	return contender.StartAppliance(ctx, cmp.Or(e.binary, s.binary), e.job, at)
}

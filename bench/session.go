package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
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

	// Of the row that runs.
	result   *rowResult
	inputs   []string
	inputErr error
}

func newSession(opts options) (*session, error) {
	for _, binary := range []string{opts.binary, opts.against} {
		if _, err := exec.LookPath(binary); binary != "" && err != nil {
			return nil, fmt.Errorf("%w: run `make build`, or give the path of a classifier", err)
		}
	}
	s := &session{options: opts, pages: hugepages{folder: hugepageFolder}}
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
	return binary, contender.Compile(ctx, filepath.Join(binary+".src", "c", name+".c"), binary)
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
	err := s.inputErr
	if err == nil {
		s.takeHugepages(entries)
		err = s.interleave(ctx, entries)
	}
	for _, path := range s.inputs {
		_ = os.Remove(path)
	}
	if err != nil {
		s.result.Failure, s.result.Series = err.Error(), nil
		return *s.result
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

// interleave runs the entries in turn, forwards and then backwards, so that a
// drift in the machine's speed falls on all alike.
func (s *session) interleave(ctx context.Context, entries []entry) error {
	entries = slices.Clone(entries)
	for run := range s.runs {
		for i := range entries {
			e := &entries[i]
			if e.once && run > 0 {
				continue
			}
			err := s.tune(ctx, e)
			if err == nil {
				err = s.with(ctx, e, func(t *trial) error { return e.measure(t, ctx) })
			}
			if err != nil {
				return fmt.Errorf("%s: %w", e.label, err)
			}
		}
		slices.Reverse(entries)
	}
	return nil
}

// tune gives testpmd the best of a sweep. Over memif it keeps the appliance's burst size.
func (s *session) tune(ctx context.Context, e *entry) error {
	if e.contender != testpmd || e.tuning.Burst != 0 {
		return nil
	}
	var best float64
	for _, tuning := range contender.Tunings {
		candidate := *e
		candidate.tuning = tuning
		err := s.with(ctx, &candidate, func(t *trial) error {
			rate, _, err := t.steadyRate(ctx, func() error { return sleep(ctx, min(sweepWindow, s.window)) })
			if rate > best {
				best, e.tuning = rate, tuning
			}
			return err
		})
		if err != nil {
			return fmt.Errorf("with --burst=%d --mbcache=%d: %w", tuning.Burst, tuning.Cache, err)
		}
	}
	s.note("%s did best with --burst=%d --mbcache=%d", e.label, e.tuning.Burst, e.tuning.Cache)
	return nil
}

// with starts an entry's contender afresh, for the time of one function.
func (s *session) with(ctx context.Context, e *entry, use func(*trial) error) error {
	dir, err := os.MkdirTemp(s.dir, "")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	t := &trial{entry: e, session: s, place: contender.Place{Dir: dir, CPUs: s.cpus, Hugepages: s.result.Hugepages}}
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
	case e.contender == machine:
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
	case e.binary != "":
		return contender.StartAppliance(ctx, e.binary, e.job, at)
	}
	return contender.StartAppliance(ctx, s.binary, e.job, at)
}

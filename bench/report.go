package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// report is results.json.
type report struct {
	Version int         `json:"version"`
	Started time.Time   `json:"started"`
	Runs    int         `json:"runs"`
	Seconds float64     `json:"seconds"`
	Machine []fact      `json:"machine"`
	Rows    []rowResult `json:"rows"`
}

type rowResult struct {
	Name      string    `json:"name"`
	Title     string    `json:"title"`
	Hugepages bool      `json:"hugepages"`
	Series    []series  `json:"series,omitempty"`
	Targets   []outcome `json:"targets,omitempty"`
	Notes     []string  `json:"notes,omitempty"`
	// Failure is why the row lacks some or all of its figures.
	Failure string `json:"failure,omitempty"`
}

// series is one metric of one entry, over the runs.
type series struct {
	Label  string    `json:"label"`
	Metric string    `json:"metric"`
	Median float64   `json:"median"`
	Runs   []float64 `json:"runs"`
}

type sense string

const (
	atLeast sense = "at least"
	atMost  sense = "at most"
)

type target struct {
	name  string
	sense sense
	of    func(*rowResult) (value, bound float64)
}

// outcome is a target, measured.
type outcome struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
	Sense sense   `json:"sense"`
	Bound float64 `json:"bound"`
	Met   bool    `json:"met"`
}

// ratio is a target for one entry's rate over another's.
func ratio(label, over string, least float64) target {
	name := label + " / " + over
	if strings.HasPrefix(over, ours+", ") && strings.HasPrefix(label, ours+", ") && !strings.HasSuffix(over, againstSuffix) {
		name = strings.ReplaceAll(name, ours+", ", "")
	}
	return target{name, atLeast, func(r *rowResult) (float64, float64) { return r.ratio(label, over), least }}
}

// ceiling is a target for one entry's median of a metric.
func ceiling(name, label, metric string, most float64) target {
	return target{name, atMost, func(r *rowResult) (float64, float64) { return r.median(label, metric), most }}
}

// fail adds a reason to the row's failure.
func (r *rowResult) fail(err error) {
	r.Failure = strings.TrimSpace(r.Failure + "\n" + err.Error())
}

// forget removes an entry's figures.
func (r *rowResult) forget(label string) {
	r.Series = slices.DeleteFunc(r.Series, func(s series) bool { return s.Label == label })
}

func (r *rowResult) find(label, metric string) int {
	return slices.IndexFunc(r.Series, func(s series) bool { return s.Label == label && s.Metric == metric })
}

func (r *rowResult) add(label, metric string, value float64) {
	if r.find(label, metric) < 0 {
		r.Series = append(r.Series, series{Label: label, Metric: metric})
	}
	s := &r.Series[r.find(label, metric)]
	s.Runs = append(s.Runs, value)
	s.Median = medianOf(s.Runs)
}

func medianOf(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// ratio returns the median, over the rounds, of one entry's rate over another's. If one of them
// ran in fewer rounds, it divides their medians.
func (r *rowResult) ratio(label, over string) float64 {
	i, j := r.find(label, mpps), r.find(over, mpps)
	if i < 0 || j < 0 || len(r.Series[i].Runs) != len(r.Series[j].Runs) {
		return r.median(label, mpps) / r.median(over, mpps)
	}
	ratios := slices.Clone(r.Series[i].Runs)
	for round, rate := range r.Series[j].Runs {
		ratios[round] /= rate
	}
	return medianOf(ratios)
}

// median gives NaN for a series that was not measured.
func (r *rowResult) median(label, metric string) float64 {
	if i := r.find(label, metric); i >= 0 {
		return r.Series[i].Median
	}
	return math.NaN()
}

// judge settles the targets whose contenders have run.
func (r *rowResult) judge(targets []target) {
	for _, t := range targets {
		if value, bound := t.of(r); !math.IsNaN(value) && !math.IsInf(value, 0) && !math.IsNaN(bound) {
			r.Targets = append(r.Targets, outcome{t.name, value, t.sense, bound, t.sense == atLeast && value >= bound || t.sense == atMost && value <= bound})
		}
	}
}

func (o outcome) word() string {
	if o.Met {
		return "met"
	}
	return "MISSED"
}

// figure prints three significant digits, and no exponent.
func figure(v float64) string {
	if v == 0 {
		return "0"
	}
	return fmt.Sprintf("%.*f", max(0, 2-int(math.Floor(math.Log10(math.Abs(v))))), v)
}

func table(out io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(out, 0, 0, 2, ' ', 0) }

func (r *report) printHead(out io.Writer) {
	w := table(out)
	for _, f := range r.Machine {
		fmt.Fprintf(w, "%s\t%s\n", f.Name, f.Value)
	}
	fmt.Fprintf(w, "runs\t%d of %g s each, interleaved; medians, then the lowest and highest\n", r.Runs, r.Seconds)
	w.Flush()
}

func (r *rowResult) print(out io.Writer) {
	w := table(out)
	for _, s := range r.Series {
		fmt.Fprintf(w, "  %s\t%s\t%s", s.Label, s.Metric, figure(s.Median))
		if low, high := slices.Min(s.Runs), slices.Max(s.Runs); len(s.Runs) > 1 && s.Median > 0 {
			fmt.Fprintf(w, "\t%s to %s\tspread %.0f%%", figure(low), figure(high), 100*(high-low)/s.Median)
		}
		fmt.Fprintln(w)
	}
	w.Flush()
	for _, o := range r.Targets {
		fmt.Fprintf(out, "  %s: %s (%s %s): %s\n", o.Name, figure(o.Value), o.Sense, figure(o.Bound), o.word())
	}
	for _, note := range r.Notes {
		fmt.Fprintf(out, "  note: %s\n", note)
	}
	if r.Failure != "" {
		fmt.Fprintf(out, "  FAILED: %s\n", r.Failure)
	}
}

func (r *report) printTargets(out io.Writer) {
	w := table(out)
	fmt.Fprintln(w, "\nrow\twhat\tmeasured\ttarget\tresult")
	for _, row := range r.Rows {
		for _, o := range row.Targets {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s %s\t%s\n", row.Name, o.Name, figure(o.Value), o.Sense, figure(o.Bound), o.word())
		}
		if row.Failure != "" {
			fmt.Fprintf(w, "%s\t\t\t\tFAILED\n", row.Name)
		}
	}
	w.Flush()
}

// verdict fails if a row did, or, when strict, if it missed a target.
func (r *report) verdict(strict bool) (err error) {
	for _, row := range r.Rows {
		if row.Failure != "" {
			err = errors.Join(err, fmt.Errorf("row %s failed", row.Name))
		} else if strict && slices.ContainsFunc(row.Targets, func(o outcome) bool { return !o.Met }) {
			err = errors.Join(err, fmt.Errorf("row %s missed a target", row.Name))
		}
	}
	return err
}

func (r *report) save(folder string) error {
	content, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	return errors.Join(os.MkdirAll(folder, 0o755),
		os.WriteFile(filepath.Join(folder, "results.json"), append(content, '\n'), 0o644),
		os.WriteFile(filepath.Join(folder, "chart.svg"), []byte(r.chart()), 0o644))
}

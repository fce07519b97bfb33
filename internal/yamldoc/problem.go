package yamldoc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"classifier/internal/text"
)

// MaxProblems is how many problems a Report keeps.
const MaxProblems = 100

// Problem is one thing wrong with a file. Line and Column count from 1; they
// are 0 where the file could not be read at all.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line"`
	Column  int    `json:"column"`
	Message string `json:"message"`
}

// String gives "file:line:column: message", safe for a terminal.
func (p Problem) String() string {
	if p.Line == 0 {
		return text.Safe(p.File + ": " + p.Message)
	}
	return text.Safe(fmt.Sprintf("%s:%d:%d: %s", p.File, p.Line, p.Column, p.Message))
}

// Problems is a list in the order of the file. As an error it has a line for each.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// Position is a place in a file.
type Position struct {
	Line, Column int
}

// Report collects a bounded number of problems about one file.
type Report struct {
	File     string
	problems Problems
	omitted  int
	omitFrom Position
}

// Addf records a problem. One that aliases repeat is recorded once.
func (r *Report) Addf(at Position, format string, args ...any) {
	if r.Full() {
		if r.omitted++; r.omitted == 1 {
			r.omitFrom = at
		}
		return
	}
	p := Problem{r.File, at.Line, at.Column, fmt.Sprintf(format, args...)}
	if !slices.Contains(r.problems, p) {
		r.problems = append(r.problems, p)
	}
}

// Full reports whether further problems are only counted.
func (r *Report) Full() bool { return len(r.problems) >= MaxProblems }

// Problems returns what was recorded, and then a count of any left out.
func (r *Report) Problems() Problems {
	ps := slices.Clone(r.problems)
	slices.SortStableFunc(ps, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
	})
	if r.omitted > 0 {
		message := fmt.Sprintf("and %d more: only the first %d are shown", r.omitted, MaxProblems)
		ps = append(ps, Problem{r.File, r.omitFrom.Line, r.omitFrom.Column, message})
	}
	return ps
}

// Err returns the problems, or nil if there are none.
func (r *Report) Err() error {
	if len(r.problems) == 0 {
		return nil
	}
	return r.Problems()
}

func problemf(file string, at Position, format string, args ...any) error {
	return Problems{{file, at.Line, at.Column, fmt.Sprintf(format, args...)}}
}

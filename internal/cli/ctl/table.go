package ctl

import (
	"fmt"
	"io"
	"strings"
	"time"

	"golang.org/x/text/width"

	"classifier/internal/text"
)

// table lines up columns. Every cell is escaped.
type table struct {
	right []bool
	rows  [][]string
}

// newTable takes headings. One that starts with ">" is of a column of numbers.
func newTable(headings ...string) *table {
	t := &table{rows: [][]string{nil}}
	for _, heading := range headings {
		name, right := strings.CutPrefix(heading, ">")
		t.right, t.rows[0] = append(t.right, right), append(t.rows[0], name)
	}
	return t
}

func (t *table) add(cells ...any) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		if n, ok := cell.(uint64); ok {
			cell = text.Count(n)
		}
		row[i] = text.Safe(fmt.Sprint(cell))
	}
	t.rows = append(t.rows, row)
}

func (t *table) widths() []int {
	widths := make([]int, len(t.right))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], columns(cell))
		}
	}
	return widths
}

func (t *table) width() int {
	total := 2 * (len(t.right) - 1)
	for _, width := range t.widths() {
		total += width
	}
	return total
}

func (t *table) line(row []string, widths []int) string {
	var line strings.Builder
	for i, cell := range row {
		if padding := strings.Repeat(" ", widths[i]-columns(cell)); t.right[i] {
			line.WriteString(padding + cell + "  ")
		} else {
			line.WriteString(cell + padding + "  ")
		}
	}
	return strings.TrimRight(line.String(), " ")
}

func (t *table) write(w io.Writer) {
	widths := t.widths()
	for _, row := range t.rows {
		if line := t.line(row, widths); line != "" {
			fmt.Fprintln(w, line)
		}
	}
}

// columns is how wide a terminal shows s.
func columns(s string) (n int) {
	for _, r := range s {
		n++
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			n++
		}
	}
	return n
}

// say writes one escaped line.
func say(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, text.Safe(fmt.Sprintf(format, args...)))
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return text.Count(uint64(n)) + " " + noun
}

func percent(part, whole float64) string {
	if whole == 0 {
		return "0%"
	}
	return fmt.Sprintf("%.1f%%", 100*part/whole)
}

func span(d time.Duration) string { return max(d, 0).Round(time.Second).String() }

func moment(t time.Time) string { return t.Local().Format(time.DateTime) }

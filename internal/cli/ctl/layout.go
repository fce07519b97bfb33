package ctl

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	gutter = 3 // between tables that stand side by side
	// leastName is how far a column of names is cut to let two tables stand side by side.
	leastName = 14
	// leastRows is what every table gets before blank lines are put between them.
	leastRows = 4
)

// panel is a table on a screen.
type panel struct {
	*table
	// On a narrow screen, cutsFirst lets the first column be cut short, and wrapsLast lets
	// the last run on to more lines.
	cutsFirst, wrapsLast bool
}

// band is panels that stand side by side.
type band struct {
	panels []panel
	rows   int // the most that each shows
}

// screen is the room that there is. A size of 0 is no limit.
type screen struct {
	width, height int
	bold          bool // for headings
}

// draw writes the groups of panels from the top down, each side by side where it fits. The
// lines are shared out a row at a time, so that every table shows its first rows before any
// shows more, and a table that is left without a row is left out.
func (s screen) draw(w io.Writer, groups ...[]panel) {
	var bands []*band
	for _, group := range groups {
		bands = append(bands, s.arrange(slices.DeleteFunc(group, func(p panel) bool { return len(p.rows) < 2 }))...)
	}
	used, spaced := 0, false
	for round, grown := 0, true; grown || round <= leastRows; round++ {
		if round == leastRows && (s.height == 0 || used+len(bands) <= s.height) {
			used, spaced = used+len(bands), true
		}
		grown = false
		for _, b := range bands {
			if b.rows < round || !slices.ContainsFunc(b.panels, func(p panel) bool { return len(p.rows)-1 > b.rows }) {
				continue
			}
			more := len(s.lines(b.panels, b.rows+1)) - len(s.lines(b.panels, b.rows))
			if s.height == 0 || used+more <= s.height {
				b.rows, used, grown = b.rows+1, used+more, true
			}
		}
	}
	for _, b := range bands {
		for i, line := range s.lines(b.panels, b.rows) {
			if i == 0 && spaced {
				fmt.Fprintln(w)
			}
			if i == 0 && s.bold {
				line = "\x1b[1;7m" + pad(line, s.width) + "\x1b[m"
			}
			fmt.Fprintln(w, line)
		}
	}
}

// arrange puts a group in one band if it fits, and otherwise each panel in its own.
func (s screen) arrange(group []panel) (bands []*band) {
	need := -gutter
	for _, p := range group {
		if need += p.width() + gutter; p.cutsFirst {
			need -= max(0, p.widths()[0]-leastName)
		}
	}
	if len(group) > 0 && need <= s.width {
		return []*band{{panels: s.narrow(group)}}
	}
	for _, p := range group {
		bands = append(bands, &band{panels: s.narrow([]panel{p})})
	}
	return bands
}

// narrow cuts names until the panels fit side by side.
func (s screen) narrow(panels []panel) []panel {
	over := -gutter - s.width
	for _, p := range panels {
		over += p.width() + gutter
	}
	for _, p := range panels {
		if was := p.widths()[0]; s.width > 0 && p.cutsFirst && over > 0 && was > leastName {
			now := max(leastName, was-over)
			for _, row := range p.rows {
				row[0] = cut(row[0], now)
			}
			over -= was - now
		}
	}
	return panels
}

// lines shows up to so many rows of each panel. The second starts at the middle if it can.
func (s screen) lines(panels []panel, rows int) (lines []string) {
	if rows == 0 {
		return nil
	}
	start := 0
	for _, p := range panels {
		for i, line := range p.lines(rows, s.width) {
			if i == len(lines) {
				lines = append(lines, "")
			}
			lines[i] = pad(lines[i], start) + line
		}
		start = max(start+p.width()+gutter, min(s.width/2, s.width-panels[len(panels)-1].width()))
	}
	return lines
}

// lines returns the heading and up to so many rows.
func (p panel) lines(rows, width int) (lines []string) {
	widths := p.widths()
	indent := p.width() - widths[len(widths)-1]
	for _, row := range p.rows[:min(len(p.rows), rows+1)] {
		line := p.line(row, widths)
		// What wraps is the appliance's own words, in ASCII.
		for p.wrapsLast && width > indent && len(line) > width {
			at := strings.LastIndexByte(line[:width+1], ' ')
			if at <= indent {
				break
			}
			lines, line = append(lines, line[:at]), strings.Repeat(" ", indent)+line[at+1:]
		}
		lines = append(lines, line)
	}
	return lines
}

func pad(s string, width int) string { return s + strings.Repeat(" ", max(0, width-columns(s))) }

// cut shortens s to a width, with an ellipsis.
func cut(s string, width int) string {
	if columns(s) <= width {
		return s
	}
	used := 0
	for i, r := range s {
		if used += columns(string(r)); used >= width {
			return s[:i] + "…"
		}
	}
	return s
}

package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart's layout, in pixels.
const (
	chartWidth = 820
	margin     = 20
	barsAt     = 300
	barsWidth  = 450
	lineHeight = 20
)

const chartStyle = `text{font:13px system-ui,sans-serif;fill:#1f2328}.title{font-size:16px;font-weight:600}.row{font-weight:600}` +
	`.label{text-anchor:end}.aside{font-size:12px;fill:#59636e}.ours{fill:#0969da}.peer{fill:#9aa4af}line{stroke:#1f2328}`

// chart draws every rate on one scale: a bar for the median, a line for the range.
func (r *report) chart() string {
	top := 1.0
	for _, row := range r.Rows {
		for _, s := range row.rates() {
			top = max(top, slices.Max(s.Runs))
		}
	}
	x := func(rate float64) float64 { return barsAt + rate/top*barsWidth }
	var b strings.Builder
	y := margin
	text := func(class string, x float64, content string) {
		fmt.Fprintf(&b, "<text class=%q x=\"%.1f\" y=\"%d\">%s</text>\n", class, x, y, html.EscapeString(content))
	}
	line := func(class, content string) { y += lineHeight; text(class, margin, content) }
	line("title", "Millions of packets a second")
	line("aside", fmt.Sprintf("Median and range of %d runs of %g s. %s.", r.Runs, r.Seconds, r.Machine[0].Value))
	for _, row := range r.Rows {
		if len(row.rates()) == 0 {
			continue
		}
		y += lineHeight / 2
		line("row", row.Title+map[bool]string{false: " (no hugepages)"}[row.Hugepages])
		for _, s := range row.rates() {
			y += lineHeight
			class := map[bool]string{true: "ours", false: "peer"}[strings.HasPrefix(s.Label, ours) && !strings.HasSuffix(s.Label, againstSuffix)]
			text("label", barsAt-8, s.Label)
			fmt.Fprintf(&b, "<rect class=%q x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"14\" rx=\"2\"/>\n", class, barsAt, y-12, x(s.Median)-barsAt)
			fmt.Fprintf(&b, "<line x1=\"%.1f\" x2=\"%.1f\" y1=\"%d\" y2=\"%[3]d\"/>\n", x(slices.Min(s.Runs)), x(slices.Max(s.Runs)), y-5)
			text("value", x(slices.Max(s.Runs))+6, figure(s.Median))
		}
		for _, o := range row.Targets {
			y += lineHeight
			text("aside", barsAt, fmt.Sprintf("%s: %s (%s %s), %s", o.Name, figure(o.Value), o.Sense, figure(o.Bound), strings.ToLower(o.word())))
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">
<title>Packet rates beside the peers</title>
<style>%s</style>
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, chartWidth, y+margin, chartStyle, &b)
}

func (r *rowResult) rates() []series {
	return slices.DeleteFunc(slices.Clone(r.Series), func(s series) bool { return s.Metric != mpps })
}

package replay

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"classifier/dataplane"
	"classifier/internal/report"
	"classifier/internal/text"
)

// WriteText writes the summary for people. It leaves the warnings to the caller.
func (s *Summary) WriteText(w io.Writer) error {
	var b bytes.Buffer
	fmt.Fprintf(&b, "%s: %s, %s", text.Safe(s.Capture), counted(s.Frames, "frame"), text.Bytes(s.Bytes))
	if s.Frames > 0 {
		fmt.Fprintf(&b, ", over %v from %s", s.Last.Sub(s.First).Round(time.Microsecond), s.First.Format(time.DateTime+" MST"))
	}
	fmt.Fprintf(&b, "\n%s passed, %s dropped, %s\n", text.Count(s.Passed), text.Count(s.Dropped), counted(s.Flows, "flow"))
	if s.SteppedBack > 0 {
		fmt.Fprintf(&b, "Time steps back at %s; the clock waited for it to catch up.\n", counted(s.SteppedBack, "frame"))
	}
	writeTable(&b, "<CLASS >FRAMES >SHARE >PASSED >DROPPED", s.classRows())
	writeTable(&b, "<APP >FRAMES >SHARE >PASSED >DROPPED", s.appRows())
	writeTable(&b, "<RULE <ACTION >FRAMES >BYTES", s.ruleRows())
	if s.unusedRules > 0 {
		fmt.Fprintf(&b, "%s matched nothing.\n", counted(uint64(s.unusedRules), "rule"))
	}
	writeTable(&b, "<DROPPED_FOR >FRAMES", countRows(s.Drops))
	writeTable(&b, "<BAD_CHECKSUM >FRAMES", countRows(s.BadChecksums))
	writeTable(&b, "<WOULD_SEND >PACKETS", countRows(s.Generated))
	writeTable(&b, "<TOP_FLOWS <SOURCE <DESTINATION >PACKETS >BYTES <ID <SERVER_NAME <ALPN", s.flowRows())
	writeTable(&b, "<QUIC_SERVER_NAME >FLOWS >BYTES", rowsOf(s.ServerNames, func(n ServerName) []string {
		return []string{text.Safe(n.Name), text.Count(n.Flows), text.Bytes(n.Bytes)}
	}))
	writeTable(&b, "<DNS_NAME >FRAMES", rowsOf(s.DNSNames, func(n DNSName) []string { return []string{text.Safe(n.Name), text.Count(n.Packets)} }))
	s.writeUnknown(&b)
	if s.Sampled && len(s.DNSNames)+len(s.Unknown) > 0 {
		b.WriteString("\nThe counts of DNS names and unknown ports are estimates from a sample of the frames.\n")
	}
	_, err := b.WriteTo(w)
	return err
}

func rowsOf[T any](items []T, row func(T) []string) (rows [][]string) {
	for _, item := range items {
		rows = append(rows, row(item))
	}
	return rows
}

func (s *Summary) verdictRow(name string, passed, dropped uint64) []string {
	share := fmt.Sprintf("%.1f%%", 100*float64(passed+dropped)/float64(s.Frames))
	return []string{text.Safe(name), text.Count(passed + dropped), share, text.Count(passed), text.Count(dropped)}
}

func (s *Summary) classRows() [][]string {
	return rowsOf(s.Classes, func(c dataplane.ClassCount) []string { return s.verdictRow(c.Class, c.Passed, c.Dropped) })
}

func (s *Summary) appRows() [][]string {
	return rowsOf(s.Apps, func(a dataplane.AppCount) []string { return s.verdictRow(a.App, a.Passed, a.Dropped) })
}

// writeUnknown lists the ports, and then each of their signatures once, as a ruleset takes them.
func (s *Summary) writeUnknown(b *bytes.Buffer) {
	var lines []string
	writeTable(b, "<UNKNOWN_ON_PORT >FRAMES <SIGNATURES", rowsOf(s.Unknown, func(port UnknownPort) []string {
		var shares []string
		for _, signature := range port.Signatures {
			shares = append(shares, fmt.Sprintf("%s (%.0f%%)", signature.Name, 100*signature.Share))
			if line := signature.yaml(); !slices.Contains(lines, line) {
				lines = append(lines, line)
			}
		}
		return []string{fmt.Sprint(port.Port), text.Count(port.Packets), cmp.Or(strings.Join(shares, ", "), "no bytes set them apart")}
	}))
	if len(lines) > 0 {
		fmt.Fprintf(b, "\nTo name those frames, paste this into a ruleset:\n\nsignatures:\n  - %s\n", strings.Join(lines, "\n  - "))
	}
}

func (s *Summary) ruleRows() (rows [][]string) {
	for _, r := range s.Rules {
		if r.Packets > 0 {
			rows = append(rows, []string{text.Safe(r.Name), r.Action, text.Count(r.Packets), text.Bytes(r.Bytes)})
		}
	}
	return rows
}

func countRows(counts map[string]uint64) (rows [][]string) {
	for _, name := range slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	}) {
		rows = append(rows, []string{name, text.Count(counts[name])})
	}
	return rows
}

func (s *Summary) flowRows() (rows [][]string) {
	for _, f := range s.TopFlows {
		rows = append(rows, []string{
			text.Safe(f.name()), netip.AddrPortFrom(f.Src, f.SrcPort).String(), netip.AddrPortFrom(f.Dst, f.DstPort).String(),
			text.Count(f.Forward.Packets + f.Reverse.Packets), text.Bytes(f.bytes()), cmp.Or(f.Tube, f.Token),
			text.Safe(f.ServerName), text.Safe(report.JoinALPN(f.ALPN)),
		})
	}
	return rows
}

// writeTable writes rows, if there are any, under headings that each start with
// < or > for their alignment. A column with nothing in it is left out.
func writeTable(b *bytes.Buffer, headings string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	lines := make([]string, len(rows)+1)
	for column, heading := range strings.Fields(headings) {
		cells, width := []string{strings.ReplaceAll(heading[1:], "_", " ")}, 0
		for _, row := range rows {
			cells, width = append(cells, row[column]), max(width, utf8.RuneCountInString(row[column]))
		}
		if width == 0 {
			continue
		}
		if width = max(width, len(cells[0])); heading[0] == '<' {
			width = -width
		}
		for i, cell := range cells {
			lines[i] += fmt.Sprintf("%*s  ", width, cell)
		}
	}
	b.WriteByte('\n')
	for _, line := range lines {
		fmt.Fprintln(b, strings.TrimRight(line, " "))
	}
}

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
	writeTable(&b, "<RULE <ACTION >FRAMES >BYTES", s.ruleRows())
	if s.unusedRules > 0 {
		fmt.Fprintf(&b, "%s matched nothing.\n", counted(uint64(s.unusedRules), "rule"))
	}
	writeTable(&b, "<DROPPED_FOR >FRAMES", countRows(s.Drops))
	writeTable(&b, "<BAD_CHECKSUM >FRAMES", countRows(s.BadChecksums))
	writeTable(&b, "<WOULD_SEND >PACKETS", countRows(s.Generated))
	writeTable(&b, "<TOP_FLOWS <SOURCE <DESTINATION >PACKETS >BYTES <ID", s.flowRows())
	_, err := b.WriteTo(w)
	return err
}

func (s *Summary) classRows() (rows [][]string) {
	for _, c := range s.Classes {
		all := c.Passed + c.Dropped
		share := fmt.Sprintf("%.1f%%", 100*float64(all)/float64(s.Frames))
		rows = append(rows, []string{text.Safe(c.Class), text.Count(all), share, text.Count(c.Passed), text.Count(c.Dropped)})
	}
	return rows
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
			text.Safe(f.Class), netip.AddrPortFrom(f.Src, f.SrcPort).String(), netip.AddrPortFrom(f.Dst, f.DstPort).String(),
			text.Count(f.Forward.Packets + f.Reverse.Packets), text.Bytes(f.bytes()), cmp.Or(f.Tube, f.Token),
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

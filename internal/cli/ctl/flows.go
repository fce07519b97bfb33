package ctl

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"classifier/api"
	"classifier/dataplane"
	"classifier/internal/report"
	"classifier/internal/text"
)

// ListFlows writes up to limit flows, or all if that is 0, a page at a time: as
// tables, or as one JSON object a line. It reports whether there are more.
func (c *Client) ListFlows(ctx context.Context, w io.Writer, filter url.Values, limit int, asJSON bool) (more bool, err error) {
	return c.eachPage(ctx, filter, limit, func(page []json.RawMessage) error {
		if asJSON {
			for _, flow := range page {
				if _, err := fmt.Fprintf(w, "%s\n", flow); err != nil {
					return err
				}
			}
			return nil
		}
		flows := make([]dataplane.Flow, len(page))
		for i := range page {
			if err := decode(page[i], &flows[i]); err != nil {
				return err
			}
		}
		printFlows(w, flows)
		return nil
	})
}

func printFlows(w io.Writer, flows []dataplane.Flow) {
	if len(flows) == 0 {
		say(w, "No live flow matches.")
		return
	}
	t := newTable("ID", "CLASS", "APP", "SOURCE", "DESTINATION", "STATE", "RULE", ">PACKETS", ">BACK", ">BYTES", ">IDLE", "")
	for i := range flows {
		f := &flows[i]
		t.add(f.ID, f.Class, f.App, netip.AddrPortFrom(f.Src, f.SrcPort), netip.AddrPortFrom(f.Dst, f.DstPort), f.State, f.Rule,
			f.Forward.Packets, f.Reverse.Packets, text.Bytes(f.Forward.Bytes+f.Reverse.Bytes), span(time.Since(f.Last)), flowDetail(f))
	}
	t.write(w)
}

// flowDetail is what sets a flow apart from others on its addresses and ports.
func flowDetail(f *dataplane.Flow) string {
	var parts []string
	if f.ServerName != "" {
		parts = append(parts, "server_name "+f.ServerName)
	}
	if len(f.ALPN) > 0 {
		parts = append(parts, "alpn "+report.JoinALPN(f.ALPN))
	}
	if f.Tube != "" {
		parts = append(parts, "tube "+f.Tube+" "+f.TubeState)
	}
	if f.Token != "" {
		parts = append(parts, "token "+f.Token)
	}
	if f.NextHop != "" {
		parts = append(parts, "via "+f.NextHop)
	}
	if len(f.Declarations) > 0 {
		parts = append(parts, compact(f.Declarations))
	}
	return strings.Join(parts, ", ")
}

func compact(v any) string {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(v) // it came from JSON
	return strings.TrimSpace(b.String())
}

// PrintTalkers writes the heaviest flows or addresses.
func PrintTalkers(w io.Writer, top api.Top) {
	var flows []dataplane.Flow
	addresses := newTable("ADDRESS", ">FLOWS", ">PACKETS", ">BYTES")
	for _, t := range top.Talkers {
		if t.Flow != nil {
			flows = append(flows, *t.Flow)
		} else {
			addresses.add(t.Address, t.Flows, t.Packets, text.Bytes(t.Bytes))
		}
	}
	if len(flows) == len(top.Talkers) {
		printFlows(w, flows)
		return
	}
	addresses.write(w)
	if top.Approximate {
		say(w, "There were too many addresses to add up exactly: these are lower bounds.")
	}
}

// PrintDeleted writes how many flows went.
func PrintDeleted(w io.Writer, d api.Deleted) {
	if d.DryRun {
		say(w, "That would delete %s.", counted(d.Deleted, "flow"))
	} else {
		say(w, "Deleted %s.", counted(d.Deleted, "flow"))
	}
}

// PrintAnswer writes what the engine would do with a packet.
func PrintAnswer(w io.Writer, a api.Answer) {
	t := newTable("", "")
	verdict := a.Verdict
	if a.Reason != "" {
		verdict += " (counted as " + a.Reason + ")"
	}
	t.add("Verdict", verdict)
	t.add("Rule", a.Rule)
	t.add("", a.WhyVerdict)
	if a.To != "" {
		t.add("Leaves by", strings.TrimSpace(a.To+" "+a.NextHop))
	}
	t.add("Class", a.Class)
	t.add("", a.WhyClass)
	if a.App != "" {
		t.add("App", strings.TrimSpace(a.App+" "+a.Message))
		t.add("", a.WhyApp)
	}
	names := a.Details()
	for _, row := range [][2]string{{"DNS name", names.DNSName}, {"DNS type", names.DNSType}, {"Server name", names.ServerName}, {"ALPN", names.ALPN}} {
		if row[1] != "" {
			t.add(row[0], row[1])
		}
	}
	for _, header := range []any{a.Magic, a.PLUS, a.SPUD, a.UMTP} {
		if fields := compact(header); fields != "null" {
			t.add("Header", fields)
		}
	}
	if a.Options != nil {
		t.add("Options", compact(a.Options))
	}
	if f := a.Flow; f != nil {
		t.add("Flow", fmt.Sprintf("%s: %s is %s, with %d packets forward and %d back", a.State, f.ID, f.State, f.Forward.Packets, f.Reverse.Packets))
		t.add("", flowDetail(f))
	} else if a.State != "" {
		t.add("Flow", a.State+": it belongs to no live flow")
	}
	t.add("Comes in on", a.Port+", from "+a.Zone)
	t.write(w)
}

package replay

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"classifier/dataplane"
	"classifier/internal/text"
	"classifier/wire/declaration"
)

// appendText appends a frame's line for people: its number, its time since the
// first frame, verdict, class, addresses, rule, and what its headers say.
func appendText(b []byte, frame uint64, since time.Duration, r *dataplane.Record) []byte {
	b = fmt.Appendf(b, "%6d %11.6f  %s  %-9s ", frame, since.Seconds(), r.Verdict, text.Safe(r.Class))
	if r.Src.IsValid() {
		b = appendEndpoint(append(appendEndpoint(b, r.Src, r.SrcPort), " > "...), r.Dst, r.DstPort)
		b = append(b, "  "...)
	}
	b = append(append(b, "rule "...), text.Safe(r.Rule)...)
	b = appendNumber(b, ", vlan ", r.VLAN)
	reason := r.Reason
	if reason == dataplane.DropRule.String() { // which the rule's name has said
		reason = ""
	}
	for _, part := range [...]struct{ label, value string }{
		{"", r.State}, {"reason ", reason}, {"bad checksum ", r.BadChecksum}, {"", r.Action}, {"to ", r.To}, {"next hop ", r.NextHop},
	} {
		if part.value != "" {
			b = append(append(append(b, ", "...), part.label...), text.Safe(part.value)...)
		}
	}
	return append(appendDetails(appendHeaders(b, r), r), '\n')
}

// appendDetails leaves the app out where the class has said it.
func appendDetails(b []byte, r *dataplane.Record) []byte {
	separator := "; "
	for field, value := range r.Details().All() {
		if field != "app" || value != r.Class {
			b = append(append(append(append(b, separator...), field...), ' '), text.Safe(value)...)
			separator = ", "
		}
	}
	return b
}

func appendEndpoint(b []byte, addr netip.Addr, port *uint16) []byte {
	if port == nil {
		return addr.AppendTo(b)
	}
	return netip.AddrPortFrom(addr, *port).AppendTo(b)
}

func appendHeaders(b []byte, r *dataplane.Record) []byte {
	switch {
	case r.Magic != nil:
		if b = appendNumber(b, "; type ", &r.Magic.Type); r.Magic.Name != "" {
			b = fmt.Appendf(b, " (%s)", r.Magic.Name)
		}
	case r.PLUS != nil:
		if b = fmt.Appendf(b, "; %s, token %s, tflags %d", r.PLUS.Role, r.PLUS.Token, r.PLUS.TFlags); r.PLUS.Reset {
			b = append(b, ", reset"...)
		}
	case r.SPUD != nil:
		s := r.SPUD
		if b = fmt.Appendf(b, "; %s, tube %s %s", s.Command, s.Tube, s.TubeState); s.Declaration != "none" {
			b = fmt.Appendf(b, ", %s declaration", s.Declaration)
		}
		if words := declaration.Words(s.Keys); len(words) > 0 {
			b = append(append(b, ": "...), text.Safe(strings.Join(words, ", "))...)
		}
	case r.UMTP != nil:
		u := r.UMTP
		if b = fmt.Appendf(b, "; %s, group %s:%d, ttl %d", u.Command, u.Group, u.Port, u.TTL); u.Source.IsValid() {
			b = u.Source.AppendTo(append(b, ", source "...))
		}
	}
	if o := r.Options; o != nil {
		if b = fmt.Appendf(b, "; options %s %s", o.Dialect, o.Status); len(o.Kinds) > 0 {
			b = appendList(append(b, ", kinds "...), o.Kinds)
		}
	}
	return b
}

package dataplane

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"classifier/wire"
)

// model is the engine's slow, obvious twin: maps for flows, no caches, and every
// rule tried in turn on fields kept as text.
type model struct {
	rules modelRules
	flows map[modelKey]*modelFlow
	now   time.Duration
}

type modelRules struct {
	rules                           []modelRule // the last is the default
	bindings                        map[uint16]string
	unconfirmed, confirmed, closing time.Duration
}

type modelRule struct {
	name   string
	match  map[string][]string
	action string
}

// modelKey has the initiator first for PLUS, else the lower endpoint.
type modelKey struct {
	sort string
	a, b netip.AddrPort
	id   uint64
}

type modelFlow struct {
	opener                   netip.AddrPort
	confirmed, closing, quic bool
	tube                     string
	refreshed, dies          time.Duration
	packets                  uint64
}

const modelSignature = "\xff\xff\xff\xffT"

func (m modelRules) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "version: 1\ndefault: %s\ntimeouts: {unconfirmed: %s, confirmed: %s, closing: %s}\n",
		m.rules[len(m.rules)-1].action, m.unconfirmed, m.confirmed, m.closing)
	b.WriteString("signatures: [{name: game, value: \"ffffffff54\"}]\nbindings: [")
	for port, class := range m.bindings {
		fmt.Fprintf(&b, "{port: %d, class: %s},", port, class)
	}
	b.WriteString("]\nrules: [\n")
	for _, r := range m.rules[:len(m.rules)-1] {
		fmt.Fprintf(&b, "  {name: %s, action: %s, match: {", r.name, r.action)
		for field, values := range r.match {
			fmt.Fprintf(&b, `%s: ["%s"],`, field, strings.Join(values, `","`))
		}
		b.WriteString("}},\n")
	}
	return b.String() + "]\n"
}

func (m *model) live(k modelKey) *modelFlow {
	if f := m.flows[k]; f != nil && m.now < f.dies {
		return f
	}
	return nil
}

func bothWays(sort string, d *wire.Datagram, id uint64) modelKey {
	if d.Src.Compare(d.Dst) > 0 {
		return modelKey{sort, d.Dst, d.Src, id}
	}
	return modelKey{sort, d.Src, d.Dst, id}
}

// classify fills in the class and its fields, and returns the flow's key.
func (m *model) classify(d *wire.Datagram, fields map[string][]string) modelKey {
	set := func(class string, pairs ...string) {
		fields["class"] = []string{class}
		for i := 0; i < len(pairs); i += 2 {
			fields[pairs[i]] = []string{pairs[i+1]}
		}
	}
	payload, plain := d.Payload, bothWays("plain", d, 0)
	src, dst := m.rules.bindings[d.Src.Port()], m.rules.bindings[d.Dst.Port()]
	if trailer, _, ok := wire.ParseUMTP(payload); ok && (src == "umtp" || dst == "umtp") {
		set("umtp", "umtp_command", trailer.Command.String(), "umtp_group", trailer.GroupAddr().String())
		return plain
	}
	var answered modelKey
	for _, token := range slices.Sorted(slices.Values(testTokens)) {
		k := modelKey{"plus", d.Dst, d.Src, uint64(token)}
		if f := m.live(k); f != nil && len(payload) >= 4 && bytes.HasPrefix(payload, responder(token)[:3]) &&
			(answered.sort == "" || f.dies > m.flows[answered].dies) {
			answered = k
		}
	}
	if answered.sort != "" {
		set("plus", "plus_role", "responder")
		return answered
	}
	if protocolType, ok := wire.ParseMagic(payload); ok {
		set("magic", "magic_type", fmt.Sprint(protocolType))
		return plain
	}
	bound := dst
	if bound != "spud" && bound != "plus" {
		bound = src
	}
	if s := wire.SPUD(payload); len(s) >= 8 && be.Uint32(s) == 0xd80000d8 && (bound != "spud" || len(s) >= 13) {
		association := modelKey{"plus", d.Src, d.Dst, uint64(be.Uint32(s[4:]) >> 8)}
		if bound == "spud" || bound != "plus" && len(s) >= 13 &&
			(m.live(bothWays("spud", d, s.Tube())) != nil || m.live(association) == nil && s.WellFormed(len(s))) {
			set("spud", "spud_command", s.Command().String(), "spud_declaration", s.Declaration().String())
			return bothWays("spud", d, s.Tube())
		}
		set("plus", "plus_role", "initiator")
		return association
	}
	set(wire.ClassNames()[wire.Builtin(payload, len(payload), d.Src.Port(), d.Dst.Port())])
	if f := m.live(plain); bytes.HasPrefix(payload, []byte(modelSignature)) {
		set("game")
	} else if fields["class"][0] == "udp" && f != nil && f.quic && wire.QUICShort(payload, len(payload)) {
		set("quic")
	}
	return plain
}

// judge returns the class, the rule and the outcome.
func (m *model) judge(d *wire.Datagram, zone string) string {
	fields := map[string][]string{
		"from": {zone}, "state": {"new"}, "src": {d.Src.Addr().String()}, "dst": {d.Dst.Addr().String()},
		"src_port": {fmt.Sprint(d.Src.Port())}, "dst_port": {fmt.Sprint(d.Dst.Port())},
	}
	if len(d.VLANs) > 0 {
		fields["vlan"] = []string{fmt.Sprint(d.VLANs[0])}
	}
	_, status := wire.Surplus{Area: d.Surplus, PayloadSize: len(d.Payload), UDPChecksum: 1}.Read(wire.DialectAuto, func(o wire.Option) {
		fields["option_kind"] = append(fields["option_kind"], fmt.Sprint(o.Kind))
	})
	fields["option_status"] = []string{status.String()}
	key := m.classify(d, fields)
	if m.live(key) != nil {
		fields["state"][0] = "established"
	}
	for _, r := range m.rules.rules {
		holds := true
		for field, values := range r.match {
			holds = holds && slices.ContainsFunc(values, func(v string) bool { return slices.Contains(fields[field], v) })
		}
		if holds && r.action == "pass" {
			m.pass(d, key, fields)
			return fields["class"][0] + " " + r.name + " pass"
		} else if holds {
			return fields["class"][0] + " " + r.name + " rule"
		}
	}
	panic("no default")
}

var modelTubes = map[string]map[string]string{
	"":         {"open": "opening", "ack": "resuming", "data": "resuming"},
	"opening":  {"open": "opening", "answer": "running", "ack": "opening", "data": "resuming"},
	"resuming": {"open": "opening", "answer": "running", "ack": "resuming", "data": "resuming"},
	"running":  {"open": "running", "answer": "running", "ack": "running", "data": "running"},
}

func (m *model) pass(d *wire.Datagram, key modelKey, fields map[string][]string) {
	is := func(field string, values ...string) bool {
		return len(fields[field]) > 0 && slices.Contains(values, fields[field][0])
	}
	f := m.live(key)
	switch {
	case is("spud_declaration", "path", "reflection"):
		if f != nil {
			f.packets++
		}
		return
	case is("spud_command", "close"):
		delete(m.flows, key)
		return
	case f == nil:
		f = &modelFlow{opener: d.Src}
		m.flows[key] = f
	}
	f.packets++
	f.quic = f.quic || is("class", "quic")
	if key.sort == "spud" {
		command := fields["spud_command"][0]
		if command == "ack" && d.Src != f.opener {
			command = "answer"
		}
		f.tube = modelTubes[f.tube][command]
	}
	confirms := !f.confirmed && d.Src != f.opener
	f.confirmed = f.confirmed || confirms
	lifetime := m.rules.unconfirmed
	if f.confirmed {
		lifetime = m.rules.confirmed
	}
	responds := is("plus_role", "responder")
	switch {
	case f.closing:
	case responds && d.Payload[3]&0x80 != 0, is("plus_role", "initiator") && d.Payload[7]&0x80 != 0:
		f.closing, f.dies = true, m.now+m.rules.closing
	case !responds:
		f.refreshed, f.dies = m.now, m.now+lifetime
	case confirms:
		f.dies = f.refreshed + lifetime
	}
}

// list gives the live flows in the form of listFlows.
func (m *model) list() (lines []string) {
	for k, f := range m.flows {
		if m.live(k) == nil {
			continue
		}
		other, state := k.a, "unconfirmed"
		if other == f.opener {
			other = k.b
		}
		if f.closing {
			state = "closing"
		} else if f.confirmed {
			state = "confirmed"
		}
		id := map[string]string{"spud": hexDigits(k.id, 16), "plus": hexDigits(k.id, 6)}[k.sort]
		lines = append(lines, fmt.Sprint(f.opener, other, " ", id, " ", state, " ", f.tube, " ", f.packets, f.dies))
	}
	slices.Sort(lines)
	return lines
}

func listFlows(flows []Flow) (lines []string) {
	for _, f := range flows {
		lines = append(lines, fmt.Sprint(netip.AddrPortFrom(f.Src, f.SrcPort), netip.AddrPortFrom(f.Dst, f.DstPort),
			" ", f.Tube+f.Token, " ", f.State, " ", f.TubeState, " ", f.Forward.Packets+f.Reverse.Packets, f.Expires.Sub(rigEpoch)-time.Millisecond))
	}
	slices.Sort(lines)
	return lines
}

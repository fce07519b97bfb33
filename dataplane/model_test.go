package dataplane

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"classifier/internal/app"
	"classifier/wire"
)

// model is the engine's slow, obvious twin: maps for flows, no caches, and every rule tried in
// turn on fields kept as text.
type model struct {
	rules     modelRules
	flows     map[modelKey]*modelFlow
	questions map[modelQuestion]modelAnswer
	limits    map[string]*time.Duration // the rules' own clocks, by their text
	now       time.Duration
}

// modelKey has the initiator first for PLUS, else the lower endpoint.
type modelKey struct {
	sort  string
	a, b  netip.AddrPort
	id    uint64
	scope string // under strict_flows
}

type modelFlow struct {
	opener                   netip.AddrPort
	in, out                  uint8
	confirmed, closing, quic bool
	tube, class, app         string
	rule                     modelRule
	shown                    app.Flow
	hop                      string
	limits                   map[netip.AddrPort]*time.Duration
	refreshed, dies          time.Duration
	packets                  uint64
}

type modelQuestion struct {
	asker netip.AddrPort
	asked netip.Addr // zero for any host
	scope string
}

type modelAnswer struct {
	out   uint8
	until time.Duration
}

// modelPacket is a datagram on its way through the model.
type modelPacket struct {
	*wire.Datagram
	port, to  uint8
	fields    map[string][]string
	key       modelKey // of the flow that it has or would make
	found     modelKey // which differs if the flow began before strict_flows changed
	flow      *modelFlow
	wrongZone bool
	answers   bool
	shown     app.Flow
}

const modelSignature = "\xff\xff\xff\xffT"

func newModel(rules modelRules) *model {
	return &model{rules: rules, flows: map[modelKey]*modelFlow{}, questions: map[modelQuestion]modelAnswer{}, limits: map[string]*time.Duration{}}
}

// swap keeps the allowance of each rule that stays as it is.
func (m *model) swap(rules modelRules) {
	kept := map[string]*time.Duration{}
	for key, clock := range m.limits {
		if slices.ContainsFunc(rules.rules, func(r modelRule) bool { return strings.HasPrefix(key, r.String()) }) {
			kept[key] = clock
		}
	}
	m.rules, m.limits = rules, kept
}

func (p *modelPacket) is(field string, values ...string) bool {
	return len(p.fields[field]) > 0 && slices.Contains(values, p.fields[field][0])
}

// scope leaves out the pair of ports, since the test's ports are all one pair.
func (p *modelPacket) scope(strict bool) string {
	if !strict {
		return ""
	}
	return fmt.Sprint(append(slices.Clone(p.VLANs), 0, 0)[:2])
}

func (m *model) live(k modelKey) *modelFlow {
	if f := m.flows[k]; f != nil && m.now < f.dies {
		return f
	}
	return nil
}

// find makes k the packet's key, and looks for its flow.
func (m *model) find(p *modelPacket, k modelKey) bool {
	k.scope = p.scope(m.rules.strict)
	p.key, p.found, p.wrongZone = k, k, false
	if m.live(k) == nil {
		p.found.scope = p.scope(!m.rules.strict)
	}
	if p.flow = m.live(p.found); p.flow != nil && m.rules.strict {
		began := p.flow.out
		if p.Src == p.flow.opener {
			began = p.flow.in
		}
		if testPorts[began].Zone != testPorts[p.port].Zone {
			p.flow, p.wrongZone = nil, true
		}
	}
	return p.flow != nil
}

func bothWays(sort string, d *wire.Datagram, id uint64) modelKey {
	if d.Src.Compare(d.Dst) > 0 {
		return modelKey{sort: sort, a: d.Dst, b: d.Src, id: id}
	}
	return modelKey{sort: sort, a: d.Src, b: d.Dst, id: id}
}

// classify fills in the class and its fields, and finds the flow.
func (m *model) classify(p *modelPacket) {
	set := func(class string, pairs ...string) {
		p.fields["class"] = []string{class}
		for i := 0; i < len(pairs); i += 2 {
			p.fields[pairs[i]] = []string{pairs[i+1]}
		}
	}
	payload, plain := p.Payload, bothWays("plain", p.Datagram, 0)
	src, dst := m.rules.bindings[p.Src.Port()], m.rules.bindings[p.Dst.Port()]
	if trailer, _, ok := wire.ParseUMTP(payload); ok && (src == "umtp" || dst == "umtp") {
		set("umtp", "umtp_command", trailer.Command.String(), "umtp_group", trailer.GroupAddr().String())
		m.find(p, plain)
		return
	}
	var answered *modelPacket
	for _, token := range slices.Sorted(slices.Values(testTokens)) {
		try := *p
		m.find(&try, modelKey{sort: "plus", a: p.Dst, b: p.Src, id: uint64(token)})
		if f := m.live(try.found); f != nil && len(payload) >= 4 && bytes.HasPrefix(payload, responder(token)[:3]) &&
			(answered == nil || f.dies > m.flows[answered.found].dies) {
			answered = &try
		}
	}
	if answered != nil && !answered.wrongZone {
		*p = *answered
		set("plus", "plus_role", "responder")
		return
	}
	if protocolType, ok := wire.ParseMagic(payload); ok {
		set("magic", "magic_type", fmt.Sprint(protocolType))
		m.find(p, plain)
		return
	}
	bound := dst
	if bound != "spud" && bound != "plus" {
		bound = src
	}
	if s := wire.SPUD(payload); len(s) >= 8 && be.Uint32(s) == 0xd80000d8 && (bound != "spud" || len(s) >= 13) {
		association := modelKey{sort: "plus", a: p.Src, b: p.Dst, id: uint64(be.Uint32(s[4:]) >> 8)}
		if bound == "spud" || bound != "plus" && len(s) >= 13 &&
			(m.find(p, bothWays("spud", p.Datagram, s.Tube())) || !m.find(p, association) && s.WellFormed(len(s))) {
			set("spud", "spud_command", s.Command().String(), "spud_declaration", s.Declaration().String())
			m.find(p, bothWays("spud", p.Datagram, s.Tube()))
			return
		}
		set("plus", "plus_role", "initiator")
		m.find(p, association)
		return
	}
	set(wire.ClassNames()[wire.BuiltinBound(payload, len(payload), p.Src.Port(), p.Dst.Port(), modelClass(src), modelClass(dst))])
	if m.find(p, plain); bytes.HasPrefix(payload, []byte(modelSignature)) && m.rules.signature {
		set("game")
	} else if p.is("class", "udp") && p.flow != nil && p.flow.quic && wire.QUICShort(payload, len(payload)) {
		set("quic")
	}
}

func modelClass(name string) wire.Class {
	if name == "game" {
		return wire.FirstSignature
	}
	return wire.Class(max(0, slices.Index(wire.ClassNames(), name)))
}

func (m *model) name(p *modelPacket) {
	p.fields["app"] = p.fields["class"]
	if p.key.sort != "plain" {
		return
	}
	if p.flow != nil {
		p.shown = p.flow.shown
	}
	side := uint8(max(0, p.Src.Compare(p.Dst)))
	id, message, shown := app.Identify(p.Payload, len(p.Payload), p.Src.Port(), p.Dst.Port(), modelClass(p.fields["class"][0]), side, p.shown)
	if p.shown, p.fields["message"] = shown, []string{message.String()}; id != app.Signature {
		p.fields["app"] = []string{id.String()}
	}
}

func (p *modelPacket) fromPath() bool { return p.is("spud_declaration", "path", "reflection") }

func (p *modelPacket) makesFlow() bool {
	return !p.wrongZone && !p.fromPath() && !p.is("spud_command", "close")
}

func (m *model) state(p *modelPacket) {
	for _, asked := range []netip.Addr{p.Src.Addr(), {}} {
		a := m.questions[modelQuestion{p.Dst, asked, p.scope(m.rules.strict)}]
		p.answers = p.answers || p.flow == nil && p.makesFlow() && m.rules.hasReplies() && m.now < a.until &&
			(!m.rules.strict || testPorts[a.out].Zone == testPorts[p.port].Zone)
	}
	switch {
	case p.answers, p.flow != nil && (p.flow.confirmed || p.Src != p.flow.opener && !p.fromPath()):
		p.fields["state"] = []string{"established", "confirmed"}
	case p.flow != nil:
		p.fields["state"] = []string{"established", "unconfirmed"}
	default:
		p.fields["state"] = []string{"new", "unconfirmed"}
	}
}

// decide returns what describeVerdict should.
func (m *model) decide(d *wire.Datagram, port uint8) string {
	p := &modelPacket{Datagram: d, port: port, to: testPorts[port].Peer, fields: map[string][]string{
		"from": {testPorts[port].Zone.String()}, "src": {d.Src.Addr().String()}, "dst": {d.Dst.Addr().String()},
		"src_port": {fmt.Sprint(d.Src.Port())}, "dst_port": {fmt.Sprint(d.Dst.Port())}, "length": {fmt.Sprint(len(d.Payload))}, "ttl": {"64"},
	}}
	if len(d.VLANs) > 0 {
		p.fields["vlan"] = []string{fmt.Sprint(d.VLANs[0])}
	}
	if d.Src.Addr() == modelListed {
		p.fields["src_set"] = []string{"listed"}
	}
	if d.Dst.Addr() == modelListed {
		p.fields["dst_set"] = []string{"listed"}
	}
	_, status := wire.Surplus{Area: d.Surplus, PayloadSize: len(d.Payload), UDPChecksum: 1}.Read(wire.DialectAuto, func(o wire.Option) {
		p.fields["option_kind"] = append(p.fields["option_kind"], fmt.Sprint(o.Kind))
	})
	p.fields["option_status"] = []string{status.String()}
	m.classify(p)
	m.name(p)
	m.state(p)
	r := m.rules.first(p.fields)
	return fmt.Sprint(p.fields["class"][0], " ", p.fields["app"][0], " ", r.name, " mirror=", r.mirror, " ", m.act(p, r))
}

func (m *model) act(p *modelPacket, r modelRule) string {
	switch {
	case r.action == "drop":
		return "rule"
	case r.action == "reject":
		return "rejected"
	case r.police != "" && m.clock(p, r) != nil && *m.clock(p, r) > m.now+modelBurst:
		return "policed"
	}
	hop, dscp := "", 0
	if r.action == "forward" || r.action == "balance" {
		p.to = farm
	}
	if r.action == "balance" {
		// A flow keeps its first next hop.
		if hop = r.hop; p.flow != nil && p.flow.hop != "" {
			hop = p.flow.hop
		}
	}
	if r.mark {
		dscp = modelDSCP
	}
	if p.flow == nil && p.makesFlow() {
		p.flow = &modelFlow{opener: p.Src, in: p.port, out: p.to, rule: r, confirmed: p.answers, class: "udp", app: "unknown", limits: map[netip.AddrPort]*time.Duration{}}
		m.flows[p.key] = p.flow
	}
	if clock := m.clock(p, r); r.police != "" {
		*clock = max(*clock, m.now) + time.Second/modelRate
	}
	if p.flow != nil {
		if p.flow.hop == "" {
			p.flow.hop = hop
		}
		m.pass(p, r)
	}
	return fmt.Sprint("pass to=", p.to, " hop=", hop, " dscp=", dscp)
}

// clock returns the policer's clock of the source, the rule, or a direction of the flow. It is nil for a
// flow that is still to be made.
func (m *model) clock(p *modelPacket, r modelRule) *time.Duration {
	key := r.String()
	if r.police == "src" {
		key += p.Src.Addr().String()
	}
	switch {
	case r.police != "flow":
	case p.flow != nil && p.flow.limits[p.Src] == nil:
		p.flow.limits[p.Src] = new(time.Duration)
		fallthrough
	case p.flow != nil:
		return p.flow.limits[p.Src]
	case p.makesFlow():
		return nil
	}
	if m.limits[key] == nil {
		m.limits[key] = new(time.Duration)
	}
	return m.limits[key]
}

var modelTubes = map[string]map[string]string{
	"":         {"open": "opening", "ack": "resuming", "data": "resuming"},
	"opening":  {"open": "opening", "answer": "running", "ack": "opening", "data": "resuming"},
	"resuming": {"open": "opening", "answer": "running", "ack": "resuming", "data": "resuming"},
	"running":  {"open": "running", "answer": "running", "ack": "running", "data": "running"},
}

func (m *model) lifetime(f *modelFlow) time.Duration {
	switch own := f.rule.timeout; {
	case f.confirmed && own != 0:
		return own
	case f.confirmed:
		return m.rules.confirmed
	case own != 0:
		return min(own, m.rules.unconfirmed)
	}
	return m.rules.unconfirmed
}

func (m *model) pass(p *modelPacket, r modelRule) {
	f := p.flow
	if m.flows[p.found] == f {
		delete(m.flows, p.found)
	}
	m.flows[p.key] = f
	f.packets++
	if f.class == "udp" {
		f.class = p.fields["class"][0]
	}
	if f.app == "unknown" || f.class == "game" {
		f.app = p.fields["app"][0]
	}
	if f.class == "game" {
		f.app = "game"
	}
	if !p.fromPath() {
		m.refresh(p)
	}
	m.expectAnswers(p, r)
	if !p.fromPath() && p.is("spud_command", "close") {
		delete(m.flows, p.key)
	}
}

func (m *model) refresh(p *modelPacket) {
	f := p.flow
	f.quic, f.shown = f.quic || p.is("class", "quic"), p.shown
	if p.key.sort == "spud" {
		command := p.fields["spud_command"][0]
		if command == "ack" && p.Src != f.opener {
			command = "answer"
		}
		f.tube = modelTubes[f.tube][command]
	}
	confirms := !f.confirmed && p.Src != f.opener
	f.confirmed = f.confirmed || confirms
	responds := p.is("plus_role", "responder")
	switch {
	case f.closing:
	case responds && p.Payload[3]&0x80 != 0, p.is("plus_role", "initiator") && p.Payload[7]&0x80 != 0:
		f.closing, f.dies = true, m.now+m.rules.closing
	case !responds:
		f.refreshed, f.dies = m.now, m.now+m.lifetime(f)
	case confirms:
		f.dies = f.refreshed + m.lifetime(f)
	}
}

func (m *model) expectAnswers(p *modelPacket, r modelRule) {
	allowed := r.replies
	if p.Src == p.flow.opener {
		allowed += p.flow.rule.replies
	}
	q := modelQuestion{p.Src, p.Dst.Addr(), p.scope(m.rules.strict)}
	if strings.Contains(allowed, "any-host") {
		q.asked = netip.Addr{}
	}
	if until := m.now + min(m.rules.unconfirmed, m.lifetime(p.flow)); allowed != "" && m.rules.hasReplies() && until > m.questions[q].until {
		m.questions[q] = modelAnswer{p.to, until}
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
		lines = append(lines, fmt.Sprintln(f.opener, other, id, state, f.tube, f.class, f.app, f.rule.name, f.hop, f.packets, f.dies))
	}
	slices.Sort(lines)
	return lines
}

func listFlows(flows []Flow) (lines []string) {
	for _, f := range flows {
		lines = append(lines, fmt.Sprintln(netip.AddrPortFrom(f.Src, f.SrcPort), netip.AddrPortFrom(f.Dst, f.DstPort), f.Tube+f.Token,
			f.State, f.TubeState, f.Class, f.App, f.Rule, f.NextHop, f.Forward.Packets+f.Reverse.Packets, f.Expires.Sub(rigEpoch)-time.Millisecond))
	}
	slices.Sort(lines)
	return lines
}

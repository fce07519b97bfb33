package dataplane

import (
	"encoding/hex"
	"maps"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/track"
	"classifier/internal/hello"
	"classifier/internal/nowait"
	"classifier/wire/declaration"
)

// StoredFlow is a flow outside its table. An engine fills one without
// allocating; Policy.Flow makes it readable.
type StoredFlow struct {
	storedFlow
	FlowID
	declarations *declarationSlot
	names        hello.Names // if hasNames
}

// storedFlow is the part of a StoredFlow that every flow fills.
type storedFlow struct {
	src, dst endpoint // src sent the first packet
	sort     flow.Kind
	id       uint64
	state    uint8  // a tube's track.TubeState, or a 5-tuple's app.Stage
	memory   uint64 // a 5-tuple's app.Flow.Memory
	// flags has track.HighClient where dst is the QUIC client, and never flow.HighOpener.
	flags    flow.Flags
	rule     uint32 // its label
	origin   track.Origin
	scope    track.Scope // if scoped
	timeout  uint32      // if flags has track.HasTimeout
	traffic  [2]Traffic  // from src, from dst
	declared [2]uint32
	hopPort  uint8
	hopMAC   [6]byte

	scoped, hasHop, hasNames bool
	// In Unix milliseconds.
	started, last, expires int64
}

// endpoint is netip.AddrPort without the pointer. An IPv4 address is in the last four bytes.
type endpoint struct {
	addr [16]byte
	port uint16
	v6   bool
}

func (e *endpoint) addrPort() netip.AddrPort {
	if e.v6 {
		return netip.AddrPortFrom(netip.AddrFrom16(e.addr), e.port)
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(e.addr[12:])), e.port)
}

// FlowID names a flow by its place, and tells it from others that have been there.
type FlowID struct {
	Lcore int
	Ref   flow.Ref
	check uint32
}

func (id FlowID) String() string {
	b := make([]byte, 0, 24)
	b = append(strconv.AppendInt(b, int64(id.Lcore), 10), '-')
	b = append(strconv.AppendUint(b, uint64(id.Ref), 16), '-')
	return string(strconv.AppendUint(b, uint64(id.check), 16))
}

// ParseFlowID reads Flow.ID.
func ParseFlowID(s string) (FlowID, error) {
	parts := strings.SplitN(s, "-", 3)
	if len(parts) == 3 {
		lcore, err1 := strconv.ParseUint(parts[0], 10, 8)
		ref, err2 := strconv.ParseUint(parts[1], 16, 31)
		check, err3 := strconv.ParseUint(parts[2], 16, 32)
		if err1 == nil && err2 == nil && err3 == nil {
			return FlowID{int(lcore), flow.Ref(ref), uint32(check)}, nil
		}
	}
	return FlowID{}, ErrFlowID
}

func (e *Engine) flowID(ref flow.Ref) FlowID {
	entry, seed := e.table.Entry(ref), &e.table.Seed
	hash := seed.Hash(seed.HashTuple(entry.Addrs, entry.Ports), entry.ID, entry.Kind)
	return FlowID{e.opts.Lcore, ref, uint32(hash) ^ uint32(e.table.Cold(ref).Started)}
}

// endpoints returns a flow's two ends, the sender of its first packet first.
func (e *Engine) endpoints(ref flow.Ref) (src, dst endpoint) {
	entry, wide := e.table.Entry(ref), e.table.Addresses(ref)
	var ends [2]endpoint
	for side := range ends {
		end := &ends[side]
		end.port, end.v6 = uint16(entry.Ports>>(16-16*side)), entry.Kind&flow.V6 != 0
		if end.v6 {
			be.PutUint64(end.addr[:], wide[2*side])
			be.PutUint64(end.addr[8:], wide[2*side+1])
		} else {
			be.PutUint32(end.addr[12:], uint32(wide[0]>>(32-32*side)))
		}
	}
	return ends[entry.Opener()], ends[entry.Opener()^1]
}

func (e *Engine) store(s *StoredFlow, ref flow.Ref) {
	entry, cold := e.table.Entry(ref), e.table.Cold(ref)
	now, tick := e.milliseconds(), e.table.Now
	s.FlowID = e.flowID(ref)
	nowait.SetPointer(&s.declarations, nil)
	s.storedFlow = storedFlow{
		sort: entry.Kind.Sort(), id: entry.ID, state: entry.State,
		flags: entry.Flags&^flow.HighOpener ^ flow.Flags(entry.Opener())*track.HighClient,
		rule:  cold.Rule, origin: *e.table.Origin(ref),
		started: cold.Started, last: now - int64(tick-entry.Last), expires: now + int64(int32(entry.Deadline-tick)),
	}
	s.src, s.dst = e.endpoints(ref)
	s.scope, s.scoped = e.table.ScopeOf(ref)
	s.hasNames = e.table.NamesOf(ref, &s.names)
	if s.sort == flow.Plain && entry.Flags&track.HelloRead == 0 {
		s.memory = *e.table.Word(ref)
	}
	if entry.Flags&track.HasTimeout != 0 {
		s.timeout = e.table.Timeouts()[ref]
	}
	for i := range uint8(2) {
		side := i ^ entry.Opener()
		s.traffic[i].Packets, s.traffic[i].Bytes = e.table.Traffic(ref, side)
		if entry.Flags&flow.Confirmed != 0 {
			s.declared[i] = e.table.Declared(ref)[side]
		}
	}
	if x := e.table.ExtraOf(ref); x != nil {
		s.hasHop, s.hopPort, s.hopMAC = x.HasHop, x.HopPort, x.HopMAC
	}
}

// FlowPage is room for a run of flows, which Engine.ReadFlows fills in steps.
type FlowPage struct {
	Flows []StoredFlow
	// Next is the entry to read next, and Done is whether there is none.
	Next flow.Ref
	Done bool
	kept []declarationSlot
}

// NewFlowPage makes a page for n flows.
func NewFlowPage(n int) *FlowPage {
	page := &FlowPage{Flows: make([]StoredFlow, n), kept: make([]declarationSlot, 32)}
	nowait.Prefault(page.Flows)
	nowait.Prefault(page.kept)
	page.Start(0)
	return page
}

// Start empties the page, to go on from an entry.
func (p *FlowPage) Start(next flow.Ref) {
	p.Flows, p.kept, p.Next, p.Done = p.Flows[:0], p.kept[:0], next, false
}

// ReadFlows adds the live flows among the next few entries to the page, and
// reports whether the page is finished.
func (e *Engine) ReadFlows(page *FlowPage, entries int) (finished bool) {
	for range entries {
		ref := page.Next
		page.Done = ref >= e.table.End()
		if page.Done || len(page.Flows) == cap(page.Flows) || len(page.kept) == cap(page.kept) {
			return true
		}
		page.Next++
		if entry := e.table.Entry(ref); entry.Kind == 0 || !entry.Live(e.table.Now) {
			continue
		}
		page.Flows = page.Flows[:len(page.Flows)+1]
		s := &page.Flows[len(page.Flows)-1]
		if e.store(s, ref); s.sort != flow.Tube {
			continue
		}
		if slot := e.declarations.of(e, ref); slot != nil {
			page.kept = page.kept[:len(page.kept)+1]
			page.kept[len(page.kept)-1] = *slot
			nowait.SetPointer(&s.declarations, &page.kept[len(page.kept)-1])
		}
	}
	return false
}

// Flows visits every live flow, for an engine that no other goroutine runs.
func (e *Engine) Flows(visit func(*StoredFlow)) {
	for page := NewFlowPage(256); !page.Done; {
		page.Start(page.Next)
		e.ReadFlows(page, 256)
		for i := range page.Flows {
			visit(&page.Flows[i])
		}
	}
}

// Delete ends a flow, and reports whether it was live.
func (e *Engine) Delete(id FlowID) bool {
	if id.Ref >= e.table.End() {
		return false
	}
	if entry := e.table.Entry(id.Ref); entry.Kind == 0 || !entry.Live(e.table.Now) || e.flowID(id.Ref) != id {
		return false
	}
	e.end(id.Ref, EndDeleted)
	return true
}

// EndDead ends every flow whose time has run out, however long that takes.
func (e *Engine) EndDead() { e.catchUp(e.now) }

// Bytes returns what both sides have sent.
func (s *StoredFlow) Bytes() uint64 { return s.traffic[0].Bytes + s.traffic[1].Bytes }

// Flow makes a stored flow readable. A rule that is long gone has no name.
func (p *Policy) Flow(s *StoredFlow) Flow {
	f := Flow{
		ID: s.String(), Lcore: s.Lcore, Rule: p.labelsOfRules.names[s.rule], State: "unconfirmed",
		Src: s.src.addrPort().Addr(), Dst: s.dst.addrPort().Addr(), SrcPort: s.src.port, DstPort: s.dst.port,
		Forward: s.traffic[0], Reverse: s.traffic[1],
		Started: time.UnixMilli(s.started).UTC(), Last: time.UnixMilli(s.last).UTC(), Expires: time.UnixMilli(s.expires).UTC(),
	}
	f.Class, f.App = p.namesOf(s.origin.Name())
	if in := int(s.origin.In()); in < len(p.ports) {
		f.InPort, f.InIndex = p.ports[in].Name, in+1
	}
	if out := int(s.origin.Out()); out < len(p.ports) {
		f.OutPort, f.OutIndex = p.ports[out].Name, out+1
	}
	f.VLAN, f.InnerVLAN = s.scope.VLANs()
	if s.hasNames {
		f.ServerName, f.ALPN = s.names.ServerNameString(), s.names.ALPNStrings()
	}
	switch {
	case s.flags&flow.Closing != 0:
		f.State = "closing"
	case s.flags&flow.Confirmed != 0:
		f.State = "confirmed"
	}
	switch s.sort {
	case flow.Tube:
		f.Tube, f.TubeState = hexDigits(s.id, 16), track.TubeState(s.state).String()
	case flow.Association:
		f.Token = hexDigits(uint64(flow.Token(s.id)), 6)
	}
	if s.hasHop {
		f.NextHop = net.HardwareAddr(s.hopMAC[:]).String()
	}
	if slot := s.declarations; slot != nil {
		f.Declarations = map[string]any{}
		for i := range slot.maps {
			maps.Copy(f.Declarations, declaration.Decode(slot.maps[i][:slot.sizes[i]]))
		}
	}
	return f
}

// namesOf returns the class and the app of a flow. A signature that is long gone has no name.
func (p *Policy) namesOf(name track.Name) (class, id string) {
	if label, ok := name.Signature(); ok {
		if signature := p.labelsOfSignatures.names[label]; signature != "" {
			return signature, signature
		}
		name = 0
	}
	builtin, known := name.Builtin()
	return p.classNames[builtin], known.String()
}

func hexDigits(n uint64, digits int) string {
	var raw [8]byte
	be.PutUint64(raw[:], n)
	return hex.EncodeToString(raw[len(raw)-digits/2:])
}

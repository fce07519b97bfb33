package dataplane

import (
	"io"
	"slices"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/snapshot"
	"classifier/dataplane/internal/track"
	"classifier/internal/app"
	"classifier/wire"
)

// flagsInFile pairs the flags that a flow file has as they are.
var flagsInFile = [...]struct {
	table flow.Flags
	file  snapshot.Flags
}{
	{flow.Confirmed, snapshot.Confirmed}, {flow.Closing, snapshot.Closing}, {flow.QUIC, snapshot.QUIC}, {flow.Named, snapshot.HasClass},
	{track.HasApp, snapshot.HasApp}, {track.AnyPort, snapshot.AnyPort}, {track.AnyHost, snapshot.AnyHost},
}

var sortsInFile = [...]flow.Kind{snapshot.Tuple: flow.Plain, snapshot.Tube: flow.Tube, snapshot.Association: flow.Association}

// savedRecord is room for one flow as the file has it.
type savedRecord struct {
	snapshot.Flow
	profile snapshot.Profile
}

func flagIf(holds bool, flag snapshot.Flags) snapshot.Flags {
	if holds {
		return flag
	}
	return 0
}

func (p *Policy) portName(port uint8) string {
	if int(port) < len(p.ports) {
		return p.ports[port].Name
	}
	return ""
}

// from fills the record, which is valid as long as s.
func (r *savedRecord) from(s *StoredFlow, policy *Policy, active bool) *snapshot.Flow {
	r.Flow = snapshot.Flow{
		Profile: &r.profile, Src: s.src.addr, Dst: s.dst.addr, SrcPort: s.src.port, DstPort: s.dst.port, ID: s.id,
		Traffic: [4]uint64{s.traffic[0].Packets, s.traffic[0].Bytes, s.traffic[1].Packets, s.traffic[1].Bytes},
		Started: s.started, Last: s.last, Expires: s.expires, Declared: s.declared, Memory: s.memory, HopMAC: s.hopMAC,
	}
	p := &r.profile
	*p = snapshot.Profile{
		Sort: uint8(slices.Index(sortsInFile[:], s.sort)), State: s.state, Timeout: s.timeout,
		Rule: policy.labelsOfRules.names[s.rule], In: policy.portName(s.origin.In()), Out: policy.portName(s.origin.Out()),
	}
	p.Class, p.App = policy.namesOf(s.origin.Name())
	label, signature := s.origin.Name().Signature()
	client := s.flags & (track.HasClient | track.HighClient)
	p.Flags = flagIf(s.src.v6, snapshot.IPv6) | flagIf(active, snapshot.Active) | flagIf(s.scoped, snapshot.Scoped) |
		flagIf(signature && policy.labelsOfSignatures.names[label] != "", snapshot.Signature) |
		flagIf(client == track.HasClient, snapshot.SrcIsClient) | flagIf(client == track.HasClient|track.HighClient, snapshot.DstIsClient) |
		flagIf(s.declared != [2]uint32{}, snapshot.HasDeclared) | flagIf(s.memory != 0, snapshot.HasMemory) |
		flagIf(s.hasHop, snapshot.HasHop) | flagIf(s.hasNames, snapshot.HasNames)
	for _, flag := range flagsInFile {
		p.Flags |= flagIf(s.flags&flag.table != 0, flag.file)
	}
	if s.sort == flow.Association {
		r.ID = uint64(flow.Token(s.id))
	}
	if s.scoped {
		// A pair's number depends on the order of the ports, so the file names one of its ports.
		port, pairs := s.origin.In(), policy.layout.Pairs[:len(policy.ports)]
		if int(port) >= len(pairs) || pairs[port] != s.scope.Pair() {
			port = uint8(slices.Index(pairs, s.scope.Pair()))
		}
		p.ScopePort = policy.portName(port)
		p.VLAN, p.InnerVLAN = s.scope.VLANs()
	}
	if s.hasHop {
		p.HopPort = policy.portName(s.hopPort)
	}
	if s.hasNames {
		r.ServerName, r.ALPN = s.names.ServerName(), s.names.ALPN()
	}
	return &r.Flow
}

// unseenFor is how long an active flow may have gone on after its journal's last block, in milliseconds.
const unseenFor = 10_000

func openVersion2(file *io.SectionReader, policy *Policy, now int64) (*flowFile, error) {
	in, err := snapshot.Open(file)
	if err != nil {
		return nil, err
	}
	flows := func(visit func(*StoredFlow)) error {
		known := map[*snapshot.Profile]*storedFlow{}
		var s StoredFlow
		return in.Flows(func(f *snapshot.Flow) error {
			active := f.Profile.Flags&snapshot.Active != 0
			if !active && f.Expires <= in.Time && !in.Stopped {
				return nil // it ended, and was exported, before the crash
			}
			common := known[f.Profile]
			if common == nil {
				if common = policy.storedProfile(f.Profile, in.AppVersion); common == nil {
					return errUnknownFlow
				}
				if len(known) > 1<<12 { // those of earlier blocks are of no more use
					clear(known)
				}
				known[f.Profile] = common
			}
			s.storedFlow = *common
			s.fill(f, in.AppVersion)
			if active {
				s.expires = min(in.Time+unseenFor, now) + int64(policy.lifetimeOf(&s))
			}
			if s.scoped && policy.portNumber(f.Profile.ScopePort) == NoPort {
				s.expires = min(s.expires, now) // no packet can be its own again
			}
			visit(&s)
			return nil
		})
	}
	return &flowFile{secret: in.Secret, flows: flows, damage: in.Damage}, nil
}

// lifetimeOf returns how long a confirmed flow lives without a packet, in milliseconds.
func (p *Policy) lifetimeOf(s *StoredFlow) uint32 {
	if s.flags&track.HasTimeout != 0 {
		return s.timeout
	}
	return p.lifetimes[flow.Confirmed]
}

// storedProfile returns the part of a flow that its profile gives, or nil if that makes no sense.
func (p *Policy) storedProfile(f *snapshot.Profile, appVersion uint8) *storedFlow {
	s := &storedFlow{
		sort: sortsInFile[f.Sort], timeout: min(f.Timeout, flow.MaxAge-1), rule: p.labelsOfRules.adopt(f.Rule),
		scoped: f.Flags&snapshot.Scoped != 0, scope: p.layout.ScopeOf(p.portNumber(f.ScopePort), f.VLAN, f.InnerVLAN),
	}
	s.src.v6, s.dst.v6 = f.Flags&snapshot.IPv6 != 0, f.Flags&snapshot.IPv6 != 0
	switch {
	case s.sort == flow.Tube && f.State > uint8(track.TubeRunning):
		return nil
	case s.sort == flow.Tube, s.sort == flow.Plain && appVersion == app.FlowVersion && f.State < app.Stages:
		s.state = f.State
	}
	for _, flag := range flagsInFile {
		if f.Flags&flag.file != 0 {
			s.flags |= flag.table
		}
	}
	if f.Timeout != 0 {
		s.flags |= track.HasTimeout
	}
	if f.Flags&snapshot.SrcIsClient != 0 {
		s.flags |= track.HasClient
	} else if f.Flags&snapshot.DstIsClient != 0 {
		s.flags |= track.HasClient | track.HighClient
	}
	s.origin = track.NewOrigin(p.portNumber(f.In), p.portNumber(f.Out), p.storedName(f, &s.flags))
	// A next hop whose port is gone is chosen anew.
	if port := p.portNumber(f.HopPort); f.Flags&snapshot.HasHop != 0 && port != NoPort && p.ports[port].Peer != NoPort {
		s.hasHop, s.hopPort = true, port
	}
	return s
}

// storedName returns a flow's class and app. For one that this build does not know, it clears
// the flag, so that the flow's next packets name it again.
func (p *Policy) storedName(f *snapshot.Profile, flags *flow.Flags) track.Name {
	if f.Flags&snapshot.Signature != 0 {
		return track.SignatureName(p.labelsOfSignatures.adopt(f.Class))
	}
	class, id := wire.ClassUDP, app.ID(app.Count-1)
	if i := slices.Index(p.classNames[:wire.FirstSignature], f.Class); i >= 0 && f.Class != "" {
		class = wire.Class(i)
	} else {
		*flags &^= flow.Named
	}
	for id != app.Unknown && id.String() != f.App {
		id--
	}
	if id == app.Unknown {
		*flags &^= track.HasApp
	}
	return track.BuiltinName(class, id)
}

// fill adds to a flow what its profile does not give.
func (s *StoredFlow) fill(f *snapshot.Flow, appVersion uint8) {
	s.src.addr, s.src.port, s.dst.addr, s.dst.port = f.Src, f.SrcPort, f.Dst, f.DstPort
	s.traffic = [2]Traffic{{Packets: f.Traffic[0], Bytes: f.Traffic[1]}, {Packets: f.Traffic[2], Bytes: f.Traffic[3]}}
	s.started, s.last, s.expires, s.declared, s.hopMAC = f.Started, f.Last, f.Expires, f.Declared, f.HopMAC
	switch token := uint32(f.ID) & 0xffffff; s.sort {
	case flow.Tube:
		s.id = f.ID
	case flow.Association:
		s.id = flow.TokenID(token) | flow.IndicatorID(wire.Indicator(token))
	default:
		s.hasNames = f.Profile.Flags&snapshot.HasNames != 0 && s.names.Set(f.ServerName, f.ALPN)
		if appVersion == app.FlowVersion {
			s.memory = f.Memory
		}
	}
}

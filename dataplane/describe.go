package dataplane

import (
	"iter"
	"net"
	"net/netip"

	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/ruleset"
	"classifier/wire"
	"classifier/wire/declaration"
)

// Describe returns the record of the i-th frame of the last Process, which was
// Passed or Dropped. It needs Options.Describe, and the frame as it was left.
//
// An Initial that completes a hello has its names once ReadHellos has run, and then Process
// without frames.
func (e *Engine) Describe(i int) Record {
	p, h := &e.packets[i], &e.hellos
	switch {
	case p.hello.serial != 0 && p.hello.serial == h.last.Serial && h.last.Status == hello.Complete:
		return e.policy.record(p, &h.last.Names)
	case e.table.NamesOf(p.flow.Ref, &h.names):
		return e.policy.record(p, &h.names)
	}
	return e.policy.record(p, nil)
}

// Reasons yields every reason for a drop.
func Reasons() iter.Seq[Reason] {
	return func(yield func(Reason) bool) {
		for reason := NotDropped + 1; reason < reasonCount; reason++ {
			if !yield(reason) {
				return
			}
		}
	}
}

func (v *Verdict) word() string {
	if v.Fate == Passed {
		return "pass"
	}
	return "drop"
}

func (pol *Policy) record(p *packet, names *hello.Names) Record {
	f := p.frame
	r := Record{Class: pol.classNames[f.Class], Verdict: f.word(), Rule: pol.RuleName(f.Rule), Reason: f.Reason.String()}
	r.Src, r.Dst = p.Addrs(f.Data)
	numbers := &[3]uint16{p.SrcPort, p.DstPort, p.VLAN}
	if p.HasPorts {
		r.SrcPort, r.DstPort = &numbers[0], &numbers[1]
	}
	if p.facts.NotUDP && p.facts.HasPorts {
		numbers[0], numbers[1] = p.facts.SrcPort, p.facts.DstPort
		r.SrcPort, r.DstPort = &numbers[0], &numbers[1]
	}
	if p.Tagged {
		r.VLAN = &numbers[2]
	}
	if p.badChecksum != NotDropped {
		r.BadChecksum = checksumLayers[p.badChecksum-DropIPChecksum]
	}
	switch action := pol.action(int(f.Rule)); {
	case action == ruleset.Reject:
		r.Action = action.String()
	case action > ruleset.Pass && f.Fate == Passed && f.To != NoPort:
		if r.Action, r.To = action.String(), pol.ports[f.To].Name; action == ruleset.Balance {
			r.NextHop = net.HardwareAddr(p.mac[:]).String()
		}
	}
	if p.Class == wire.ClassUDP {
		if r.State = "new"; p.facts.Established {
			r.State = "established"
		}
		p.describePayload(&r)
		pol.describeApp(&r, p, names)
		r.Options = describeOptions(p.Surplus(f.Data), pol.rules.Dialect)
	}
	return r
}

func (p *packet) describePayload(r *Record) {
	switch detail := p.id.Detail; p.id.Class {
	case wire.ClassMagic:
		r.Magic = &MagicRecord{Type: detail, Name: wire.MagicName(detail)}
	case wire.ClassPLUS:
		r.PLUS = &PLUSRecord{Role: wire.PLUSRole(detail).String(), Token: hexDigits(uint64(p.id.Token), 6), Reset: p.id.Resets(), TFlags: p.id.PLUSFlags.TFlags()}
	case wire.ClassSPUD:
		r.SPUD = &SPUDRecord{
			Tube: hexDigits(p.flow.Key.ID, 16), Command: p.id.SPUDCommand().String(), Declaration: p.id.SPUDDeclaration().String(),
			TubeState: p.tubeState.String(), Keys: declaration.Decode(wire.SPUD(p.payload).Map()),
		}
	case wire.ClassUMTP:
		t, _, _ := wire.ParseUMTP(p.payload)
		if r.UMTP = (&UMTPRecord{Command: t.Command.String(), Group: t.GroupAddr(), Port: t.Port, TTL: t.TTL}); t.HasSource {
			r.UMTP.Source = netip.AddrFrom4(t.Source)
		}
	}
}

func describeOptions(surplus wire.Surplus, dialect wire.Dialect) *OptionsRecord {
	if len(surplus.Area) == 0 {
		return nil
	}
	kinds := []int{}
	dialect, status := surplus.Read(dialect, func(o wire.Option) { kinds = append(kinds, int(o.Kind)) })
	return &OptionsRecord{Dialect: dialect.String(), Status: status.String(), Kinds: kinds}
}

// appName returns the name of a datagram's app, or "" for a frame that is no datagram.
func (pol *Policy) appName(v *Verdict) string {
	switch {
	case !v.isDatagram():
		return ""
	case v.app == app.Signature:
		return pol.classNames[v.Class]
	}
	return v.app.String()
}

func (pol *Policy) describeApp(r *Record, p *packet, names *hello.Names) {
	r.App, r.Message = pol.appName(&p.frame.Verdict), p.id.Message.String()
	describeHello(r, names)
	if q := (app.Question{}); readQuestion(p.id.App, p.payload, &q) {
		describeQuestion(r, &q)
	}
}

// readQuestion reports false for an app that has no DNS questions.
func readQuestion(id app.ID, payload []byte, q *app.Question) bool {
	return (id == app.DNS || id == app.MDNS || id == app.LLMNR) && app.ReadQuestion(payload, q)
}

func describeQuestion(r *Record, q *app.Question) { r.DNSName, r.DNSType = q.String(), new(q.Type) }

// describeHello takes nil for no hello.
func describeHello(r *Record, names *hello.Names) {
	if names == nil {
		return
	}
	r.ServerName = names.ServerNameString()
	if list := names.ALPNStrings(); list != nil {
		r.ALPN = &list
	}
}

// UnknownApp reports whether a frame that was Passed or Dropped is a UDP datagram whose app is "unknown".
func (v *Verdict) UnknownApp() bool { return v.app == app.Unknown && v.isDatagram() }

// ServerName returns the name in the flow's QUIC hello, as in Flow, or "".
func (s *StoredFlow) ServerName() string {
	if !s.hasNames {
		return ""
	}
	return s.names.ServerNameString()
}

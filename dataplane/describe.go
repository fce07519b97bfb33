package dataplane

import (
	"fmt"
	"net"
	"net/netip"

	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
	"classifier/wire/declaration"
)

// Describe returns the record of the i-th frame of the last Process, which was
// Passed or Dropped. It needs Options.Describe, and the frame as it was left.
func (e *Engine) Describe(i int) Record { return e.policy.record(&e.packets[i]) }

func (v *Verdict) word() string {
	if v.Fate == Passed {
		return "pass"
	}
	return "drop"
}

func (pol *Policy) record(p *packet) Record {
	f := p.frame
	r := Record{Class: pol.classNames[f.Class], Verdict: f.word(), Rule: pol.RuleName(f.Rule), Reason: f.Reason.String()}
	r.Src, r.Dst = p.Addrs(f.Data)
	numbers := &[3]uint16{p.SrcPort, p.DstPort, p.VLAN}
	if p.HasPorts {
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
		r.Options = describeOptions(p.Surplus(f.Data), pol.rules.Dialect)
	}
	return r
}

func (p *packet) describePayload(r *Record) {
	switch detail := p.facts.Detail; p.facts.Class {
	case wire.ClassMagic:
		r.Magic = &MagicRecord{Type: detail, Name: wire.MagicName(detail)}
	case wire.ClassPLUS:
		r.PLUS = &PLUSRecord{Role: wire.PLUSRole(detail).String(), Token: hexDigits(uint64(p.token), 6), Reset: p.resets(), TFlags: p.plusFlags.TFlags()}
	case wire.ClassSPUD:
		r.SPUD = &SPUDRecord{
			Tube: hexDigits(p.key.ID, 16), Command: p.spudCommand().String(), Declaration: p.spudDeclaration().String(),
			TubeState: tubeStateNames[p.tubeState], Keys: declaration.Decode(wire.SPUD(p.payload).Map()),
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

// Trial is a frame to judge without effect, and room for the outcome.
type Trial struct {
	Frame Frame

	policy       *Policy
	packet       packet
	flow         StoredFlow
	declarations declarationSlot
}

// Try judges a frame by the steps that Process takes, short of any that changes
// something. If the frame comes back HandedOver, try it on that lcore. A later
// fragment is tried as if its first piece had not come.
func (e *Engine) Try(t *Trial) {
	p, f := &t.packet, &t.Frame
	t.policy = e.policy
	e.read(p, f)
	following := e.policy.rules.Fragments == ruleset.FragmentsFirst
	switch fragments := e.policy.setting(ruleFragments); {
	case p.Class == wire.ClassMalformed:
		f.drop(e.policy.setting(ruleMalformed), DropMalformed)
	case p.Class == wire.ClassNonUDP:
		e.decideNonUDP(p)
	case p.Fragmented && e.dropsChecksum(p):
	case p.Class == wire.ClassFragment && following:
		f.drop(fragments, DropFragmentOrphan)
	case p.Fragmented && following && e.policy.tooShort(p):
		f.drop(fragments, DropFragmentShort)
	case p.Fragmented && !p.HasPorts:
		e.decidePiece(f)
	case !e.handOver(p):
		e.decide(p)
	}
	if p.ref != flow.None {
		e.store(&t.flow, p.ref)
		if slot := e.declarations.of(e, p.ref); slot != nil {
			t.declarations, t.flow.declarations = *slot, &t.declarations
		}
	}
}

// Explain puts the outcome of Try into words.
func (t *Trial) Explain() Explanation {
	x := Explanation{Record: t.policy.record(&t.packet)}
	x.WhyClass, x.WhyVerdict = t.whyClass(x.Class), t.whyVerdict(&x.Record)
	if t.packet.ref != flow.None {
		f := t.policy.Flow(&t.flow)
		x.Flow = &f
	}
	return x
}

func (t *Trial) whyClass(name string) string {
	switch p, class := &t.packet, t.Frame.Class; {
	case class == wire.ClassMalformed:
		return "its IP header is broken, or its UDP length is under 8 or past the IP payload"
	case class == wire.ClassNonUDP:
		return "its outer headers do not lead to UDP"
	case class == wire.ClassFragment:
		return "it is a later piece of a UDP datagram"
	case p.basis == byHeaders:
		return "it is UDP, and too little of it is there to say more"
	case p.basis == byTrailer:
		return "one of its ports is bound to umtp, and it ends in a valid trailer"
	case p.basis == byIndicator:
		return "it starts with the Indicator of a live association, and goes the other way"
	case p.basis == byBinding:
		return "it starts with the magic of SPUD and PLUS, and one of its ports is bound to " + name
	case p.basis == byLiveFlow:
		return "it starts with the magic of SPUD and PLUS, and belongs to a live " + name + " flow"
	case class == wire.ClassSPUD:
		return "it starts with the magic of SPUD and PLUS, and the rest has the shape of SPUD"
	case class == wire.ClassPLUS:
		return "it starts with the magic of SPUD and PLUS, and the rest does not have the shape of SPUD"
	case class == wire.ClassMagic:
		return "it starts with a UDP magic number that has the right checksum"
	case p.basis == byQUICFlow:
		return "it could be a QUIC short header, and its flow has shown a long one"
	case class >= wire.FirstSignature:
		return fmt.Sprintf("it matches the ruleset's signature %q", name)
	case class != wire.ClassUDP:
		return "it has a valid " + name + " header"
	}
	return "no binding, live association, magic number, signature or built-in class fits it"
}

func (t *Trial) whyVerdict(r *Record) string {
	f, steps := &t.Frame, t.policy.steps
	var why string
	switch rule := int(f.Rule); {
	case rule < len(steps)-1:
		why = fmt.Sprintf("rule %d, %q, is the first that matches (%s), and its action is %s",
			rule+1, r.Rule, steps[rule].MatchText(), steps[rule].Action)
	case rule == len(steps)-1:
		why = "no rule matches, and the default is " + steps[rule].Action.String()
	case f.Reason == DropFragmentOrphan:
		return "a later piece takes the verdict of its datagram's first piece, and is dropped if that does not come"
	case f.Fate == Dropped:
		return f.Reason.Meaning()
	default:
		why = r.Rule + " is pass"
	}
	switch {
	case f.Fate == Dropped && f.Reason != DropRule && f.Reason != DropRejected:
		why += ", but " + f.Reason.Meaning()
	case f.Fate == Passed && f.To == NoPort:
		why += "; its port only monitors, so it goes no further"
	}
	return why
}

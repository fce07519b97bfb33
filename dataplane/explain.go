package dataplane

import (
	"fmt"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/identify"
	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/internal/nowait"
	"classifier/wire"
)

// Trial is a frame to decide on without effect, and room for the outcome.
type Trial struct {
	Frame Frame

	names        *hello.Names
	policy       *Policy
	packet       packet
	flow         StoredFlow
	declarations declarationSlot
}

// ReadHello reads the names in the frame, if it is a QUIC Initial that holds a whole hello.
// Call it before Try, which cannot decrypt.
func (t *Trial) ReadHello() {
	var p wire.Packet
	p.Parse(t.Frame.Data, int(t.Frame.Length), t.Frame.Link)
	if payload := p.Payload(t.Frame.Data); hello.IsInitial(payload) {
		_, t.names = hello.NewReader(hello.Limits{}).Read(0, payload, 0)
	}
}

// Try decides on a frame just as Process would, and changes nothing. If the frame comes back
// HandedOver, try it on that lcore. A frame that Process would hold is tried as if what it
// waits for never came.
func (e *Engine) Try(t *Trial) {
	p := &t.packet
	nowait.SetPointer(&t.policy, e.policy)
	nowait.SetPointer(&p.trialNames, t.names)
	e.read(p, &t.Frame)
	p.trial = true
	e.decide(p)
	if ref := p.flow.Ref; ref != flow.None {
		e.store(&t.flow, ref)
		if slot := e.declarations.of(e, ref); slot != nil {
			t.declarations = *slot
			nowait.SetPointer(&t.flow.declarations, &t.declarations)
		}
	}
}

// Explain puts the outcome of Try into words.
func (t *Trial) Explain() Explanation {
	names := t.names
	if names == nil && t.packet.flow.Ref != flow.None && t.flow.hasNames {
		names = &t.flow.names
	}
	x := Explanation{Record: t.policy.record(&t.packet, names)}
	x.WhyClass, x.WhyApp, x.WhyVerdict = t.whyClass(x.Class), t.whyApp(&x.Record), t.whyVerdict(&x.Record)
	if t.packet.flow.Ref != flow.None {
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
	case p.id.Basis == identify.ByHeaders:
		return "it is UDP, and too little of it is there to say more"
	case p.id.Basis == identify.ByTrailer:
		return "one of its ports is bound to umtp, and it ends in a valid trailer"
	case p.id.Basis == identify.ByIndicator:
		return "it starts with the Indicator of a live association, and goes the other way"
	case p.id.Basis == identify.ByBinding:
		return "it starts with the magic of SPUD and PLUS, and one of its ports is bound to " + name
	case p.id.Basis == identify.ByLiveFlow:
		return "it starts with the magic of SPUD and PLUS, and belongs to a live " + name + " flow"
	case class == wire.ClassSPUD:
		return "it starts with the magic of SPUD and PLUS, and the rest has the shape of SPUD"
	case class == wire.ClassPLUS:
		return "it starts with the magic of SPUD and PLUS, and the rest does not have the shape of SPUD"
	case class == wire.ClassMagic:
		return "it starts with a UDP magic number that has the right checksum"
	case p.id.Basis == identify.ByQUICFlow:
		return "it could be a QUIC short header, and its flow has shown a long one"
	case class >= wire.FirstSignature:
		return fmt.Sprintf("it matches the ruleset's signature %q", name)
	case class != wire.ClassUDP:
		return "it has a valid " + name + " header"
	}
	return "no binding, live association, magic number, signature or built-in class fits it"
}

// whyApp finds what the name rests on by asking again without the flow, and without each port.
func (t *Trial) whyApp(r *Record) string {
	p, id := &t.packet, t.Frame.app
	enough := func(srcPort, dstPort uint16) bool {
		alone, _, _ := app.Identify(p.payload, p.Size, srcPort, dstPort, t.Frame.Class, 0, app.Flow{})
		return alone == id
	}
	onPort := func(port uint16) string {
		return fmt.Sprintf("its bytes fit %s, and port %d is one of that app's", r.App, port)
	}
	switch {
	case r.App == "":
		return ""
	case r.App == r.Class:
		return "its class is " + r.Class + ", which is an app too"
	case id == app.Unknown && p.flow.Ref == flow.None:
		return "no app fits its bytes and its ports, and it has no flow whose earlier packets could tell"
	case id == app.Unknown:
		return "no app fits its bytes, its ports and what its flow has shown"
	case enough(0, 0):
		return "its bytes fit " + r.App + ", whatever its ports"
	case enough(p.SrcPort, 0):
		return onPort(p.SrcPort)
	case enough(p.SrcPort, p.DstPort):
		return onPort(p.DstPort)
	}
	return "its bytes fit " + r.App + ", given what earlier packets of its flow have shown"
}

func (t *Trial) whyVerdict(r *Record) string {
	f, steps := &t.Frame, t.policy.steps
	var why string
	switch rule := int(f.Rule); {
	case f.Reason == DropHelloIncomplete || f.Reason == DropHelloUnreadable:
		return fmt.Sprintf("rule %d, %q, depends on its QUIC hello, which this packet alone does not give: "+
			"it is held until the hello is whole, and dropped if that cannot be read", rule+1, r.Rule)
	case rule < len(steps)-1:
		why = fmt.Sprintf("rule %d, %q, is the first that matches (%s), and its action is %s",
			rule+1, r.Rule, steps[rule].ShortMatchText(), steps[rule].Action)
	case rule == len(steps)-1:
		why = "no rule matches, and the default is " + steps[rule].Action.String()
	case f.Reason == DropFragmentOrphan:
		return "a later piece takes the verdict of its datagram's first piece, and is dropped if that does not come"
	case f.Fate == Dropped:
		return f.Reason.Meaning()
	case r.Rule == settingNames[ruleNonUDP] && t.policy.rules.Essential:
		why = "non_udp is essential, and it is essential: link control, discovery, or an ICMP error about a live flow"
	default:
		why = r.Rule + " is pass"
	}
	switch {
	case f.Fate == Dropped && f.Reason != DropRule && f.Reason != DropRejected:
		why += ", but " + f.Reason.Meaning()
	case f.Fate == Passed && f.To == NoPort:
		why += "; its port only monitors, so it goes no further"
	}
	switch {
	case t.packet.flow.WrongZone:
		why += "; a flow has its addresses and ports, but strict_flows is on and it comes from the wrong zone"
	case t.packet.answers:
		why += "; it counts as established because a rule with `replies` passed the question"
	}
	return why
}

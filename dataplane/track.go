package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/app"
	"classifier/ruleset"
	"classifier/wire"
)

// createFlow makes the flow of which a passed datagram is the first.
func (e *Engine) createFlow(p *packet, s *step) {
	l := &p.flow
	if l.Dead != flow.None {
		e.expire(l.Dead)
	} else if !e.hasRoom() {
		e.evict()
	}
	if p.id.Class == wire.ClassPLUS {
		l.Key.ID |= flow.IndicatorID(e.indicators.of(p.id.Token))
	}
	if e.beginFlow(l, p.facts.Src, p.frame, s); p.answers {
		e.table.Confirm(l.Ref)
	}
}

// beginFlow adds the flow that a frame has begun under a rule.
func (e *Engine) beginFlow(l *track.Lookup, source track.Address, f *Frame, s *step) {
	e.addFlow(l, source)
	entry, cold := e.table.Entry(l.Ref), e.table.Cold(l.Ref)
	cold.Started, cold.Rule = e.milliseconds(), s.label
	*e.table.Origin(l.Ref) = track.NewOrigin(f.Port, f.To, 0)
	if l.Key.Kind.Sort() == flow.Plain {
		*e.table.Word(l.Ref) = 0
	}
	if entry.Flags |= s.flowFlags; s.timeout != 0 {
		e.table.Timeouts()[l.Ref] = s.timeout
	}
	e.fast.noteChange(l.Tuple)
	e.totals.created++
	e.created++
}

// addFlow inserts a flow, and counts it against its source.
func (e *Engine) addFlow(l *track.Lookup, source track.Address) {
	e.table.Add(l)
	if sources := e.opts.Shared.sources; sources != nil && sources.Add(source) {
		e.table.Entry(l.Ref).Flags |= flow.Counted
	}
}

// updateFlow makes a passed datagram take effect on its flow.
func (e *Engine) updateFlow(p *packet, s *step) {
	l, entry := &p.flow, e.table.Entry(p.flow.Ref)
	if e.table.HasFormerKey(l) {
		if l.Dead != flow.None {
			e.expire(l.Dead)
		}
		e.table.Rekey(l)
		e.fast.noteChange(l.Tuple)
	}
	e.table.Count(l.Ref, l.Side, p.ipSize())
	if !p.id.FromPath() {
		e.refresh(p, entry)
	}
	if entry.Last = e.table.Now; e.table.Layout.Strict && !p.cached {
		e.table.LearnZone(l)
	}
	if s.action == ruleset.Balance && p.frame.To != NoPort {
		x := e.table.Extra(l.Ref)
		x.HasHop, x.HopPort, x.HopMAC = true, p.frame.To, p.mac
	}

	// Steady is whether another packet like this one would leave nothing more to do.
	steady := s.steady && p.frame.Rule == p.cache.Rule()
	if e.policy.replies != nil && e.expectAnswers(p, s, entry) {
		steady = false
	}
	switch p.id.Class {
	case wire.ClassSPUD:
		if p.tubeState == track.TubeUnknown {
			e.end(l.Ref, EndClosed)
			l.Ref = flow.None
			return
		}
		steady = e.advanceTube(p, entry) && steady
	case wire.ClassPLUS:
		if e.policy.rules.ResetHints && !p.id.Responds() && !p.cached {
			e.rememberLink(p)
		}
		steady = steady && entry.Flags&flow.Closing == 0
	default:
		e.rememberApp(p, entry)
	}
	if entry.Flags&(flow.Named|track.HasApp) != flow.Named|track.HasApp {
		e.nameFlow(l.Ref, p.id.Class, p.id.App)
	}
	// A flow's first packet has no word, since the next may take another rule.
	if p.cache != 0 {
		context := p.cache.Context() &^ verdict.Steady
		if steady {
			context |= verdict.Steady
		}
		entry.Cache[l.Side&1] = uint64(p.cache.With(context))
	}
}

// refresh confirms a flow and moves its deadline.
func (e *Engine) refresh(p *packet, entry *flow.Entry) {
	ref := p.flow.Ref
	confirms := entry.Flags&flow.Confirmed == 0 && p.flow.Side != entry.Opener()
	if confirms {
		e.table.Confirm(ref)
		entry.Cache = [2]uint64{}
	}
	switch now := e.table.Now; {
	case entry.Flags&flow.Closing != 0:
	case p.id.Resets():
		entry.Flags |= flow.Closing
		entry.Cache = [2]uint64{}
		e.table.SetDeadline(ref, now+e.policy.closing)
	case !p.id.Responds():
		e.table.SetDeadline(ref, now+e.fast.lifetime(ref))
	case confirms:
		// The longer time runs from the initiator's last packet.
		e.table.SetDeadline(ref, entry.Last+e.fast.lifetime(ref))
	}
}

// rememberApp keeps what a datagram has shown of its 5-tuple's protocol.
func (e *Engine) rememberApp(p *packet, entry *flow.Entry) {
	if p.id.Class == wire.ClassQUIC && entry.Flags&flow.QUIC == 0 {
		entry.Flags |= flow.QUIC
		e.fast.noteChange(p.flow.Tuple)
	}
	if p.id.Settled {
		return
	}
	next, word := p.id.Next, e.table.Word(p.flow.Ref)
	if entry.Flags&track.HelloRead != 0 {
		next.Memory = *word
	}
	if entry.State != uint8(next.Stage) || *word != next.Memory {
		entry.State, *word = uint8(next.Stage), next.Memory
		e.fast.noteChange(p.flow.Tuple)
	}
}

// nameFlow gives a flow its first class other than udp, and its first app other than unknown.
func (e *Engine) nameFlow(ref flow.Ref, packetClass wire.Class, packetApp app.ID) {
	entry := e.table.Entry(ref)
	newClass := entry.Flags&flow.Named == 0 && packetClass != wire.ClassUDP
	newApp := entry.Flags&track.HasApp == 0 && packetApp != app.Unknown
	if !newClass && !newApp {
		return
	}
	origin := e.table.Origin(ref)
	class, id := origin.Name().Builtin()
	if newClass {
		class, entry.Flags = packetClass, entry.Flags|flow.Named
	}
	if newApp {
		id, entry.Flags = packetApp, entry.Flags|track.HasApp
	}
	if class >= wire.FirstSignature {
		origin.SetName(track.SignatureName(e.policy.signatureLabels[class-wire.FirstSignature]))
	} else if id != app.Signature {
		origin.SetName(track.BuiltinName(class, id))
	}
}

// advanceTube stores the tube's new state and sees to its declarations. It reports whether
// another such packet would leave nothing to do.
func (e *Engine) advanceTube(p *packet, entry *flow.Entry) (steady bool) {
	changed := entry.State != uint8(p.tubeState)
	if changed {
		entry.State, entry.Cache = uint8(p.tubeState), [2]uint64{}
	}
	if p.id.SPUDDeclaration() != wire.SPUDNone {
		e.declarations.keep(e, p)
	}
	if p.id.FromPath() {
		return false
	}
	if p.tubeState == track.TubeRunning && (changed || !p.cached || entry.Flags&flow.Owed != 0) {
		e.declare(p, entry)
	}
	if wire.Congested(p.frame.Data[p.IP:]) {
		e.declareCongestion(p)
	}
	return p.id.SPUDDeclaration() == wire.SPUDNone && entry.Flags&flow.Owed == 0
}

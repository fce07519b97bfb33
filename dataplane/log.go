package dataplane

import (
	"net/netip"
	"time"

	"classifier/dataplane/internal/rate"
	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/internal/nowait"
)

// Each lcore logs at most this many packets a second.
var (
	invalidLogRate = rate.New(1, 10*time.Second)
	ruleLogRate    = rate.New(100, time.Second)
)

// Event is a packet to log.
type Event struct {
	Invalid                            bool // else a rule asked for it
	Port, Class, Verdict, Rule, Reason string
	Src, Dst                           netip.AddrPort
	Length                             uint32
	App                                string // "" unless it is a UDP datagram

	message               app.Message
	question              app.Question // if hasQuestion
	names                 hello.Names  // if hasNames
	hasQuestion, hasNames bool
}

// Details returns the packet's app and names. It allocates, so it is not for an lcore.
func (e *Event) Details() Details {
	r := Record{App: e.App, Message: e.message.String()}
	if e.hasQuestion {
		describeQuestion(&r, &e.question)
	}
	if e.hasNames {
		describeHello(&r, &e.names)
	}
	return r.Details()
}

func (e *Engine) log(p *packet) {
	f := p.frame
	invalid := f.Reason == DropMalformed || p.badChecksum != NotDropped ||
		f.Reason == DropFragmentOverlap || f.Reason == DropFragmentShort
	limit, clock := &invalidLogRate, &e.logged[0]
	if !invalid {
		if int(f.Rule) >= len(e.policy.steps) {
			return
		}
		// The rule's own count picks the sample: its first packet, and every n-th after.
		every := uint64(e.policy.steps[f.Rule].LogEvery)
		if every == 0 || (e.tally.rules[f.Rule].Packets-1)%every != 0 {
			return
		}
		limit, clock = &ruleLogRate, &e.logged[1]
	}
	if !e.opts.Log.HasRoom(1) || !limit.Take(clock, e.now) {
		e.totals.logsLost++
		return
	}
	reason := f.Reason
	if reason == NotDropped {
		reason = p.badChecksum
	}
	event := Event{
		Invalid: invalid, Port: e.policy.ports[f.Port].Name, Class: e.policy.classNames[f.Class],
		Verdict: f.word(), Rule: e.policy.RuleName(f.Rule), Reason: reason.String(), Length: f.Length,
		App: e.policy.appName(&f.Verdict), message: p.id.Message,
	}
	event.hasQuestion = readQuestion(p.id.App, p.payload, &event.question)
	switch last := &e.hellos.last; {
	case p.hello.released && p.hello.serial != 0 && p.hello.serial == last.Serial:
		event.names, event.hasNames = last.Names, true
	case !p.hello.initial: // an Initial that was not read may begin another connection than its flow's
		event.hasNames = e.table.NamesOf(p.flow.Ref, &event.names)
	}
	event.Src, event.Dst = p.endpoints(f.Data)
	nowait.Set(e.opts.Log.Next(), &event)
	e.opts.Log.Publish()
}

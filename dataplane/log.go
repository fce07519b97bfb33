package dataplane

import (
	"net/netip"
	"time"
)

// Each lcore logs at most this many packets a second.
var (
	invalidLogRate = newRate(1, 10*time.Second)
	ruleLogRate    = newRate(100, time.Second)
)

// Event is a packet to log.
type Event struct {
	Invalid                            bool // else a rule asked for it
	Port, Class, Verdict, Rule, Reason string
	Src, Dst                           netip.AddrPort
	Length                             uint32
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
	if !e.opts.Log.HasRoom(1) || !limit.take(clock, e.now) {
		e.totals.logsLost++
		return
	}
	reason := f.Reason
	if reason == NotDropped {
		reason = p.badChecksum
	}
	event := e.opts.Log.Next()
	*event = Event{
		Invalid: invalid, Port: e.policy.ports[f.Port].Name, Class: e.policy.classNames[f.Class],
		Verdict: f.word(), Rule: e.policy.RuleName(f.Rule), Reason: reason.String(), Length: f.Length,
	}
	event.Src, event.Dst = p.endpoints(f.Data)
	e.opts.Log.Publish()
}

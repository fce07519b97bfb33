package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/parse"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
	"classifier/ruleset"
)

// match returns the rule that a datagram takes, from its flow's cache where it can.
func (e *Engine) match(p *packet) uint16 {
	rules := e.policy.rules
	if p.hasRule {
		return p.rule
	}
	var packet ruleset.Packet
	packet.Payload, packet.Now, packet.Sets = p.payload, e.now, e.policy.sets
	if p.flow.Ref == flow.None {
		return rules.First(&p.facts, &packet)
	}
	entry, kind := e.table.Entry(p.flow.Ref), p.id.Kind()
	context := verdict.ContextOf(e.epochs.current, parse.OriginOf(p.frame.Port, p.Tagged, p.VLAN))
	word := verdict.Word(entry.Cache[p.flow.Side&1])
	// A trial may be of another policy than the cache's.
	p.cached = word.Holds(context, kind) && !p.trial
	if p.cached && word.Context()&verdict.Guarded == 0 {
		p.cache = word
		return word.Rule()
	}
	if rules.UsesHello && e.table.NamesOf(p.flow.Ref, &e.hellos.names) {
		packet.Hello = &e.hellos.names
	}
	if p.cached {
		p.cache = word
		return rules.MatchPerPacket(&p.facts, &packet, word.Rule())
	}
	d := rules.Decide(&p.facts, &packet)
	if d.Guarded || d.Rule != d.Stable {
		context |= verdict.Guarded
	}
	if d.AnyKind && coversAnyKind(entry) {
		kind = verdict.AnyKind
	}
	p.cache = verdict.New(context, kind, d.Stable)
	return d.Rule
}

// coversAnyKind reports whether a flow's verdict may serve other kinds of packet, if the rules allow. On a tube
// or an association, the kind also says what a packet does to the flow. A flow that has no app must not miss its first.
func coversAnyKind(entry *flow.Entry) bool {
	return entry.Kind.Sort() == flow.Plain && entry.Flags&track.HasApp != 0
}

// epochs tells the verdicts that were cached under this policy from earlier ones.
//
// There are few epochs, so they come round again. By then every older verdict is gone,
// since each change of policy wipes a share of the table.
type epochs struct {
	current uint32
	cursor  flow.Ref
	owed    int // entries that are still to be wiped for the last change
}

// wipesPerBurst spreads the wiping over many bursts.
const wipesPerBurst = 64

func (e *Engine) nextEpoch() {
	e.wipeCaches(e.epochs.owed)
	e.epochs.current = e.epochs.current%verdict.MaxEpoch + 1
	e.epochs.owed = e.opts.MaxFlows/(verdict.MaxEpoch/2) + 2
}

func (e *Engine) wipeCaches(limit int) {
	s := &e.epochs
	for ; limit > 0 && s.owed > 0; limit, s.owed = limit-1, s.owed-1 {
		if s.cursor++; s.cursor >= e.table.End() {
			// Few flows need not be wiped over and over.
			s.cursor, s.owed = 0, 1
		}
		// A verdict of this epoch is still good.
		cache := &e.table.Entry(s.cursor).Cache
		for side, word := range cache {
			if verdict.Word(word).Epoch() != s.current {
				cache[side] = 0
			}
		}
	}
}

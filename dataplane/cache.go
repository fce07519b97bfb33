package dataplane

import (
	"classifier/ruleset"
	"classifier/wire"
)

// Each side of a flow caches its latest verdict in one word:
//
//	epoch (15) | surplus | zone | VLAN (13) | class and detail (17) | steady | rule (16)
//
// All above steady is the note. With the flow's key it holds everything that a
// rule can ask, so an equal note means the same rule. Steady says more: such a
// packet passes, and only refreshes and counts. Lanes pass those on their own.
const (
	steadyBit   = 1 << 16
	detailShift = 17
	classShift  = detailShift + 8
	magicBit    = 1 << (detailShift + 16) // a magic type takes the class's bits too
	vlanShift   = 34
	taggedBit   = 1 << (vlanShift + 12)
	zoneShift   = 47
	surplusBit  = 1 << 48
	epochShift  = 49
	maxEpoch    = 1<<15 - 1
	classBits   = magicBit<<1 - 1<<detailShift
	noteMask    = ^uint64(steadyBit<<1 - 1)

	// resetDetail joins a PLUS role in the note.
	resetDetail = 2
)

func classNote(class wire.Class, detail uint16) uint64 {
	if class == wire.ClassMagic {
		return magicBit | uint64(detail)<<detailShift
	}
	return uint64(class)<<classShift | uint64(detail)<<detailShift
}

// match returns the rule that a classified datagram takes.
func (e *Engine) match(p *packet) uint16 {
	facts, rules := &p.facts, e.policy.rules
	surplus := p.Surplus(p.frame.Data)
	p.note = e.epoch<<epochShift | uint64(facts.From)<<zoneShift | classNote(facts.Class, facts.Detail)
	if p.Tagged {
		p.note |= taggedBit | uint64(p.VLAN)<<vlanShift
	}
	if p.resets() {
		p.note |= resetDetail << detailShift
	}
	if len(surplus.Area) > 0 {
		p.note |= surplusBit
	}
	established := 0
	if facts.Established {
		established = 1
		if word := e.table.Entry(p.ref).Cache[p.side&1]; word&noteMask == p.note {
			p.cached = true
			return uint16(word)
		}
	}
	if rule := rules.Quick[facts.From&1][established][facts.Class]; rule != ruleset.Undecided {
		return rule
	}
	if len(surplus.Area) > 0 || facts.Class == wire.ClassUMTP {
		p.note = 0 // a note has no room for options or a group
		_, facts.OptionStatus = surplus.Read(rules.Dialect, func(o wire.Option) {
			facts.OptionKinds[o.Kind/64] |= 1 << (o.Kind % 64)
		})
	}
	return uint16(rules.Match(facts))
}

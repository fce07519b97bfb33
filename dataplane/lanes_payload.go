package dataplane

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/ruleset"
	"classifier/wire"
)

// newScreen returns the screen for all that readGroup can find under a ruleset.
func newScreen(rules *ruleset.Set) *wire.Screen {
	screen := wire.NewScreen()
	for _, s := range rules.Signatures {
		screen.AddPattern(s.Pattern, s.Offset)
	}
	for port, class := range &rules.Bindings {
		if class == wire.ClassUMTP {
			screen.AddPort(uint16(port))
		}
	}
	return screen
}

// readPayloads classifies what parse has taken for plain UDP. It takes like
// payloads together: in the burst's order, most of their branches would be mispredicted.
func (e *Engine) readPayloads(frames []Frame) {
	s, screen := &e.lanes, e.policy.screen
	if s.unread == 0 {
		return
	}
	var groupOf [MaxBurst]uint8
	var suspects uint64
	for i := range frames {
		l := &s.lane[uint(i)%MaxBurst]
		group := screen.Group(l.head, l.key.Ports)
		groupOf[uint(i)%MaxBurst], suspects = group, suspects>>1|-uint64(group)&(1<<63)
		l.quic = flow.Flags(wire.PlainQUICShort(l.head, int(l.end-l.start))) * flow.QUIC
	}
	var groups [wire.ScreenGroups]uint64
	var used uint32
	for rest := suspects >> (MaxBurst - len(frames)) & s.unread; rest != 0; rest &= rest - 1 {
		group := groupOf[uint(bits.TrailingZeros64(rest))%MaxBurst] % wire.ScreenGroups
		groups[group] |= rest & -rest
		used |= 1 << group
	}
	for ; used != 0; used &= used - 1 {
		if group := uint(bits.TrailingZeros32(used)) % wire.ScreenGroups; group <= wire.LastBuiltinGroup {
			s.readBuiltins(frames, groups[group])
		} else {
			e.readGroup(frames, groups[group])
		}
	}
}

// readBuiltins is readGroup for payloads that have a built-in class or none.
func (s *lanes) readBuiltins(frames []Frame, group uint64) {
	for ; group != 0; group &= group - 1 {
		i := uint(bits.TrailingZeros64(group))
		l := &s.lane[i%MaxBurst]
		payload := frames[i].Data[l.start:l.end]
		srcPort, dstPort := l.ports()
		l.class, l.quic = wire.Builtin(payload, len(payload), srcPort, dstPort), 0
		if l.note |= uint64(l.class) << classShift; l.class == wire.ClassUDP && wire.QUICShort(payload, len(payload)) {
			l.quic = flow.QUIC
		}
	}
}

// readGroup classifies the lanes that have a bit in group, or leaves them to judge.
func (e *Engine) readGroup(frames []Frame, group uint64) {
	policy := e.policy
	for ; group != 0; group &= group - 1 {
		i := uint(bits.TrailingZeros64(group))
		l := &e.lanes.lane[i%MaxBurst]
		payload := frames[i].Data[l.start:l.end]
		srcPort, dstPort := l.ports()
		var detail uint16
		l.quic = 0
		switch umtp, bound := policy.bindings(srcPort, dstPort); {
		case umtp:
			trailer, _, ok := wire.ParseUMTP(payload)
			if l.class, detail = wire.ClassUMTP, uint16(trailer.Command); !ok {
				l.key.Kind = unsettled
			}
		case l.head != wire.SharedMagic:
			l.class, detail = policy.byPayload(payload, len(payload), srcPort, dstPort)
			if l.class == wire.ClassUDP && wire.QUICShort(payload, len(payload)) {
				l.quic = flow.QUIC
			}
		case len(payload) >= wire.PLUSInitiatorSize && !e.table.MagicMayRespond(l.tuple) &&
			(bound == wire.ClassPLUS || bound == wire.ClassUDP && len(payload) < wire.SPUDSize):
			// It can only be PLUS. No flow has this key, which holds the token where
			// a tube ID would, so choosePLUS takes over.
			l.class, l.key.Kind = wire.ClassPLUS, l.key.Kind&flow.V6|flow.Association
			l.key.ID, e.lanes.hashes[i%MaxBurst] = uint64(be.Uint32(payload[4:]))<<32, 0
		default:
			l.key.Kind = unsettled
		}
		l.note |= classNote(l.class, detail)
	}
}

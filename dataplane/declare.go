package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/dataplane/internal/declare"
	"classifier/dataplane/internal/track"
	"classifier/ruleset"
	"classifier/wire"
)

const (
	cookieSize = 12
	// congestionEvery is the least time between two ecn declarations to one end,
	// in milliseconds.
	congestionEvery = 100
)

// cookie is this appliance's name on one tube. Seeing it on one tube tells
// nothing of it on another.
func (e *Engine) cookie(p *packet) [cookieSize]byte {
	var b [32 + 32 + 4 + 8]byte
	copy(b[:], e.opts.Shared.Secret[:])
	for i, word := range p.flow.Wide {
		be.PutUint64(b[32+8*i:], word)
	}
	be.PutUint32(b[64:], p.flow.Key.Ports)
	be.PutUint64(b[68:], p.flow.Key.ID)
	// Every input has one length, so a plain hash of secret and tube is a MAC.
	sum := wire.SumSHA256(b[:])
	return [cookieSize]byte(sum[:])
}

// addressedToUs reports whether a SPUD packet is an application declaration with our
// cookie (draft-hildebrand-spud-prototype-02 section 10).
func (e *Engine) addressedToUs(p *packet) bool {
	if p.id.SPUDDeclaration() != wire.SPUDApplication {
		return false
	}
	theirs := wire.SPUD(p.payload).Cookie()
	if len(theirs) != cookieSize {
		return false
	}
	// The time that this takes must not tell where they differ.
	ours := e.cookie(p)
	return (be.Uint64(theirs)^be.Uint64(ours[:]))|uint64(be.Uint32(theirs[8:])^be.Uint32(ours[8:])) == 0
}

// startDeclaration writes a declaration on p's tube, up to the caller's own
// pairs, of which there are n. The ruleset limits its texts so that any declaration fits.
//
//nowait:fits
func (e *Engine) startDeclaration(p *packet, kind wire.SPUDDeclaration, n int) []byte {
	ipaddr := &e.policy.declaration.IPAddr[p.Version/6]
	b := wire.AppendSPUD(e.out.payload[:0], p.flow.Key.ID, wire.SPUDData, kind)
	b = wire.AppendCBOR(b, wire.CBORMap, uint64(n+1+ipaddr.Count))
	cookie := e.cookie(p)
	return append(declare.AppendBytes(b, e.policy.rules.SPUD.CookieKey, cookie[:]), ipaddr.Bytes...)
}

// toSender returns how a declaration reaches a packet's sender: straight back,
// or onward for the other end to reflect (section 9).
func (e *Engine) toSender(p *packet) (path, wire.SPUDDeclaration) {
	if to, ok := p.back(); ok && !e.policy.rules.SPUD.Reflect {
		return to, wire.SPUDPath
	}
	return p.onward(), wire.SPUDReflection
}

// declare tells each end of a running tube what it has not been told yet.
//
//nowait:fits
func (e *Engine) declare(p *packet, entry *flow.Entry) {
	owed := entry.Flags&flow.Owed != 0
	entry.Flags &^= flow.Owed
	if !e.canAnswer(p) {
		return
	}
	fixed, declared := &e.policy.declaration, e.table.Declared(p.flow.Ref)
	// The timeout of the tube's rule takes the place of the first fixed pair.
	pairs, timer := fixed.Pairs, uint64(0)
	if entry.Flags&track.HasTimeout != 0 && e.policy.rules.SPUD.InactivityTimer {
		var buf [32]byte
		usual := declare.AppendUint(buf[:0], "inactivity-timer", uint64(e.policy.rules.Timeouts.Confirmed.Microseconds()))
		pairs = declare.Pairs{Bytes: pairs.Bytes[len(usual):], Count: pairs.Count - 1}
		timer = uint64(e.table.Timeouts()[p.flow.Ref]-1) * 1000 // without the tick that lifetime adds
	}
	for _, side := range [2]uint8{p.flow.Side, p.flow.Side ^ 1} {
		var limits ruleset.Police
		if e.policy.rules.SPUD.Rates {
			limits = e.limitsOf(p, side)
		}
		var buf [96]byte
		own := declare.Pairs{Bytes: buf[:0]}
		if timer != 0 {
			own = declare.Pairs{Bytes: declare.AppendUint(own.Bytes, "inactivity-timer", timer), Count: 1}
		}
		if limits.PacketsPerSecond != 0 {
			own = declare.Pairs{Bytes: declare.AppendUint(own.Bytes, "max-packet-rate", limits.PacketsPerSecond), Count: own.Count + 1}
		}
		if limits.BytesPerSecond != 0 {
			own = declare.Pairs{Bytes: declare.AppendUint(own.Bytes, "max-byte-rate", limits.BytesPerSecond), Count: own.Count + 1}
		}
		fingerprint := (fixed.Fingerprint+uint32((limits.PacketsPerSecond*0x9e3779b97f4a7c15+limits.BytesPerSecond)*0xbf58476d1ce4e5b9>>32))<<1 | 1
		if pairs.Count+own.Count == 0 || declared[side&1] == fingerprint {
			continue
		}
		if !e.mayGenerate() {
			// The timer is a MUST, so the tube's next packet tries again.
			if entry.Flags |= flow.Owed; !owed {
				e.totals.suppressed[madeDeclaration]++
			}
			continue
		}
		to, kind := p.onward(), wire.SPUDPath
		if side == p.flow.Side {
			to, kind = e.toSender(p)
		}
		b := e.startDeclaration(p, kind, pairs.Count+own.Count)
		e.sendUDP(madeDeclaration, &to, append(append(b, pairs.Bytes...), own.Bytes...))
		declared[side&1] = fingerprint
	}
}

// limitsOf returns the policer of the rule that one side's data would take.
func (e *Engine) limitsOf(p *packet, side uint8) ruleset.Police {
	facts := p.facts
	facts.Established, facts.Confirmed, facts.Detail = true, true, 0
	facts.OptionStatus, facts.OptionKinds = wire.OptionsNone, [4]uint64{}
	if side != p.flow.Side {
		facts.Src, facts.Dst, facts.SrcPort, facts.DstPort = facts.Dst, facts.Src, facts.DstPort, facts.SrcPort
		facts.From = ruleset.Zone(e.table.Layout.Zones[p.frame.To])
	}
	if limits := e.policy.steps[e.policy.rules.Decide(&facts, &ruleset.Packet{Now: e.now, Sets: e.policy.sets}).Rule].Police; limits != nil {
		return *limits
	}
	return ruleset.Police{}
}

// declareCongestion tells the sender of a packet that was marked or policed.
//
//nowait:fits
func (e *Engine) declareCongestion(p *packet) {
	if !e.policy.rules.SPUD.ECN || p.id.Class != wire.ClassSPUD || p.id.FromPath() || !e.table.Confirmed(p.flow.Ref) || !e.canAnswer(p) {
		return
	}
	last := &e.table.Extra(p.flow.Ref).LastECN[p.flow.Side&1]
	if *last != 0 && e.table.Now-*last < congestionEvery {
		return
	}
	if *last = e.table.Now; e.allow(madeDeclaration) {
		to, kind := e.toSender(p)
		e.sendUDP(madeDeclaration, &to, append(wire.AppendCBORText(e.startDeclaration(p, kind, 1), "ecn"), wire.CBORTrue))
	}
}

// declareICMP copies an ICMP error into the tube that it is about (section 8.1).
func (e *Engine) declareICMP(p *packet) {
	quoted := &e.quoted
	message := e.readQuoted(p, quoted)
	// An error about a declaration gets none, or the two would chase each other.
	spud := wire.SPUD(quoted.payload)
	if message == nil || !e.canAnswer(p) || !spud.Valid() || spud.Declaration()&wire.SPUDPath != 0 {
		return
	}
	// A rule that bars the sender also bars its errors.
	if p.frame.Fate == Dropped && int(p.frame.Rule) < len(e.policy.steps) {
		return
	}
	if !e.table.Find(&quoted.flow, flow.Tube, spud.Tube()) || !e.table.Confirmed(quoted.flow.Ref) || !e.allow(madeDeclaration) {
		return
	}
	to := p.onward()
	to.dst, to.src = quoted.endpoints(message.Quoted(&quoted.Packet))
	b := e.startDeclaration(quoted, wire.SPUDPath, 3)
	b = declare.AppendUint(declare.AppendUint(b, "icmp-type", uint64(message.Type())), "icmp-code", uint64(message.Code()))
	room := maxGeneratedIP - wire.IPv6Header - wire.UDPHeader - len(b) - len("icmp") - 4
	e.sendUDP(madeDeclaration, &to, declare.AppendBytes(b, "icmp", message[:min(len(message), room)]))
}

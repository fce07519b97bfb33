package dataplane

import (
	"crypto/sha256"
	"crypto/subtle"

	"classifier/dataplane/flow"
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
	var buf [32 + 32 + 4 + 8]byte
	b := append(buf[:0], e.opts.Shared.Secret[:]...)
	addrs := p.wide
	if p.Version == 4 {
		addrs[0] = p.key.Addrs
	}
	for _, word := range addrs {
		b = be.AppendUint64(b, word)
	}
	// Every input has one length, so a plain hash of secret and tube is a MAC.
	sum := sha256.Sum256(be.AppendUint64(be.AppendUint32(b, p.key.Ports), p.key.ID))
	return [cookieSize]byte(sum[:])
}

// addressedToUs reports whether a packet is an application declaration with our
// cookie (draft-hildebrand-spud-prototype-02 section 10).
func (e *Engine) addressedToUs(p *packet) bool {
	if p.facts.Class != wire.ClassSPUD || p.spudDeclaration() != wire.SPUDApplication {
		return false
	}
	theirs := wire.SPUD(p.payload).Cookie()
	if len(theirs) != cookieSize {
		return false
	}
	ours := e.cookie(p)
	return subtle.ConstantTimeCompare(theirs, ours[:]) == 1
}

// startDeclaration writes a declaration on p's tube, up to the caller's own
// pairs, of which there are n.
func (e *Engine) startDeclaration(p *packet, kind wire.SPUDDeclaration, n int) []byte {
	ipaddr := &e.policy.declaration.ipaddr[p.Version/6]
	b := wire.AppendSPUD(e.out.payload[:0], p.key.ID, wire.SPUDData, kind)
	b = wire.AppendCBOR(b, wire.CBORMap, uint64(n+1+ipaddr.count))
	cookie := e.cookie(p)
	return append(appendBytes(b, e.policy.rules.SPUD.CookieKey, cookie[:]), ipaddr.bytes...)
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
func (e *Engine) declare(p *packet, entry *flow.Entry) {
	owed := entry.Flags&flow.Owed != 0
	entry.Flags &^= flow.Owed
	if !e.canAnswer(p) {
		return
	}
	fixed, declared := &e.policy.declaration, e.table.Declared(p.ref)
	for _, side := range [2]uint8{p.side, p.side ^ 1} {
		var limits ruleset.Police
		if e.policy.rules.SPUD.Rates {
			limits = e.limitsOf(p, side)
		}
		var buf [64]byte
		rates := pairs{bytes: buf[:0]}
		if limits.PacketsPerSecond != 0 {
			rates = pairs{appendUint(rates.bytes, "max-packet-rate", limits.PacketsPerSecond), rates.count + 1}
		}
		if limits.BytesPerSecond != 0 {
			rates = pairs{appendUint(rates.bytes, "max-byte-rate", limits.BytesPerSecond), rates.count + 1}
		}
		fingerprint := (fixed.fingerprint+uint32((limits.PacketsPerSecond*0x9e3779b97f4a7c15+limits.BytesPerSecond)*0xbf58476d1ce4e5b9>>32))<<1 | 1
		if fixed.count+rates.count == 0 || declared[side&1] == fingerprint {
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
		if side == p.side {
			to, kind = e.toSender(p)
		}
		b := e.startDeclaration(p, kind, fixed.count+rates.count)
		e.sendUDP(madeDeclaration, &to, append(append(b, fixed.bytes...), rates.bytes...))
		declared[side&1] = fingerprint
	}
}

// limitsOf returns the policer of the rule that one side's data would take.
func (e *Engine) limitsOf(p *packet, side uint8) ruleset.Police {
	facts := p.facts
	facts.Established, facts.Detail = true, 0
	facts.OptionStatus, facts.OptionKinds = wire.OptionsNone, [4]uint64{}
	if side != p.side {
		facts.Src, facts.Dst, facts.SrcPort, facts.DstPort = facts.Dst, facts.Src, facts.DstPort, facts.SrcPort
		facts.From = ruleset.Zone(e.policy.byPort[p.frame.To].zone)
	}
	if limits := e.policy.steps[e.policy.rules.Match(&facts)].Police; limits != nil {
		return *limits
	}
	return ruleset.Police{}
}

// declareCongestion tells the sender of a packet that was marked or policed.
func (e *Engine) declareCongestion(p *packet) {
	if !e.policy.rules.SPUD.ECN || p.facts.Class != wire.ClassSPUD || p.fromPath() || !e.confirmed(p) || !e.canAnswer(p) {
		return
	}
	last := &e.table.Extra(p.ref).LastECN[p.side&1]
	if *last != 0 && e.tick-*last < congestionEvery {
		return
	}
	if *last = e.tick; e.allow(madeDeclaration) {
		to, kind := e.toSender(p)
		e.sendUDP(madeDeclaration, &to, append(wire.AppendCBORText(e.startDeclaration(p, kind, 1), "ecn"), wire.CBORTrue))
	}
}

func (e *Engine) confirmed(p *packet) bool {
	return p.ref != flow.None && e.table.Entry(p.ref).Flags&flow.Confirmed != 0
}

// quotedTube returns an ICMP error that is on its way to the sender of a SPUD
// packet, and reads that packet into quoted. For any other frame it returns nil.
func (e *Engine) quotedTube(p, quoted *packet) wire.ICMPError {
	message := p.ICMPError(p.frame.Data)
	if !e.policy.rules.SPUD.ICMP || message == nil || !e.canAnswer(p) {
		return nil
	}
	e.readAddresses(quoted, message.Quoted(&quoted.Packet))
	// An error about a declaration gets none, or the two would chase each other.
	spud := wire.SPUD(quoted.payload)
	if quoted.Version != p.Version || quoted.facts.Src != p.facts.Dst || !spud.Valid() || spud.Declaration()&wire.SPUDPath != 0 {
		return nil
	}
	return message
}

// declareICMP copies an ICMP error into the tube that it is about (section 8.1).
func (e *Engine) declareICMP(p, quoted *packet, message wire.ICMPError) {
	if !e.find(quoted, flow.Tube, wire.SPUD(quoted.payload).Tube()) || !e.confirmed(quoted) || !e.allow(madeDeclaration) {
		return
	}
	to := p.onward()
	to.dst, to.src = quoted.endpoints(message.Quoted(&quoted.Packet))
	b := e.startDeclaration(quoted, wire.SPUDPath, 3)
	b = appendUint(appendUint(b, "icmp-type", uint64(message.Type())), "icmp-code", uint64(message.Code()))
	room := maxGeneratedIP - wire.IPv6Header - wire.UDPHeader - len(b) - len("icmp") - 4
	e.sendUDP(madeDeclaration, &to, appendBytes(b, "icmp", message[:min(len(message), room)]))
}

// declarations keeps the latest declarations of some tubes for the flow list.
// Tubes share the slots, and a newer one takes a slot over.
type declarations [1024]declarationSlot

type declarationSlot struct {
	tube    flow.Key
	started int64
	// One map from the path, and one from the application.
	sizes [2]int
	maps  [2][512]byte
}

func (d *declarations) slot(ref flow.Ref) *declarationSlot { return &d[int(ref)%len(d)] }

func (d *declarations) keep(e *Engine, p *packet) {
	if p.ref == flow.None {
		return
	}
	s, started := d.slot(p.ref), e.table.Cold(p.ref).Started
	if s.tube != p.key || s.started != started {
		s.tube, s.started, s.sizes = p.key, started, [2]int{}
	}
	from := 1
	if p.fromPath() {
		from = 0
	}
	if keys := wire.SPUD(p.payload).AppendKeys(s.maps[from][:0]); len(keys) > 0 {
		s.sizes[from] = len(keys)
	}
}

// of returns what is kept for a flow, or nil.
func (d *declarations) of(e *Engine, ref flow.Ref) *declarationSlot {
	if s := d.slot(ref); e.table.Entry(ref).Is(&s.tube) && s.started == e.table.Cold(ref).Started {
		return s
	}
	return nil
}

package track

import "classifier/dataplane/flow"

// Layout is what strict_flows needs to know of the ports.
type Layout struct {
	Strict bool
	// ZonesByAddress says that a packet's zone was worked out from its source
	// address, so that it cannot be the wrong one.
	ZonesByAddress bool
	// Zones and Pairs are indexed by port. Ports that peers join have the same pair.
	Zones, Pairs [256]uint8
}

// Scope is a pair of ports and the two outer VLAN IDs. Under strict_flows it is part
// of a flow's key. A priority tag, whose ID is 0, counts as no tag.
type Scope uint32

// ScopeOf returns the scope of a packet.
func (l *Layout) ScopeOf(port uint8, outer, inner uint16) Scope {
	return Scope(l.Pairs[port])<<24 | Scope(outer&0xfff)<<12 | Scope(inner&0xfff)
}

// Pair returns the number of the pair of ports.
func (s Scope) Pair() uint8 { return uint8(s >> 24) }

// VLANs returns the two IDs.
func (s Scope) VLANs() (outer, inner uint16) { return uint16(s>>12) & 0xfff, uint16(s) & 0xfff }

// ScopeTerm returns what a scope adds to a key's Addrs.
func (t *Table) ScopeTerm(s Scope) uint64 { return uint64(s) * t.scopeKey }

// toggleScope adds a scope to a key that has none, and takes it from one that has it.
func (t *Table) toggleScope(key *flow.Key, s Scope) {
	if key.Kind ^= flow.Scoped; key.Kind&flow.Scoped != 0 {
		key.Addrs += t.ScopeTerm(s)
	} else {
		key.Addrs -= t.ScopeTerm(s)
	}
}

// ScopeOf returns a flow's scope, if its key has one.
func (t *Table) ScopeOf(ref flow.Ref) (s Scope, ok bool) {
	entry := t.Entry(ref)
	if entry.Kind&flow.Scoped == 0 {
		return 0, false
	}
	wide := t.Cold(ref).Wide
	addrs := wide[0]
	if entry.Kind&flow.V6 != 0 {
		addrs, _, _ = t.Seed.Tuple6(&wide, 0, 0)
	}
	return Scope((entry.Addrs - addrs) * t.scopeInverse), true
}

// HasFormerKeys reports whether some flows began before strict_flows was last
// turned on or off. Such a flow stays, and takes its new key from its next packet.
func (t *Table) HasFormerKeys() bool {
	if t.Layout.Strict {
		return t.counts[0] != 0
	}
	return t.counts[1] != 0
}

func (t *Table) findByFormerKey(l *Lookup) flow.Ref {
	key := l.Key
	t.toggleScope(&key, l.Scope)
	ref := t.Table.Find(&key, &l.Wide, t.Seed.Hash(t.Seed.HashTuple(key.Addrs, key.Ports), key.ID, key.Kind))
	if ref == flow.None || !t.Entry(ref).Live(t.Now) {
		return flow.None
	}
	if in := t.Origin(ref).In(); t.Layout.Strict && in != NoPort && t.Layout.Pairs[in] != uint8(l.Scope>>24) {
		return flow.None
	}
	return ref
}

// HasFormerKey reports whether the flow that a Lookup found still has its former key.
func (t *Table) HasFormerKey(l *Lookup) bool {
	return (t.Entry(l.Ref).Kind^l.Key.Kind)&flow.Scoped != 0
}

// Rekey gives that flow the Lookup's key.
func (t *Table) Rekey(l *Lookup) {
	key := l.Key
	key.ID = t.Entry(l.Ref).ID
	t.Table.Rekey(l.Ref, &key, &l.Wide)
	t.Entry(l.Ref).Cache = [2]uint64{}
	t.count(key.Kind, 1)
	t.count(key.Kind^flow.Scoped, -1)
}

// fromRightZone reports whether a packet comes from the zone in which its end of the
// flow began. The first packet came from one end's zone and left for the other's.
func (t *Table) fromRightZone(l *Lookup, ref flow.Ref) bool {
	port := t.Origin(ref).In()
	if l.Side != t.Entry(ref).Opener() {
		port = t.Origin(ref).Out()
	}
	return t.Layout.SameZone(port, l.Port)
}

// SameZone reports whether two ports are in one zone, as far as is known.
func (l *Layout) SameZone(a, b uint8) bool {
	return l.Zones[a] == l.Zones[b] || a == NoPort || b == NoPort || l.ZonesByAddress
}

// LearnZone ties an end of a flow to its packet's zone, where the flow's first packet
// did not say: it came in on a port that only monitors, or before a restart.
func (t *Table) LearnZone(l *Lookup) {
	origin := t.Origin(l.Ref)
	in, out := origin.In(), origin.Out()
	switch opener := l.Side == t.Entry(l.Ref).Opener(); {
	case opener && in == NoPort:
		in = l.Port
	case !opener && out == NoPort:
		out = l.Port
	}
	*origin = NewOrigin(in, out, origin.Name())
}

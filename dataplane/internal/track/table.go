// Package track keeps what the engine knows of flows: which flow a packet belongs
// to, where the flow began, the state of a SPUD tube, the answers that are expected
// from other ports, and how many flows each source has.
//
// It reads no payload and takes no verdict.
package track

import (
	"math/rand/v2"

	"classifier/dataplane/flow"
)

// Flags that the engine keeps beside those of package flow.
const (
	HasApp     flow.Flags = flow.Owed << (iota + 1) // has had an app other than unknown
	HasTimeout                                      // its rule gave it a timeout of its own
	AnyPort                                         // its first sender may be answered from any port
	AnyHost                                         // or from any host
	HasClient                                       // has passed a QUIC Initial
	HighClient                                      // side 1 sent that Initial
	HelloRead                                       // its word holds the number of its names, or 0 if the hello was unreadable
)

// NoPort stands where a port is not known.
const NoPort = 0xff

// Table is a flow table, and how packets are matched to its flows.
type Table struct {
	*flow.Table
	// Now is the time in milliseconds, which wrap.
	Now uint32
	// Layout is the current ruleset's.
	Layout Layout
	Names  *Names

	counts [2]int // of flows, by whether the key is flow.Scoped
	// A scope is multiplied by scopeKey, so that a sender cannot make keys collide.
	scopeKey, scopeInverse uint64
}

// MayBeAssociatedEach has bit i set if MayBeAssociated is 1 for the i-th of up to 64 tuples.
//
//go:noinline
func (t *Table) MayBeAssociatedEach(tuples []uint64) (may uint64) {
	table := t.Table
	for i := len(tuples) - 1; i >= 0; i-- {
		may += may + table.MayBeAssociated(tuples[i])
	}
	return may
}

// New makes a table. Close it.
func New(capacity int, memory flow.Memory) (*Table, error) {
	table, err := flow.New(capacity, memory)
	if err != nil {
		return nil, err
	}
	names, err := newNames(capacity)
	if err != nil {
		table.Close()
		return nil, err
	}
	t := &Table{Table: table, Names: names, scopeKey: rand.Uint64() | 1}
	// Newton's method doubles the correct bits of the inverse in each step.
	t.scopeInverse = t.scopeKey
	for range 5 {
		t.scopeInverse *= 2 - t.scopeKey*t.scopeInverse
	}
	return t, nil
}

// Close gives the memory back.
func (t *Table) Close() {
	t.Table.Close()
	t.Names.close()
}

// Lookup is one packet's search for its flow.
type Lookup struct {
	// Key is that of the flow which the packet has, or would make.
	Key flow.Key
	// Wide holds the addresses in the key's order. For IPv4, both are in the first word.
	Wide  flow.Wide
	Tuple uint64 // the hash of the key's 5-tuple
	Scope Scope
	Side  uint8
	// Port is the one that the packet came in on, or NoPort if its zone does not matter.
	Port uint8
	// WrongZone is set where the flow is live, but the packet comes from the wrong zone to be its own.
	WrongZone bool

	// Ref is the live flow. If there is none, Dead may be one with the key that has not been swept yet.
	Ref, Dead flow.Ref
}

// Begin completes a Lookup that has its Key, Wide, Side, Port and Scope.
func (t *Table) Begin(l *Lookup) {
	if t.Layout.Strict {
		t.toggleScope(&l.Key, l.Scope)
	}
	l.Tuple = t.Seed.HashTuple(l.Key.Addrs, l.Key.Ports)
}

// SetKey chooses which flow on the 5-tuple is meant.
func (l *Lookup) SetKey(kind flow.Kind, id uint64) {
	l.Key.Kind, l.Key.ID = l.Key.Kind&(flow.V6|flow.Scoped)|kind, id
}

// Find looks for a live flow on the packet's 5-tuple.
func (t *Table) Find(l *Lookup, kind flow.Kind, id uint64) bool {
	l.SetKey(kind, id)
	ref := t.Table.Find(&l.Key, &l.Wide, t.Seed.Hash(l.Tuple, id, l.Key.Kind))
	l.Ref, l.Dead, l.WrongZone = flow.None, flow.None, false
	if ref != flow.None && !t.Entry(ref).Live(t.Now) {
		ref, l.Dead = flow.None, ref
	}
	if ref == flow.None && t.HasFormerKeys() {
		ref = t.findByFormerKey(l)
	}
	if ref != flow.None {
		t.Take(l, ref)
	}
	return l.Ref != flow.None
}

// Take ends a Lookup at a live flow that is known to have its key.
func (t *Table) Take(l *Lookup, ref flow.Ref) {
	if t.Layout.Strict && !t.fromRightZone(l, ref) {
		l.WrongZone = true
		return
	}
	l.Ref = ref
}

// Add inserts the flow of which a packet is the first.
func (t *Table) Add(l *Lookup) {
	l.Ref = t.Insert(&l.Key, &l.Wide)
	t.Entry(l.Ref).Flags |= flow.Flags(l.Side) * flow.HighOpener
	t.count(l.Key.Kind, 1)
}

func (t *Table) count(kind flow.Kind, change int) {
	t.counts[kind/flow.Scoped&1] += change
}

// Delete removes a flow.
func (t *Table) Delete(ref flow.Ref) {
	entry := t.Entry(ref)
	t.count(entry.Kind, -1)
	if entry.Flags&HelloRead != 0 {
		t.Names.Free(uint32(*t.Word(ref)))
	}
	t.Remove(ref)
}

// Addresses returns a flow's addresses, as Lookup.Wide has them.
func (t *Table) Addresses(ref flow.Ref) flow.Wide {
	if entry := t.Entry(ref); entry.Kind&(flow.V6|flow.Scoped) == 0 {
		return flow.Wide{entry.Addrs}
	}
	return t.Cold(ref).Wide
}

// Confirmed reports whether a flow, which may be flow.None, has passed a packet each way.
func (t *Table) Confirmed(ref flow.Ref) bool { return t.Entry(ref).Flags&flow.Confirmed != 0 }

// ExtraOf returns a flow's Extra, or nil if it has none or is flow.None.
func (t *Table) ExtraOf(ref flow.Ref) *flow.Extra {
	if t.Entry(ref).Flags&flow.HasExtra == 0 {
		return nil
	}
	return t.Extra(ref)
}

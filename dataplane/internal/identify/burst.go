package identify

import (
	"math/bits"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/parse"
	"classifier/dataplane/internal/track"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/app"
	"classifier/internal/vector"
	"classifier/wire"
)

// Burst is the headers of a burst, with the likely flow and the identity of each frame.
//
// A frame's identity is right if its hint is a live flow with its key, or if the hint is
// flow.None, provided that no earlier frame of the burst has changed a flow on its 5-tuple.
type Burst struct {
	parse.Burst
	// IDs completes the keys, and Tuples holds the hashes of their 5-tuples.
	IDs, Tuples [parse.MaxBurst]uint64
	Hints       [parse.MaxBurst]flow.Ref
	Identities  [parse.MaxBurst]Identity

	// Of each hint's entry as it was at first: its state, and the two halves of the verdict.Word for
	// the frame's side.
	States   [parse.MaxBurst]flowState
	Verdicts [parse.MaxBurst]uint32
	Contexts [parse.MaxBurst]verdict.Context

	// Each of these has a bit for each frame.
	Found     uint64 // its hint is a live flow with its key
	Misses    uint64 // its hint is flow.None
	Keyed     uint64 // its key is a tube's or an association's
	Responses uint64 // it is a PLUS response, which does not refresh its flow
	learns    uint64 // app.Identify ran, and next holds its answer

	next        [parse.MaxBurst]app.Flow
	hashes      [parse.MaxBurst]uint64
	secondHints [parse.MaxBurst]flow.Ref
	secondIDs   [parse.MaxBurst]uint64
	secondKinds [parse.MaxBurst]flow.Kind
	groups      [parse.MaxBurst]uint8 //nolint:unused // the assembly's
}

// flowState is laid out as in flow.Entry.
type flowState struct {
	kind  flow.Kind
	stage uint8
	flags flow.Flags
}

// Identity is a frame's verdict.Kind, class and app, and whether it may take the fast path.
type Identity uint32

// The places of an Identity's parts, above the verdict.Kind.
const (
	ClassShift = 16
	AppShift   = 24
	// ChangesFlow marks a frame that has more to do to its flow than to refresh it.
	ChangesFlow Identity = 1 << 31
)

func identityOf(class wire.Class, id app.ID, detail uint8) Identity {
	return Identity(id)<<AppShift | Identity(class)<<ClassShift | Identity(verdict.KindOf(class, id, detail))
}

// Kind returns what the verdict cache keys on.
func (i Identity) Kind() verdict.Kind { return verdict.Kind(i) }

// Class returns the class.
func (i Identity) Class() wire.Class { return wire.Class(i >> ClassShift) }

// App returns the app.
func (i Identity) App() app.ID { return app.ID(i &^ ChangesFlow >> AppShift) }

// Message returns the message.
func (i Identity) Message() app.Message { return i.Kind().Parts().Message }

// Key returns the i-th frame's key.
func (b *Burst) Key(i int) flow.Key {
	i %= parse.MaxBurst
	return flow.Key{Addrs: b.Addrs[i], ID: b.IDs[i], Ports: uint32(b.Ports[i]), Kind: b.Kind(i)}
}

// FindFlows completes the keys of a burst that has been read, and fills in the hints.
func (b *Burst) FindFlows(id *Identifier, frames []parse.Frame, t *track.Table) {
	if b.Keyed != 0 {
		b.IDs = [parse.MaxBurst]uint64{}
	}
	b.Keyed, b.Responses, b.learns = b.Magic, 0, 0
	if b.Magic != 0 {
		b.keyMagic(id, frames, t)
	}
	ids := &b.IDs
	if b.Magic == 0 {
		ids = nil
	}
	b.Misses = t.ProbeKeys(&b.Addrs, &b.Ports, ids, &b.Tuples, &b.Hints, len(frames))
	if t.HasAssociations() {
		b.findAssociations(id, frames, t)
	}
	if b.Magic&b.Misses != 0 {
		b.checkShapes(id, frames)
	}
	t.PrefetchSomeCold(&b.Hints, b.V6&^b.Misses)
	if entries := t.View().Entries; vector.Enabled {
		b.Found = loadFlows(b, &entries[0], len(frames), t.Now) & vector.First(len(frames))
	} else {
		b.Found = b.loadFlowsPortable(entries, len(frames), t.Now)
	}
}

// loadFlowsPortable copies what the later stages need of each hint's entry, and returns the frames
// whose hint is a live flow with their key.
func (b *Burst) loadFlowsPortable(entries []flow.Entry, n int, now uint32) (found uint64) {
	for i := range n {
		entry, key := &entries[b.Hints[i]], b.Key(i)
		b.States[i] = flowState{entry.Kind, entry.State, entry.Flags}
		word := entry.Cache[b.Side[i]&1]
		b.Verdicts[i], b.Contexts[i] = uint32(word), verdict.Word(word).Context()
		if entry.Is(&key) && entry.Live(now) {
			found |= 1 << i
		}
	}
	return found
}

// CompareIPv6 makes sure of the addresses of IPv6 flows, whose keys hold only a digest. It comes as
// late as it can, since those are in another cache line.
func (b *Burst) CompareIPv6(t *track.Table) {
	which, cold := b.V6&^b.Misses, t.View().Cold
	switch {
	case which == 0:
	case vector.Enabled:
		which = compareIPv6(b, &cold[0], which)
	default:
		which = b.compareIPv6Portable(cold, which)
	}
	for b.Found &^= which; which != 0; which &= which - 1 {
		b.Leave(bits.TrailingZeros64(which))
	}
}

// compareIPv6Portable returns those of some frames whose addresses are not their hint's.
func (b *Burst) compareIPv6Portable(cold []flow.Cold, which uint64) (differ uint64) {
	for ; which != 0; which &= which - 1 {
		if i := bits.TrailingZeros64(which); cold[b.Hints[i]].Wide != b.Wide[i] {
			differ |= 1 << i
		}
	}
	return differ
}

// Learned returns what the i-th frame's flow should remember if the frame passes, if that is anything new.
func (b *Burst) Learned(i int) (next app.Flow, learns bool) {
	return b.next[uint(i)%parse.MaxBurst], b.learns>>(uint(i)%parse.MaxBurst)&1 != 0
}

// Recall does what Identifier.Datagram would for the i-th frame, from what the burst has
// worked out already. It reports false, having done nothing, where that is not enough.
// The caller has made sure that the frame's 5-tuple has not changed since FindFlows.
func (b *Burst) Recall(frames []parse.Frame, i int, r *Result, t *track.Table, l *track.Lookup) bool {
	i %= parse.MaxBurst
	hint, identity := b.Hints[i], b.Identities[i]
	if b.Keyed>>i&1 != 0 {
		if hint == flow.None {
			b.recallNewMagic(frames, i, r, l)
		}
		return hint == flow.None
	}
	class, entry := identity.Class(), t.Entry(hint)
	if class == wire.ClassMagic || class == wire.ClassUMTP {
		return false // an identity has no room for their details
	}
	if hint != flow.None {
		// An identity that rests on a flow is no use to a packet from the wrong zone.
		if !entry.Is(&l.Key) || !entry.Live(t.Now) || l.Key.Kind&flow.Scoped != 0 {
			return false
		}
		l.Ref = hint
	}
	r.Class, r.App, r.Message, r.Basis = class, identity.App(), identity.Message(), ByPayload
	r.Next, r.Settled = b.next[i], b.learns>>i&1 == 0
	return true
}

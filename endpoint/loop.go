package endpoint

import (
	"hash/maphash"
	"net/netip"
	"time"
)

const (
	// A loop's round trip must be shorter than repeatWindow for it to be noticed.
	repeatWindow = 5 * time.Second
	// The same datagram is answered leastRepeats times before one is left out. That
	// doubles, up to mostRepeats, each time that its sender carries on regardless.
	leastRepeats, mostRepeats = 8, 1024
	// maxRemembered is how many different datagrams one window may bring.
	maxRemembered = 1 << 19
)

// loopBreaker stops two echo services from sending one datagram back and forth for
// ever. Another program's data goes back unchanged, so nothing marks it as an
// answer. But a loop has only one datagram in flight, and ends when that one gets
// no answer, while a real client that repeats itself just sends the next.
//
// An answer that is shorter than its request cannot keep a loop going, and need
// not be counted.
type loopBreaker struct {
	seed          maphash.Seed
	recent, older map[uint64]repeats
	started       time.Time // when recent did
}

type repeats struct{ answered, allowed uint16 }

// allow reports whether a datagram may be answered.
func (b *loopBreaker) allow(now time.Time, d datagram) bool {
	if b.recent == nil {
		b.seed = maphash.MakeSeed()
	}
	if age := now.Sub(b.started); b.recent == nil || age >= repeatWindow {
		if b.older = b.recent; age >= 2*repeatWindow {
			b.older = nil
		}
		b.recent, b.started = map[uint64]repeats{}, now
	}
	key := maphash.Comparable(b.seed, struct {
		from    netip.AddrPort
		payload uint64
	}{d.remote, maphash.Bytes(b.seed, d.payload)})
	r, known := b.recent[key]
	if !known {
		if len(b.recent) >= maxRemembered {
			return false
		}
		r = b.older[key]
		r.allowed = max(r.allowed, leastRepeats)
	}
	if r.answered == r.allowed {
		b.recent[key] = repeats{0, min(2*r.allowed, mostRepeats)}
		return false
	}
	b.recent[key] = repeats{r.answered + 1, r.allowed}
	return true
}

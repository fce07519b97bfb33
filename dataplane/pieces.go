package dataplane

import "classifier/dataplane/flow"

// The limits of one lcore's fragment store.
const (
	// MaxHeld is the most frames that are Held at once.
	MaxHeld = 256

	datagramSets = 1024
	datagramWays = 8
	// maxSpans allows 64 pieces in any order, and any number in order.
	maxSpans = 32
)

type datagramKey struct {
	src, dst [2]uint64
	id       uint64
}

// pieces is what is known of one fragmented datagram.
type pieces struct {
	key      datagramKey
	deadline int64
	state    uint8
	held     int
	away     int // pieces that have been released, and not yet submitted again

	verdict Verdict
	rewrite rewrite
	epoch   uint64
	flow    flow.Ref
	flowKey flow.Key
	side    uint8

	size  int // 0 until the last piece is seen
	count int
	spans [maxSpans]span // disjoint, and not touching
}

const (
	awaited = iota // the first piece has not come
	judged
	refused // nothing more of it passes, whatever it holds
)

type span struct{ start, end uint16 }

type fit uint8

const (
	fits      fit = iota
	repeats       // holds only bytes that have gone by, as a duplicate does
	conflicts     // could make a host read other bytes than were judged
)

// add notes the bytes of a piece.
func (d *pieces) add(start, end int, last bool) fit {
	if end > 0xffff || d.size != 0 && (end > d.size || last && end != d.size) {
		return conflicts
	}
	before, after := -1, -1
	for i, s := range d.spans[:d.count] {
		from, to := int(s.start), int(s.end)
		switch {
		case last && to > end:
			return conflicts
		case start >= from && end <= to && start < to:
			return repeats
		case start < to && end > from:
			return conflicts
		case to == start:
			before = i
		case from == end:
			after = i
		}
	}
	switch {
	case before >= 0 && after >= 0:
		d.spans[before].end = d.spans[after].end
		d.count--
		d.spans[after] = d.spans[d.count]
	case before >= 0:
		d.spans[before].end = uint16(end)
	case after >= 0:
		d.spans[after].start = uint16(start)
	case d.count == maxSpans:
		return conflicts
	case start < end:
		d.spans[d.count] = span{uint16(start), uint16(end)}
		d.count++
	}
	if last {
		d.size = end
	}
	return fits
}

// complete reports whether every byte has gone by, so that the ID is free again.
func (d *pieces) complete() bool {
	return d.state == judged && d.away == 0 && d.count == 1 && d.spans[0] == span{0, uint16(d.size)}
}

// fragments is one lcore's store of datagrams, and of the pieces that wait.
type fragments struct {
	released []Waiting
	held     [MaxHeld]heldPiece // oldest first
	waiting  int
	flush    bool

	sets [datagramSets][datagramWays]pieces // last, so that the collector skips it
}

type heldPiece struct {
	Waiting
	of       *pieces
	deadline int64
}

func newFragments() *fragments {
	return &fragments{released: make([]Waiting, 0, MaxHeld+MaxBurst)}
}

func (s *fragments) set(key *datagramKey, seed *flow.Seed) *[datagramWays]pieces {
	wide := flow.Wide{key.src[0], key.src[1], key.dst[0], key.dst[1]}
	addrs, _, _ := seed.Tuple6(&wide, 0, 0)
	return &s.sets[seed.Hash(addrs, key.id, 0)>>32%datagramSets]
}

func (s *fragments) find(key *datagramKey, seed *flow.Seed, now int64) *pieces {
	set := s.set(key, seed)
	for i := range set {
		if d := &set[i]; d.key == *key && d.deadline > now {
			return d
		}
	}
	return nil
}

// start begins a datagram in d's place or, if d is nil, in that of a complete
// datagram or else the oldest.
func (s *fragments) start(d *pieces, key *datagramKey, seed *flow.Seed, deadline int64) *pieces {
	if d == nil {
		set := s.set(key, seed)
		d = &set[0]
		for i := range set {
			other := &set[i]
			if spent, otherSpent := d.complete(), other.complete(); otherSpent && !spent ||
				otherSpent == spent && other.deadline < d.deadline {
				d = other
			}
		}
	}
	s.release(d, orphaned)
	*d = pieces{key: *key, deadline: deadline}
	return d
}

func (s *fragments) refuse(d *pieces, rule uint16, reason Reason, epoch uint64) {
	d.state, d.epoch, d.flow, d.rewrite = refused, epoch, flow.None, rewrite{}
	d.verdict = Verdict{Fate: Dropped, Rule: rule, Reason: reason, Mirror: NoPort}
	s.release(d, 0)
}

// hold keeps a piece, if need be at the cost of the oldest.
func (s *fragments) hold(d *pieces, w Waiting) {
	if s.waiting == MaxHeld {
		s.releaseOldest(1)
	}
	s.held[s.waiting] = heldPiece{w, d, d.deadline}
	s.waiting++
	d.held++
}

func (s *fragments) releaseOldest(n int) {
	for _, h := range s.held[:n] {
		h.of.held--
		h.Marks |= orphaned
		s.released = append(s.released, h.Waiting)
	}
	s.waiting = copy(s.held[:], s.held[n:s.waiting])
}

// release ends the wait of one datagram's pieces.
func (s *fragments) release(d *pieces, marks Marks) {
	if d.held == 0 {
		return
	}
	kept := s.held[:0]
	for _, h := range s.held[:s.waiting] {
		if h.of == d {
			h.Marks |= marks
			s.released = append(s.released, h.Waiting)
		} else {
			kept = append(kept, h)
		}
	}
	s.waiting, d.held, d.away = len(kept), 0, d.away+d.held
}

func (s *fragments) expire(now int64) {
	n := 0
	for n < s.waiting && (s.flush || s.held[n].deadline <= now) {
		n++
	}
	if s.flush = false; n > 0 {
		s.releaseOldest(n)
	}
}

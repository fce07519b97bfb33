// Package fragment remembers fragmented datagrams: which bytes have gone by, and what
// became of the first piece. It reassembles nothing, and keeps no packet.
package fragment

// maxSpans allows 64 pieces in any order, and any number in order.
const maxSpans = 32

// Progress is what is known of the pieces of one datagram.
type Progress struct {
	Key      Key
	Deadline int64
	State    State
	// Held counts the pieces that wait for the first. Away counts those that have been
	// released, and not yet submitted again.
	Held, Away int

	size  int // 0 until the last piece is seen
	count int
	spans [maxSpans]span // disjoint, and not touching
}

// State is how far a datagram has come.
type State uint8

// The states.
const (
	Awaited State = iota // the first piece has not come
	Decided
	Refused // nothing more of it passes, whatever it holds
)

type span struct{ start, end uint16 }

// Fit is how a piece relates to those before it.
type Fit uint8

// The ways in which a piece can fit.
const (
	Fits      Fit = iota
	Repeats       // it holds only bytes that have gone by, as a duplicate does
	Conflicts     // it could make a host read other bytes than the rules saw
)

// Add notes the bytes of a piece.
func (d *Progress) Add(start, end int, last bool) Fit {
	if end > 0xffff || d.size != 0 && (end > d.size || last && end != d.size) {
		return Conflicts
	}
	before, after := -1, -1
	for i, s := range d.spans[:d.count] {
		from, to := int(s.start), int(s.end)
		switch {
		case last && to > end:
			return Conflicts
		case start >= from && end <= to && start < to:
			return Repeats
		case start < to && end > from:
			return Conflicts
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
		return Conflicts
	case start < end:
		d.spans[d.count] = span{uint16(start), uint16(end)}
		d.count++
	}
	if last {
		d.size = end
	}
	return Fits
}

// Complete reports whether every byte has gone by, so that the ID is free again.
func (d *Progress) Complete() bool {
	return d.State == Decided && d.Away == 0 && d.count == 1 && d.spans[0] == span{0, uint16(d.size)}
}

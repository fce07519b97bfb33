package flow

// watchedID is the second key of an association that the engine must know about
// without a look-up: it is also how the first key of other flows begins on the wire.
const watchedID = 0xd80000

// watched counts the associations whose second key is watchedID.
type watched struct {
	byTuple [256]uint32
	all     int32
}

func (w *watched) count(id, tuple uint64, change int32) {
	if Indicator(id) == watchedID {
		w.byTuple[uint8(tuple)] += uint32(change)
		w.all += change
	}
}

// MagicMayRespond reports whether the 5-tuple with this hash may have an
// association whose Indicator is d80000.
func (t *Table) MagicMayRespond(tuple uint64) bool { return t.watched.byTuple[uint8(tuple)] != 0 }

// MagicMayRespondAnywhere is MagicMayRespond for all 5-tuples.
func (t *Table) MagicMayRespondAnywhere() bool { return t.watched.all != 0 }

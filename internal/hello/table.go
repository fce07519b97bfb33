package hello

// handshake is one QUIC connection's Initial packets. A 5-tuple may carry many:
// a Retry begins another, and some clients use one socket for all of theirs.
type handshake struct {
	handshakeKey
	source connectionID
	keys   keys
	stream stream

	named   bool // its first hello has been read
	refused bool // it went wrong before that, and stays unreadable
	run     int  // its datagrams since the last answer, with none of another's between

	seen         int64
	queue        *queue
	memory       int        // as counted in queue
	older, newer *handshake // in queue
	before, next *handshake // on its 5-tuple, in the order of their last datagrams
}

// handshakeKey has the version and the first destination ID, which decide the keys.
type handshakeKey struct {
	connection uint64
	version    uint32
	id         connectionID
}

// handshakeMemory is what a handshake takes beside its stream, with its share of the maps.
const handshakeMemory = 448

// queue lists handshakes from the longest silent on, within a budget of bytes.
type queue struct {
	oldest, newest *handshake
	memory, budget int
}

// table keeps handshakes in three queues, each of which evicts only its own. So
// hellos that never finish cannot push out those that did, and those that claim
// much memory cannot push out those of an ordinary size.
type table struct {
	byKey  map[handshakeKey]*handshake
	latest map[uint64]*handshake // of each 5-tuple

	named, unfinished, oversized queue
}

func (t *table) init(memory int) {
	t.byKey, t.latest = map[handshakeKey]*handshake{}, map[uint64]*handshake{}
	t.named.budget, t.unfinished.budget, t.oversized.budget = memory/8*5, memory/4, memory/8
}

// keep makes h the newest of its queue and of its 5-tuple, and evicts to make room.
func (t *table) keep(h *handshake, now int64) {
	if h.queue == nil {
		t.byKey[h.handshakeKey] = h
	}
	if h.queue == nil || h.next != nil {
		h.leaveConnection()
		if h.before = t.latest[h.connection]; h.before != nil {
			h.before.next, h.before.run = h, 0
		}
		t.latest[h.connection] = h
	}
	h.leaveQueue()

	q := &t.unfinished
	switch {
	case cap(h.stream.data) > usualHello:
		q = &t.oversized
	case h.named:
		q = &t.named
	}
	h.seen, h.memory = now, handshakeMemory+h.stream.memory()
	for q.oldest != nil && q.memory+h.memory > q.budget {
		t.remove(q.oldest)
	}
	if h.queue, h.older = q, q.newest; h.older != nil {
		h.older.newer = h
	} else {
		q.oldest = h
	}
	q.newest = h
	q.memory += h.memory
}

// expire removes the handshakes that have been silent since before a time.
func (t *table) expire(before int64) {
	for _, q := range [...]*queue{&t.named, &t.unfinished, &t.oversized} {
		for q.oldest != nil && q.oldest.seen < before {
			t.remove(q.oldest)
		}
	}
}

func (t *table) remove(h *handshake) {
	delete(t.byKey, h.handshakeKey)
	switch {
	case h.next != nil:
	case h.before != nil:
		t.latest[h.connection] = h.before
	default:
		delete(t.latest, h.connection)
	}
	h.leaveConnection()
	h.leaveQueue()
}

func (h *handshake) leaveConnection() {
	if h.before != nil {
		h.before.next = h.next
	}
	if h.next != nil {
		h.next.before = h.before
	}
	h.before, h.next = nil, nil
}

func (h *handshake) leaveQueue() {
	q := h.queue
	if q == nil {
		return
	}
	if h.older != nil {
		h.older.newer = h.newer
	} else {
		q.oldest = h.newer
	}
	if h.newer != nil {
		h.newer.older = h.older
	} else {
		q.newest = h.older
	}
	q.memory -= h.memory
	h.queue, h.older, h.newer = nil, nil, nil
}

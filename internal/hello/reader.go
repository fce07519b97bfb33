package hello

import "time"

// Status is what a Reader knows once it has read a datagram.
type Status uint8

const (
	// Incomplete means that more of the hello must come.
	Incomplete Status = iota
	// Complete means that the hello is whole, and that the datagram agrees with it.
	// It is also the answer to each later retransmission or acknowledgement.
	Complete
	// Unreadable means that the datagram is not a client's Initial, is damaged or
	// cut short, passes a limit, or could mean something else to the server.
	Unreadable
)

func (s Status) String() string { return [...]string{"incomplete", "complete", "unreadable"}[s] }

const (
	// MaxHello is the most bytes of a hello, with the second one that follows a
	// HelloRetryRequest. A post-quantum hello has about 2,000.
	MaxHello = 32 << 10

	// DefaultMemory holds the last 9,000 post-quantum hellos, or 25,000 classical ones.
	DefaultMemory = 32 << 20

	// lifetime outlasts the time for which servers wait for a handshake to end.
	lifetime = time.Minute
)

// Limits bound a Reader. The zero value has the defaults.
type Limits struct {
	// Memory is the most bytes to keep for all connections. It is at least 1 MiB.
	Memory int
}

// Reader reads hellos from the datagrams of many clients. Only one goroutine may
// use it at a time.
//
// A flow's first hello does not vouch for its later Initials, which may begin
// another connection to another name. So give the Reader every datagram for which
// IsInitial holds, and compare the names that it returns with the flow's.
type Reader struct {
	table   table
	opener  opener
	pieces  []piece
	names   Names
	covered int
}

// NewReader returns a Reader, which takes its memory only as it needs it.
func NewReader(limits Limits) *Reader {
	if limits.Memory == 0 {
		limits.Memory = DefaultMemory
	}
	r := new(Reader)
	r.table.init(max(limits.Memory, 1<<20))
	return r
}

// Read takes a whole UDP payload, and neither changes nor keeps it. The number
// connection stands for the 5-tuple and the direction, and now is in nanoseconds.
// The names are nil unless the status is Complete, and last until the next call.
//
// With Encrypted Client Hello they are the outer hello's.
func (r *Reader) Read(connection uint64, datagram []byte, now int64) (Status, *Names) {
	r.table.expire(now - int64(lifetime))
	r.covered = 0
	h, ok := r.readPackets(connection, datagram)
	if h == nil {
		if latest := r.table.latest[connection]; latest != nil {
			latest.run = 0
		}
		return Unreadable, nil
	}
	status := Unreadable
	if ok {
		status = readHellos(&h.stream, &r.names)
	}
	switch {
	case status == Complete:
		h.named = true
	case status == Unreadable && !h.named:
		h.refused, h.stream = true, stream{}
	}
	r.table.keep(h, now)
	if h.run++; status == Incomplete {
		return Incomplete, nil
	}
	run := h.run
	if h.run = 0; status == Unreadable {
		return Unreadable, nil
	}
	r.covered = run
	return Complete, &r.names
}

// Covered returns how many of the connection's datagrams the last Complete speaks
// for, counting back from the one just read. A caller that has held earlier ones
// must drop those. They belong to another hello, or to one that was evicted, and
// would otherwise reach the server under this hello's name.
func (r *Reader) Covered() int { return r.covered }

// Forget frees what is kept of a connection at once, rather than after a minute's
// silence. Do not call it when a hello is complete: the hello is needed to check
// retransmissions, and its keys to read acknowledgements.
func (r *Reader) Forget(connection uint64) {
	for h := r.table.latest[connection]; h != nil; h = r.table.latest[connection] {
		r.table.remove(h)
	}
}

// Memory returns how many bytes the Reader keeps for connections.
func (r *Reader) Memory() int {
	return r.table.named.memory + r.table.unfinished.memory + r.table.oversized.memory
}

// readPackets adds a datagram's CRYPTO frames to their handshake, which is nil if
// no packet could be decrypted. It reports whether every Initial was sound.
func (r *Reader) readPackets(connection uint64, datagram []byte) (h *handshake, ok bool) {
	for range maxCoalesced {
		kind := kindOf(datagram)
		if kind >= kindRetry {
			return h, true
		}
		number, end := packetBounds(datagram, kind)
		if end == 0 {
			return h, kind != kindInitial
		}
		packet := datagram[:end]
		if datagram = datagram[end:]; kind != kindInitial {
			continue
		}
		owner, frames := r.decrypt(connection, packet, number, h)
		if owner == nil || h != nil && owner != h {
			return h, false
		}
		h = owner
		if r.pieces, ok = appendPieces(r.pieces[:0], frames); !ok || h.refused || !h.stream.add(r.pieces) {
			return h, false
		}
	}
	return h, false
}

// decrypt returns a packet's frames and its handshake, or nil. A new handshake is
// not yet in the table. current is that of an earlier packet in the same datagram.
func (r *Reader) decrypt(connection uint64, packet []byte, number int, current *handshake) (*handshake, []byte) {
	destination, source := connectionIDs(packet)
	key := handshakeKey{connection, be.Uint32(packet[1:]), destination}

	// The keys of the packet's own ID go first, as they would at a server that has
	// not seen that ID. AES-GCM lets a sender make one packet valid under two keys.
	h := current
	if h == nil || h.handshakeKey != key {
		h = r.table.byKey[key]
	}
	var own keys
	if h != nil {
		own = h.keys
	} else {
		own = deriveKeys(key.version, &destination)
	}
	if frames, ok := r.opener.open(&own, packet, number); ok {
		if h == nil {
			h = &handshake{handshakeKey: key, source: source, keys: own}
		}
		return h, frames
	}

	// Once the server has answered, the client uses the server's ID but keeps its
	// keys. Its own ID stays the same, and picks among the 5-tuple's handshakes.
	const mostSearched, mostTried = 256, 4
	if h = current; h == nil {
		h = r.table.latest[connection]
	}
	for searched, tried := 0, 0; h != nil && searched < mostSearched && tried < mostTried; h, searched = h.before, searched+1 {
		if searched > 0 && h.source != source {
			continue
		}
		tried++
		k := h.keys
		if h.version != key.version { // the server chose a compatible version (RFC 9368)
			k = deriveKeys(key.version, &h.id)
		}
		if frames, ok := r.opener.open(&k, packet, number); ok {
			return h, frames
		}
	}
	return nil, nil
}

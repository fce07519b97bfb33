package app

// A test looks at a payload of size bytes, of which p holds any number, even
// none. It may accept a payload that is cut short only if the bytes that are there
// are evidence enough. Off the app's ports, that means that fewer than one in ten
// million random payloads may fit.
//
// Lcores reach tests through the table, so each is a plain function whose name
// starts with "tell": that is how the check of the packet path finds them.
type test func(p []byte, size int, c clues) finding

// clues is what a test knows besides the payload. Like finding, it has at most
// four fields, so that the compiler keeps it in registers.
type clues struct {
	memory uint64
	port   uint16 // the app's own port that the datagram uses, or 0
	shown  shown
	way
}

type way struct {
	side             uint8
	fromPort, toPort bool // whether the source and the destination port are the app's
}

func (c clues) on(port uint16, from, to bool) clues {
	c.port, c.fromPort, c.toPort = port, from, to
	return c
}

func (c clues) onPort() bool { return c.port != 0 }

// byPort is the message of a datagram whose own bytes do not say.
func (c clues) byPort() Message {
	if c.fromPort == c.toPort {
		return NoMessage
	}
	return responseIf(c.fromPort)
}

// finding is a test's answer. The zero value means that the payload is not the app's.
type finding struct {
	app     ID
	message Message
	shown   shown  // what the flow has now shown; shownFresh leaves that as it is
	memory  uint64 // the flow's new memory; 0 leaves it as it is
}

// or returns next, unless that has no name and f already has something to remember.
func (f finding) or(next finding) finding {
	if next.app == Unknown && f.memory != 0 {
		return f
	}
	return next
}

// namedIf returns a finding of the app if ok, and none otherwise.
func namedIf(ok bool, id ID, message Message) finding {
	return shownIf(ok, id, message, shownFresh)
}

// shownIf is namedIf for a payload that also tells how to read the rest of its flow.
func shownIf(ok bool, id ID, message Message, now shown) finding {
	if !ok {
		return finding{}
	}
	return finding{app: id, message: message, shown: now}
}

func responseIf(response bool) Message {
	if response {
		return Response
	}
	return Request
}

// own and peer return what was last remembered of this side and of the other.
func (c clues) own() uint32  { return uint32(c.memory >> (c.side & 1 * 32)) }
func (c clues) peer() uint32 { return uint32(c.memory >> (^c.side & 1 * 32)) }

// remember returns a finding without a name, which keeps value for this side.
func (c clues) remember(value uint32) finding {
	return finding{memory: c.memory ^ uint64(c.own()^value)<<(c.side&1*32)}
}

// mark hashes an identifier, so that what one app remembers means nothing to another.
func mark(id ID, identifier uint32) uint32 {
	return (identifier^uint32(id)*0x85ebca6b)*0x9e3779b1 | 1<<31
}

// repeats names the app if this side's last candidate had the same identifier.
func (c clues) repeats(id ID, now shown, identifier uint32) finding {
	if c.own() == mark(id, identifier) {
		return finding{app: id, shown: now}
	}
	return c.remember(mark(id, identifier))
}

// advances names the app if this side's last candidate had the same identifier
// and a slightly lower sequence number.
func (c clues) advances(id ID, now shown, identifier, sequence uint32) finding {
	const sequenceBits, mostLost = 1<<10 - 1, 31
	value := mark(id, identifier)&^sequenceBits | sequence&sequenceBits
	if (value^c.own())&^sequenceBits == 0 && (value-c.own()-1)&sequenceBits <= mostLost {
		return finding{app: id, shown: now}
	}
	return c.remember(value)
}

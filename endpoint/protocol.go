package endpoint

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"classifier/wire"
)

// datagram is what a socket received, or is to send.
type datagram struct {
	remote  netip.AddrPort
	local   netip.Addr
	payload []byte
	surplus wire.Surplus
}

func (d datagram) size() int { return len(d.payload) + len(d.surplus.Area) }

// reaction is what a protocol makes of a datagram.
type reaction struct {
	events []Event
	send   []datagram // to its sender; only the bytes are set

	// For an initiator whose request was answered: the protocol's details, and
	// the body that came back. If none did, the details give the sequence number.
	reply *Event
	body  body
}

func (r *reaction) sendPayload(payload []byte) { r.send = append(r.send, datagram{payload: payload}) }

func ignored(format string, args ...any) reaction {
	return reaction{events: []Event{{Event: eventIgnored, Message: "ignored " + fmt.Sprintf(format, args...)}}}
}

// initiator is a probe's half of a protocol.
type initiator interface {
	// describe names what is about to be sent.
	describe() string
	// request wraps a body. The details are reported if nothing answers.
	request(seq uint32, b body) (d datagram, details Event)
	receive(d datagram) reaction
	// farewell returns the payload that ends the flow, or nil.
	farewell() []byte
}

// responder is an echo's half of a protocol.
type responder interface {
	answer(now time.Time, d datagram) reaction
}

// echoable reports whether data may go back to its sender. An answer is never
// answered. Nor is anything but a probe's request when it comes from a port where
// another service is likely to listen, since one forged datagram would set the two
// off. A loopBreaker ends the exchanges that start on any other port.
func echoable(data body, from netip.AddrPort, ownPorts []uint16) bool {
	if data.isRequest() || data.isAnswer() {
		return data.isRequest()
	}
	return from.Port() >= 1024 && !slices.Contains(ownPorts, from.Port())
}

func notEchoable() reaction { return ignored("data that may come from another echo") }

func random64() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return be.Uint64(b[:])
}

func unknownProtocol(p Protocol) error {
	return fmt.Errorf("--protocol %q: give %s, %s, %s or %s", p, SPUD, PLUS, Magic, Options)
}

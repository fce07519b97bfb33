package endpoint

import (
	"fmt"
	"time"

	"classifier/wire"
)

func tokenName(token uint32) string { return fmt.Sprintf("%06x", token) }

// plusInitiator follows draft-hildebrand-plus-protocol section 4.1. After a
// reset the path soon forgets the association, so the next request starts another.
type plusInitiator struct {
	tflags          wire.PLUSFlags
	token, previous uint32 // answers to the previous may still be on their way
	reset           bool
}

func newPLUSInitiator(c *ProbeConfig) *plusInitiator {
	token := randomToken()
	return &plusInitiator{tflags: wire.PLUSFlags(c.TFlags), token: token, previous: token}
}

func randomToken() uint32 { return uint32(random64() >> 40) }

func (i *plusInitiator) describe() string {
	return fmt.Sprintf("PLUS token %s (Indicator %s)", tokenName(i.token), tokenName(wire.Indicator(i.token)))
}

func (i *plusInitiator) request(_ uint32, b body) (datagram, Event) {
	if i.reset {
		i.previous, i.token, i.reset = i.token, randomToken(), false
	}
	payload := append(wire.AppendPLUSInitiator(nil, i.token, i.tflags), b...)
	return datagram{payload: payload}, Event{Token: tokenName(i.token)}
}

func (i *plusInitiator) receive(d datagram) (r reaction) {
	indicator, flags, ok := wire.ParsePLUSResponder(d.payload)
	token := i.token
	if indicator != wire.Indicator(token) {
		token = i.previous
	}
	switch {
	case !ok:
		return ignored("%d bytes, too few for PLUS", len(d.payload))
	case indicator != wire.Indicator(token):
		return ignored("a packet with the Indicator %s, not %s", tokenName(indicator), tokenName(wire.Indicator(i.token)))
	case flags&wire.PLUSReserved != 0:
		return ignored("a packet with the X bit")
	}
	data := d.payload[wire.PLUSResponderSize:]
	if flags&wire.PLUSReset != 0 {
		i.reset = i.reset || token == i.token
		r.events = []Event{{Event: eventReset, Token: tokenName(token), Message: "the far end or the path reset association " + tokenName(token)}}
	}
	if len(data) > 0 {
		r.reply, r.body = &Event{Token: tokenName(token), TFlags: flags.TFlags()}, data
	}
	return r
}

func (i *plusInitiator) farewell() []byte {
	if i.reset {
		return nil
	}
	return wire.AppendPLUSInitiator(nil, i.token, wire.PLUSReset)
}

// plusResponder needs no state: every request carries its token. It never
// answers a reset, which may come from a path that has forgotten the association.
type plusResponder struct{}

func (plusResponder) answer(_ time.Time, d datagram) (r reaction) {
	token, flags, ok := wire.ParsePLUSInitiator(d.payload)
	switch {
	case !ok:
		return ignored("%d bytes that are not PLUS", len(d.payload))
	case flags&wire.PLUSReserved != 0:
		return ignored("a packet with the X bit")
	case flags&wire.PLUSReset != 0:
		r.events = []Event{{Event: eventReset, Token: tokenName(token), Message: "reset association " + tokenName(token)}}
	default:
		header := wire.AppendPLUSResponder(nil, wire.Indicator(token), flags)
		r.sendPayload(append(header, body(d.payload[wire.PLUSInitiatorSize:]).answer()...))
	}
	return r
}

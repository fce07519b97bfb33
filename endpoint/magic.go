package endpoint

import (
	"fmt"
	"strings"
	"time"

	"classifier/wire"
)

const (
	// NoMagic, among a probe's types, sends a request without a magic number.
	NoMagic = -1
	// defaultMagicType is the first private one (draft-herbert-udp-magic-numbers-00
	// section 2.2).
	defaultMagicType = 57344
)

// magicInitiator takes its types in turn.
type magicInitiator struct{ types []int }

func (i magicInitiator) describe() string {
	var names []string
	for _, t := range i.types {
		name := fmt.Sprint(t)
		if t == NoMagic {
			name = "none"
		}
		names = append(names, name)
	}
	return "magic number of type " + strings.Join(names, ", ")
}

func (i magicInitiator) typeOf(seq uint32) int { return i.types[(seq-1)%uint32(len(i.types))] }

func (i magicInitiator) request(seq uint32, b body) (datagram, Event) {
	t := i.typeOf(seq)
	if t == NoMagic {
		return datagram{payload: b}, Event{}
	}
	return datagram{payload: append(wire.NewMagic(uint16(t)).Append(nil), b...)}, Event{MagicType: new(uint16(t))}
}

func (i magicInitiator) receive(d datagram) reaction {
	r, got := reaction{reply: &Event{}, body: d.payload}, NoMagic
	if t, ok := wire.ParseMagic(d.payload); ok {
		r.reply.MagicType, r.body, got = &t, d.payload[wire.MagicSize:], int(t)
	}
	if len(r.body) >= MinSize && got != i.typeOf(be.Uint32(r.body[seqAt:])) {
		return ignored("an answer without its request's magic number")
	}
	return r
}

func (magicInitiator) farewell() []byte { return nil }

// magicResponder follows section 3.1.
type magicResponder struct {
	types    *wire.MagicSet // nil for all
	optional bool
	ports    []uint16
}

func (e magicResponder) answer(_ time.Time, d datagram) (r reaction) {
	t, matched := wire.ParseMagic(d.payload)
	numbered := matched
	if matched && e.types != nil {
		_, matched = e.types.Match(d.payload)
	}
	// The number of a type that is not supported is part of the data (section 3.1.2).
	header := 0
	if matched {
		header = wire.MagicSize
	}
	data := body(d.payload[header:])
	switch {
	case !matched && !e.optional && numbered:
		return ignored("magic type %d, which no --magic-type names", t)
	case !matched && !e.optional:
		return ignored("%d bytes without a magic number", len(d.payload))
	case !echoable(data, d.remote, e.ports):
		return notEchoable()
	}
	r.sendPayload(append(d.payload[:header:header], data.answer()...))
	return r
}

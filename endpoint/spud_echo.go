package endpoint

import (
	"net/netip"
	"time"

	"classifier/wire"
)

const (
	tubeLifetime  = 2 * time.Minute // without a packet from the initiator
	sweepInterval = time.Second
)

type tubeKey struct {
	remote netip.AddrPort
	id     uint64
}

type tube struct {
	state   tubeState
	expires time.Time
}

// spudResponder acks an open, and sends back whatever is under key 0. Data for
// a tube that it does not know resumes the tube: it then goes back in an ack,
// which takes the path from resuming to running.
type spudResponder struct {
	ports     []uint16
	maxTubes  int
	tubes     map[tubeKey]tube
	nextSweep time.Time
}

func (e *spudResponder) answer(now time.Time, d datagram) reaction {
	s := parseSPUD(d.payload)
	if s == nil {
		return ignored("%d bytes that are not SPUD", len(d.payload))
	}
	e.sweep(now)
	key, command := tubeKey{d.remote, s.Tube()}, s.Command()
	before, name := e.tubes[key].state, "tube "+tubeName(key.id)
	r, isFromPath := fromPath(s)
	switch {
	case isFromPath && before == tubeUnknown:
		return ignored("a path declaration for the unknown %s", name)
	case isFromPath:
		return r
	case command == wire.SPUDClose:
		delete(e.tubes, key)
		return reaction{events: []Event{spudEvent(eventClose, s, "closed "+name)}}
	case before == tubeUnknown && len(e.tubes) >= e.maxTubes:
		return refuseTube(s)
	}
	state := before.received(command)
	e.tubes[key] = tube{state, now.Add(tubeLifetime)}
	switch state {
	case before:
	case tubeResuming:
		r.events = []Event{{Event: eventResume, Tube: tubeName(key.id), Message: "resumed " + name}}
	default:
		r.events = []Event{{Event: eventOpen, Tube: tubeName(key.id), Message: "opened " + name}}
	}
	if s.Declaration() == wire.SPUDApplication {
		r.events = append(r.events, spudEvent(eventApplication, s, "application declaration"))
	}
	if reply := e.reply(s, state, d.remote); reply != nil {
		r.sendPayload(reply)
	}
	return r
}

func (e *spudResponder) reply(s wire.SPUD, state tubeState, from netip.AddrPort) []byte {
	var pairs map[any]any
	switch item, data := applicationData(s); {
	case item == nil || !echoable(data, from, e.ports):
	case data.isRequest():
		pairs = map[any]any{0: []byte(data.answer())}
	default:
		pairs = map[any]any{0: item}
	}
	switch command := s.Command(); {
	case command == wire.SPUDOpen, command == wire.SPUDData && state == tubeResuming:
		return spudPacket(s.Tube(), wire.SPUDAck, wire.SPUDNone, pairs)
	case command == wire.SPUDData && pairs != nil:
		return spudPacket(s.Tube(), wire.SPUDData, wire.SPUDNone, pairs)
	}
	return nil
}

// refuseTube gives the reason only where the request has paid for its bytes.
func refuseTube(s wire.SPUD) reaction {
	r := ignored("tube %s: --max-tubes is reached", tubeName(s.Tube()))
	refusal := spudClose(s.Tube(), "too many tubes")
	if len(refusal) > len(s) {
		refusal = spudClose(s.Tube(), "")
	}
	r.sendPayload(refusal)
	return r
}

func (e *spudResponder) sweep(now time.Time) {
	if now.Before(e.nextSweep) {
		return
	}
	e.nextSweep = now.Add(sweepInterval)
	for key, t := range e.tubes {
		if !now.Before(t.expires) {
			delete(e.tubes, key)
		}
	}
}

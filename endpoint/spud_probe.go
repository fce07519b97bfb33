package endpoint

import (
	"maps"

	"classifier/wire"
)

// maxElements bounds the path elements that a probe addresses.
const maxElements = 32

// spudInitiator sends each request as an open until the tube runs, then as data.
type spudInitiator struct {
	config   *ProbeConfig
	tube     uint64
	state    tubeState
	skipOpen bool
	lastOpen uint32          // the request that an ack without data answers
	declared bool            // since the tube last opened
	elements map[string]bool // the cookies that have been addressed
}

func newSPUDInitiator(c *ProbeConfig) *spudInitiator {
	return &spudInitiator{config: c, tube: random64(), skipOpen: c.Resume, elements: map[string]bool{}}
}

func (i *spudInitiator) describe() string { return "SPUD tube " + tubeName(i.tube) }

func (i *spudInitiator) details(command wire.SPUDCommand) Event {
	return Event{Tube: tubeName(i.tube), Command: command.String(), TubeState: i.state.String()}
}

func (i *spudInitiator) request(seq uint32, b body) (datagram, Event) {
	command := wire.SPUDData
	if i.state != tubeRunning && !i.skipOpen {
		command, i.state, i.lastOpen = wire.SPUDOpen, i.state.sentOpen(), seq
	}
	return datagram{payload: spudPacket(i.tube, command, wire.SPUDNone, map[any]any{0: []byte(b)})}, i.details(command)
}

func (i *spudInitiator) receive(d datagram) reaction {
	s := parseSPUD(d.payload)
	switch {
	case s == nil:
		return ignored("%d bytes that are not SPUD", len(d.payload))
	case s.Tube() != i.tube:
		return ignored("a packet for tube %s", tubeName(s.Tube()))
	}
	r, isFromPath := fromPath(s)
	if isFromPath {
		i.address(&r, s)
		return r
	}
	before, command := i.state, s.Command()
	i.state, i.skipOpen = before.received(command), false
	if command == wire.SPUDClose {
		i.declared, i.lastOpen = false, 0
		return reaction{events: []Event{spudEvent(eventClose, s, "closed the tube")}}
	}
	if s.Declaration() == wire.SPUDApplication {
		r.events = append(r.events, spudEvent(eventApplication, s, "application declaration"))
	}
	details := i.details(command)
	switch _, data := applicationData(s); {
	case data != nil:
		r.reply, r.body = &details, data
		i.noteResumed(&r, s, data)
	case command == wire.SPUDAck && before == tubeOpening:
		details.Seq, r.reply = i.lastOpen, &details
	}
	if command == wire.SPUDOpen {
		r.sendPayload(spudPacket(i.tube, wire.SPUDAck, wire.SPUDNone, nil))
	}
	i.declare(&r)
	return r
}

// noteResumed takes an ack of data, which says that the other end did not know
// the tube. An open brings it from resuming to running.
func (i *spudInitiator) noteResumed(r *reaction, s wire.SPUD, data body) {
	if s.Command() != wire.SPUDAck || !data.isAnswer() || be.Uint32(data[seqAt:]) <= i.lastOpen {
		return
	}
	r.events = append(r.events, spudEvent(eventResume, s, "did not know the tube, and resumed it"))
	if i.state == tubeRunning {
		r.sendPayload(spudPacket(i.tube, wire.SPUDOpen, wire.SPUDNone, nil))
	}
}

// declare speaks once the tube runs, in packets of their own, since the path may
// consume them.
func (i *spudInitiator) declare(r *reaction) {
	if i.state != tubeRunning || i.declared {
		return
	}
	i.declared = true
	if len(i.config.Declare) > 0 {
		r.sendPayload(spudPacket(i.tube, wire.SPUDData, wire.SPUDApplication, i.config.Declare))
	}
	if i.config.Reflect {
		r.sendPayload(spudPacket(i.tube, wire.SPUDData, wire.SPUDReflection, map[any]any{"description": "this probe, reflected"}))
	}
}

// address sends a path element an application declaration with its own cookie
// (section 10), once.
func (i *spudInitiator) address(r *reaction, s wire.SPUD) {
	cookie := s.Cookie()
	if !i.config.AddressPath || cookie == nil || i.elements[string(cookie)] || len(i.elements) == maxElements {
		return
	}
	i.elements[string(cookie)] = true
	pairs := map[any]any{}
	maps.Copy(pairs, i.config.Declare)
	pairs["cookie"] = cookie
	r.sendPayload(spudPacket(i.tube, wire.SPUDData, wire.SPUDApplication, pairs))
}

// farewell closes even a tube that nothing answered, since the path may hold it.
func (i *spudInitiator) farewell() []byte {
	if i.state == tubeUnknown && !i.skipOpen {
		return nil
	}
	return spudClose(i.tube, i.config.CloseError)
}

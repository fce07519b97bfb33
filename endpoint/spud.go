package endpoint

import (
	"fmt"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"classifier/wire"
	"classifier/wire/declaration"
)

// tubeState is an endpoint's view of a tube (draft-hildebrand-spud-prototype-02
// section 3).
type tubeState uint8

const (
	tubeUnknown tubeState = iota
	tubeOpening
	tubeRunning
	tubeResuming
)

func (s tubeState) String() string {
	return [...]string{"unknown", "opening", "running", "resuming"}[s]
}

// received returns the state after a command from the other end.
func (s tubeState) received(command wire.SPUDCommand) tubeState {
	switch {
	case command == wire.SPUDClose:
		return tubeUnknown
	case s == tubeRunning, command == wire.SPUDOpen && s != tubeOpening, command == wire.SPUDAck && s != tubeUnknown:
		return tubeRunning
	case command == wire.SPUDOpen:
		return s
	}
	return tubeResuming
}

// sentOpen returns the state after this end sends an open.
func (s tubeState) sentOpen() tubeState {
	if s == tubeRunning {
		return s
	}
	return tubeOpening
}

// parseSPUD returns a well-formed packet, or nil.
func parseSPUD(payload []byte) wire.SPUD {
	if s := wire.SPUD(payload); s.Valid() && s.WellFormed(len(s)) {
		return s
	}
	return nil
}

// applicationData returns the encoded item under key 0, or nil, and its bytes if
// it is a byte string.
func applicationData(s wire.SPUD) (item cbor.RawMessage, data body) {
	var m struct {
		Data cbor.RawMessage `cbor:"0,keyasint"`
	}
	if cbor.Unmarshal(s.Map(), &m) != nil || len(m.Data) == 0 {
		return nil, nil
	}
	if wire.CBORMajor(m.Data[0]&0xe0) == wire.CBORBytes {
		_ = cbor.Unmarshal(m.Data, (*[]byte)(&data)) // it is known to be well formed
	}
	return m.Data, data
}

// Sorted keys make a packet's bytes the same from run to run.
var cborEncoder, _ = cbor.CoreDetEncOptions().EncMode()

// spudPacket leaves out an empty map.
func spudPacket(tube uint64, command wire.SPUDCommand, bits wire.SPUDDeclaration, pairs map[any]any) []byte {
	packet := wire.AppendSPUD(nil, tube, command, bits)
	if len(pairs) == 0 {
		return packet
	}
	encoded, _ := cborEncoder.Marshal(pairs) // callers give only strings, numbers and well-formed items
	return append(packet, encoded...)
}

// spudClose returns a close, with an error if there is a reason (section 7).
func spudClose(tube uint64, reason string) []byte {
	if reason == "" {
		return spudPacket(tube, wire.SPUDClose, wire.SPUDNone, nil)
	}
	return spudPacket(tube, wire.SPUDClose, wire.SPUDNone, map[any]any{"error": map[string]string{"*": reason}})
}

func tubeName(tube uint64) string { return fmt.Sprintf("%016x", tube) }

// spudEvent says what happened, and then the packet's map in plain words.
func spudEvent(kind string, s wire.SPUD, what string) Event {
	e := Event{Event: kind, Tube: tubeName(s.Tube()), Declaration: declaration.Decode(s.Map()), Message: what}
	if e.Declaration != nil {
		e.Message += ": " + strings.Join(declaration.Words(e.Declaration), "; ")
	}
	return e
}

// fromPath takes a packet with the pdec bit, which never moves a tube's state.
// A reflection goes back without its adec bit (section 9).
func fromPath(s wire.SPUD) (r reaction, isFromPath bool) {
	switch bits := s.Declaration(); {
	case bits != wire.SPUDPath && bits != wire.SPUDReflection:
		return r, false
	case s.Command() != wire.SPUDData:
		return ignored("a path declaration with the command %s", s.Command()), true
	case bits == wire.SPUDPath:
		r.events = []Event{spudEvent(eventPath, s, "path declaration")}
	default:
		r.events = []Event{spudEvent(eventReflected, s, "reflected a declaration")}
		r.sendPayload(append(wire.AppendSPUD(nil, s.Tube(), wire.SPUDData, wire.SPUDPath), s.Map()...))
	}
	return r, true
}

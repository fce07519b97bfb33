package track

import "classifier/wire"

// TubeState is the state of a SPUD tube as the path sees it.
type TubeState uint8

// The states. Flow files hold these numbers.
const (
	TubeUnknown TubeState = iota
	TubeOpening
	TubeResuming
	TubeRunning
)

var tubeStateNames = [...]string{"unknown", "opening", "resuming", "running"}

func (s TubeState) String() string { return tubeStateNames[s] }

// Next follows draft-hildebrand-spud-prototype-02 section 3. An ack counts only as
// an answer: from the side that did not send the first packet.
func (s TubeState) Next(command wire.SPUDCommand, answer bool) TubeState {
	switch {
	case command == wire.SPUDClose:
		return TubeUnknown
	case s == TubeRunning, command == wire.SPUDAck && answer:
		return TubeRunning
	case command == wire.SPUDOpen, command == wire.SPUDAck && s == TubeOpening:
		return TubeOpening
	}
	return TubeResuming
}

package app

import "classifier/wire"

// Stage is what a flow has shown. It is below Stages.
type Stage uint8

// Stages bounds every Stage.
const Stages = 64

// Flow is what Identify remembers of a 5-tuple. It is zero for a packet without a flow.
type Flow struct {
	Stage  Stage
	Memory uint64
}

// Identify names a UDP payload of size bytes, of which a snap length or
// fragmentation may have left fewer. The class is the packet's final one, and
// side is 0 for one direction of the flow and 1 for the other. The caller keeps
// the returned Flow if the packet passes.
func Identify(payload []byte, size int, srcPort, dstPort uint16, class wire.Class, side uint8, flow Flow) (ID, Message, Flow) {
	id := OfClass(class)
	if id == DNS && len(payload) > 2 {
		return DNS, Request + Message(payload[2]>>7), flow
	}
	return id, NoMessage, flow
}

// Settled is the fast path for class udp. The head is the payload's first four
// bytes, big-endian. Unless it returns Unsure, Identify would return the same
// app, NoMessage and an unchanged Flow.
func Settled(stage Stage, head uint32, size int) ID { return Unsure }

// OfBuiltin is the fast path for a built-in class. Unless it returns Unsure,
// Identify would return the same app and message, and an unchanged Flow.
func OfBuiltin(stage Stage, class wire.Class, payload []byte) (ID, Message) {
	return Unsure, NoMessage
}

package app

import (
	"math/bits"

	"classifier/wire"
)

// Flow is what Identify remembers of a 5-tuple. It is zero for a packet without a flow.
type Flow struct {
	Stage Stage
	// Memory has 32 bits for each side, in which an app with a weak header
	// keeps what the side's next packet must agree with.
	Memory uint64
}

// Identify names a UDP payload of size bytes, of which a snap length or
// fragmentation may have left fewer. The class is the packet's final one, and
// side is 0 for one direction of the flow and 1 for the other. The caller keeps
// the returned Flow if the packet passes.
func Identify(payload []byte, size int, srcPort, dstPort uint16, class wire.Class, side uint8, flow Flow) (ID, Message, Flow) {
	src, dst := portApp(srcPort), portApp(dstPort)
	c := clues{memory: flow.Memory, shown: flow.Stage.shown(), way: way{side: side & 1}}
	var found finding
	if class != wire.ClassUDP {
		found = ofClass(payload, size, srcPort, dstPort, OfClass(class), c)
	} else {
		if len(payload) >= headSize {
			if id := Settled(flow.Stage, be.Uint32(payload), size); id != Unsure {
				return id, NoMessage, flow
			}
		}
		found = ofBytes(payload, size, srcPort, dstPort, src, dst, c)
	}
	if found.memory != 0 {
		flow.Memory = found.memory
	}
	if found.shown != shownFresh && found.shown != c.shown {
		flow.Stage = stageOf(found.shown, src, dst)
	}
	return found.app, found.message, flow
}

// ofBytes names a payload of class udp. It asks the ports' apps, then the app that
// the flow has shown, then those whose first two bytes fit.
//
// The source port goes first, since a reflected response may be aimed at any port.
// The exception is IKE's, as ESP on it asks so little of a payload.
func ofBytes(p []byte, size int, srcPort, dstPort uint16, src, dst ID, c clues) finding {
	var found finding
	if src != Unknown && src != dst && src != IKE {
		found = apps[src].tell(p, size, c.on(srcPort, true, false))
	}
	if dst != Unknown && found.app == Unknown {
		found = found.or(apps[dst].tell(p, size, c.on(dstPort, src == dst, true)))
		if src == dst && srcPort != dstPort && found.app == Unknown {
			found = found.or(apps[src].tell(p, size, c.on(srcPort, true, true)))
		}
	}
	if src == IKE && dst != IKE && found.app == Unknown {
		found = found.or(tellIKE(p, size, c.on(srcPort, true, false)))
	}
	if id := follower[c.shown]; id != Unknown && id != src && id != dst && found.app == Unknown {
		found = found.or(apps[id].tell(p, size, c))
	}
	if len(p) >= headSize && found.app == Unknown {
		for set := startIndex.first[p[0]] & startIndex.second[p[1]]; set != 0 && found.app == Unknown; set &= set - 1 {
			if id := startIndex.app[bits.TrailingZeros64(set)%mostStarts]; id != src && id != dst {
				found = found.or(apps[id].tell(p, size, c))
			}
		}
		if found.app == Unknown && startsRPCCall(p) { // its first bytes are random, so no index helps
			found = found.or(tellRPC(p, size, c))
		}
	}
	if found.app == Unknown {
		return lastResort(p, size, src == QUIC || dst == QUIC, c.shown, found.memory)
	}
	if found.shown == shownFresh && c.shown <= shownNothing {
		found.shown = shownOther
	}
	return found
}

// lastResort takes a payload that no app's test has claimed.
func lastResort(p []byte, size int, quicPort bool, was shown, memory uint64) finding {
	if was > shownOther {
		// The stage's bulk traffic, where a port had to be asked first.
		if len(p) >= headSize {
			if id := Settled(Stage(was), be.Uint32(p), size); id != Unsure {
				return finding{app: id}
			}
		}
		return finding{memory: memory}
	}
	if quicPort && isQUICShort(p, size) {
		return finding{app: QUIC, shown: shownQUIC}
	}
	return finding{shown: shownNothing, memory: memory}
}

// ofClass names a payload whose class is the app id.
func ofClass(p []byte, size int, srcPort, dstPort uint16, id ID, c clues) finding {
	switch {
	case id == DNS:
		return ofDNS(p, srcPort, dstPort, c.shown)
	case id == STUN:
		return finding{app: STUN, message: stunMessage(p), shown: afterClass[STUN][c.shown]}
	case id == WireGuard && c.shown != shownWireGuard && (portApp(srcPort) == CAPWAP || portApp(dstPort) == CAPWAP) && isCAPWAPDTLS(p, size):
		// Its preamble is a WireGuard initiation's, and so at times is its size.
		return finding{app: CAPWAP}
	case id <= WireGuard:
		return finding{app: id, shown: afterClass[id][c.shown]}
	}
	return finding{app: id}
}

// OfBuiltin is the fast path for a built-in class. Unless it returns Unsure,
// Identify would return the same app and message, and an unchanged Flow.
func OfBuiltin(stage Stage, class wire.Class, payload []byte) (ID, Message) {
	id, was := OfClass(class), stage.shown()
	switch {
	case id == DNS && was >= shownDNS && was <= shownLLMNR:
		return dnsApps[was-shownDNS], dnsMessage(payload)
	case id == DNS, id <= WireGuard && afterClass[id][was] != was:
		return Unsure, NoMessage
	case id == STUN:
		return STUN, stunMessage(payload)
	}
	return id, NoMessage
}

// MessageOf returns the message that OfBuiltin would, from a payload's first four bytes.
func MessageOf(class wire.Class, head uint32) Message {
	switch class {
	case wire.ClassDNS:
		return Request + Message(head>>15&1)
	case wire.ClassSTUN:
		return stunMessage([]byte{byte(head >> 24), byte(head >> 16)})
	}
	return NoMessage
}

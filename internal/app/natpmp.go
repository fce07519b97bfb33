package app

import "classifier/wire"

// NAT-PMP (RFC 6886 section 3), in which each operation has one size:
//
//	00 | operation, plus 128 in a response | result (2) | ...
func tellNATPMP(p []byte, size int, _ clues) finding {
	const address, mapTCP, response, lastResult = 0, 2, 128, 5
	if len(p) < 2 || p[0] != 0 || p[1]&^response > mapTCP {
		return finding{}
	}
	if p[1] < response {
		return namedIf(p[1] == address && size == 2 || p[1] != address && size == 12, NATPMP, Request)
	}
	if len(p) < 4 || be16(p, 2) > lastResult {
		return finding{}
	}
	refusal := size == 8 && p[3] != 0
	return namedIf(refusal || p[1] == response && size == 12 || p[1] != response && size == 16, NATPMP, Response)
}

// appendNATPMP asks for the gateway's address, or gives it.
func appendNATPMP(b []byte, e wire.Example) []byte {
	if !e.Reply {
		return append(b, 0, 0)
	}
	return append(be.AppendUint32(append(b, 0, 128, 0, 0), e.Count), sampleServer...)
}

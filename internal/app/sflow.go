package app

import "classifier/wire"

// sFlow versions 2, 4 (RFC 3176) and 5:
//
//	version (4) | address type (4) | agent (0, 4 or 16) | [sub-agent (4), in version 5] | sequence (4) | uptime (4) | count (4) | samples
//
// A sample starts with its format (4) and, in version 5, its length (4).
var sFlowStarts = []start{{first: oneOf(0), second: oneOf(0)}}

func tellSFlow(p []byte, size int, c clues) finding {
	const versions, ipv6, lastFormat, leastSample = 1<<2 | 1<<4 | 1<<5, 2, 5, 12
	if len(p) < 8 || be32(p, 0) > 5 || !inSet(versions, p[3]) || be32(p, 4) > ipv6 {
		return finding{}
	}
	at := 16 + 4*int(p[7]*p[7])
	if p[3] == 5 {
		at += 4
	}
	if c.onPort() || at+12 > len(p) {
		return namedIf(c.onPort() && at+4 <= size, SFlow, NoMessage)
	}
	count, format, length := be32(p, at), be32(p, at+4), be32(p, at+8)
	ok := count-1 < uint32(size/leastSample) && format-1 < lastFormat &&
		(p[3] != 5 || length%4 == 0 && length >= leastSample && length <= uint32(size-at-12))
	return namedIf(ok, SFlow, NoMessage)
}

// appendSFlow has one sample of Ethernet counters.
func appendSFlow(b []byte, e wire.Example) []byte {
	const counterSample, ethernetCounters, counters = 2, 2, 52
	b = append(be.AppendUint64(b, 5<<32|1), sampleClient...)
	for _, word := range [...]uint32{0, e.Count, 60_000, 1, counterSample, 20 + counters, e.Count, 1, 1, ethernetCounters, counters} {
		b = be.AppendUint32(b, word)
	}
	return appendZeros(b, counters)
}

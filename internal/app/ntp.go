package app

import "classifier/wire"

// NTP's time messages (RFC 5905 section 7.3), its control messages (mode 6, RFC 9327)
// and ntpd's private ones (mode 7, of which monlist is one):
//
//	leap (2 bits) version (3 bits) mode (3 bits) | stratum | poll | precision | ... to 48 bytes
//	00 version 6 | R E M opcode (5 bits) | sequence (2) | status (2) | association (2) | offset (2) | count (2)
//	R M version 7 | A sequence | implementation | code | error (4 bits) items (12 bits) | item size (2)
const (
	ntpPassive   = 2
	ntpClient    = 3
	ntpServer    = 4
	ntpBroadcast = 5
	ntpControl   = 6
	ntpPrivate   = 7

	ntpHeader = 48
)

func tellNTP(p []byte, size int, c clues) finding {
	if len(p) < 4 {
		return finding{}
	}
	version, mode := p[0]>>3&7, p[0]&7
	switch {
	case version > 5:
		return finding{}
	case mode == ntpControl:
		return namedIf(isNTPControl(p, size), NTP, responseIf(p[1]&0x80 != 0))
	case mode == ntpPrivate:
		return namedIf(isNTPPrivate(p, size), NTP, responseIf(p[0]&0x80 != 0))
	case version == 0 || !isNTPTime(p, size):
		return finding{}
	case mode == 0: // Version 1 has no modes.
		return namedIf(version == 1, NTP, c.byPort())
	case mode == ntpBroadcast:
		return finding{app: NTP}
	}
	return finding{app: NTP, message: responseIf(mode == ntpPassive || mode == ntpServer)}
}

// isNTPTime lets a bare header have one field out of range, as simple clients fill
// in little. Extensions and MACs come in whole words.
func isNTPTime(p []byte, size int) bool {
	const unsynchronized, leastPoll, mostPoll, leastPrecision, hiddenPrecision = 16, -8, 17, -32, 32
	poll, precision := int8(p[2]), int8(p[3])
	stratumFits := p[1] <= unsynchronized
	clockFits := poll >= leastPoll && poll <= mostPoll && (precision >= leastPrecision && precision <= 0 || precision == hiddenPrecision)
	if size == ntpHeader {
		return stratumFits || clockFits
	}
	return size > ntpHeader && size%4 == 0 && stratumFits && (clockFits || size <= ntpHeader+24)
}

func isNTPControl(p []byte, size int) bool {
	const header, opcodes, mostData = 12, 1<<13 - 1 | 1<<31, 1024
	return len(p) >= header && inSet(opcodes, p[1]&0x1f) && be16(p, 10) <= min(size-header, mostData)
}

func isNTPPrivate(p []byte, size int) bool {
	const header, implementations, lastCode = 8, 1<<0 | 1<<2 | 1<<3, 47
	if !inSet(implementations, p[2]) || p[3] > lastCode {
		return false
	}
	return len(p) < header || p[6]>>4 == 0 && (be16(p, 4)&0xfff)*be16(p, 6) <= size-header
}

func appendNTP(b []byte, e wire.Example) []byte {
	const version4, since1900 = 4 << 3, 2208988800
	now := uint64(sampleTime+since1900+e.Count/2)<<32 | e.ID>>32
	if !e.Reply {
		return be.AppendUint64(appendZeros(append(b, version4|ntpClient, 0, 6, 0), 36), now)
	}
	b = append(appendZeros(append(b, version4|ntpServer, 1, 6, 0xec), 8), "GPS\x00"...)
	for range 4 {
		b = be.AppendUint64(b, now)
	}
	return b
}

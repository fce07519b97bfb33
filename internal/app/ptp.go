package app

import "classifier/wire"

// PTP's header in IEEE 1588-2008 and -2019, and in version 1 of 2002:
//
//	SDO (4 bits) type (4 bits) | minor (4 bits) 2 | length (2) | domain | ... to 34 bytes
//	0001 | network version, 0001 | subdomain (16) | ... | control, at 32
func tellPTP(p []byte, size int, _ clues) finding {
	const (
		header, mostPadding   = 34, 18
		requests, responses   = 1<<1 | 1<<2, 1<<3 | 1<<9 | 1<<10 // of delay and of peer delay
		others                = 1<<0 | 1<<8 | 1<<11 | 1<<12      // sync, follow-up, announce, signaling
		management, actionAt  = 13, 46
		answers, delayRequest = 1<<2 | 1<<4, 1 // the actions RESPONSE and ACKNOWLEDGE; version 1's control
		delayResponse         = 3
	)
	if len(p) < 6 || size < header {
		return finding{}
	}
	if be32(p, 0) == 0x00010001 {
		if len(p) > 32 && (p[32] == delayRequest || p[32] == delayResponse) {
			return finding{app: PTP, message: responseIf(p[32] == delayResponse)}
		}
		return finding{app: PTP}
	}
	kind, length := p[0]&0xf, be16(p, 2)
	switch {
	case p[1]&0xf != 2 || length < header || length > size || size-length > mostPadding:
		return finding{}
	case inSet(requests|responses, kind):
		return finding{app: PTP, message: responseIf(inSet(responses, kind))}
	case kind == management && len(p) > actionAt:
		return finding{app: PTP, message: responseIf(inSet(answers, p[actionAt]&0xf))}
	}
	return namedIf(kind == management || inSet(others, kind), PTP, NoMessage)
}

// appendPTP measures a link's delay.
func appendPTP(b []byte, e wire.Example) []byte {
	b = appendZeros(append(b, pick[byte](e, 2, 3), 2, 0, 54), 16)
	b = be.AppendUint16(be.AppendUint64(b, uint64(sender(e))), 1)
	b = append(be.AppendUint16(b, uint16(e.Count/2)), 5, 0x7f, 0, 0)
	return appendZeros(be.AppendUint32(b, sampleTime), 14)
}

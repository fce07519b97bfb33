package app

import "classifier/wire"

// Memcached's UDP frame (its protocol.txt), before the text or the binary protocol:
//
//	request ID (2) | sequence (2) | datagrams in the message (2) | 0000
//
// Commands are in lower case and fit one datagram. Replies are in upper case or are a number.
func tellMemcached(p []byte, _ int, c clues) finding {
	const header, binaryRequest, binaryResponse, mostWord = 8, 0x80, 0x81, 16
	if len(p) <= header {
		return finding{}
	}
	sequence, total, first := be16(p, 2), be16(p, 4), p[header]
	framed := sequence < total && be16(p, 6) == 0
	switch {
	case sequence > 0 || total > 1 && !isLower(first) && first != binaryRequest:
		return namedIf(framed, Memcached, responseIf(c.fromPort))
	case first == binaryRequest || first == binaryResponse:
		return namedIf(framed, Memcached, responseIf(first == binaryResponse))
	}
	// The server reads a command whatever the rest of the frame says.
	word := upTo(p[header:], mostWord)
	for i, b := range word {
		if b == ' ' || b == '\r' || b == '\n' {
			return namedIf(i > 0 && (framed || i >= 3), Memcached, responseIf(!isLower(first)))
		}
		if !isLower(b) && !isUpper(b) && !isDigit(b) && b != '_' {
			return finding{}
		}
	}
	return namedIf(framed, Memcached, responseIf(!isLower(first)))
}

func appendMemcached(b []byte, e wire.Example) []byte {
	b = append(be.AppendUint16(b, uint16(transaction(e))), 0, 0, 0, 1, 0, 0)
	return append(b, pick(e, "get key\r\n", "VALUE key 0 5\r\nvalue\r\nEND\r\n")...)
}

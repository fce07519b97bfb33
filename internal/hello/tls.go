package hello

import "bytes"

// A ClientHello (RFC 8446 section 4.1.2):
//
//	01 | length (3) | version (2) | random (32) | session ID | cipher suites | compression | extensions
const (
	messageHeader   = 4
	typeClientHello = 1

	extensionServerName = 0
	extensionALPN       = 16
)

// messageSize takes at least messageHeader bytes, and counts them too.
func messageSize(message []byte) int { return messageHeader + int(be.Uint32(message)&0xffffff) }

// readHellos sets names from the hello that a stream starts with.
//
// After a HelloRetryRequest a second hello follows it. Servers differ in which of
// the two they go by, so both must say the same, as the standard demands.
func readHellos(s *stream, names *Names) Status {
	const mostHellos = 2
	at := 0
	for i := range mostHellos {
		message := s.data[at:s.whole]
		if len(message) < messageHeader {
			return Incomplete
		}
		size := messageSize(message)
		if message[0] != typeClientHello || at+size > MaxHello {
			return Unreadable
		}
		if size > len(message) {
			return Incomplete
		}
		if i == 0 {
			if !parseHello(message[messageHeader:size], names) {
				return Unreadable
			}
		} else if second := new(Names); !parseHello(message[messageHeader:size], second) || *second != *names {
			return Unreadable
		}
		if at += size; at == len(s.data) {
			return Complete
		}
	}
	return Unreadable
}

// parseHello refuses whatever two servers could read differently: an extension
// that comes twice, a list of several names, or a zero byte in the name.
func parseHello(body []byte, names *Names) bool {
	const versionAndRandom, hostName = 2 + 32, 0
	if len(body) < versionAndRandom {
		return false
	}
	_, rest := vector(body[versionAndRandom:], 1)
	_, rest = vector(rest, 2)
	_, rest = vector(rest, 1)
	extensions := onlyVector(rest)
	if extensions == nil {
		return false
	}
	var name, alpn []byte
	for len(extensions) > 0 {
		if len(extensions) < 2 {
			return false
		}
		kind := be.Uint16(extensions)
		var value []byte
		if value, extensions = vector(extensions[2:], 2); value == nil {
			return false
		}
		switch kind {
		case extensionServerName:
			list := onlyVector(value)
			if name != nil || len(list) == 0 || list[0] != hostName {
				return false
			}
			if name = onlyVector(list[1:]); len(name) == 0 || bytes.IndexByte(name, 0) >= 0 {
				return false
			}
		case extensionALPN:
			if alpn != nil {
				return false
			}
			if alpn = onlyVector(value); len(alpn) == 0 {
				return false
			}
		}
	}
	return names.Set(name, alpn)
}

// vector splits off a value that has its length in the one or two bytes before
// it. Both results are nil if p is too short.
func vector(p []byte, width int) (value, rest []byte) {
	if len(p) < width {
		return nil, nil
	}
	end := width + int(p[width-1])
	if width == 2 {
		end += int(p[0]) << 8
	}
	if end > len(p) {
		return nil, nil
	}
	return p[width:end], p[end:]
}

// onlyVector returns the value that fills p behind a two-byte length, or nil.
func onlyVector(p []byte) []byte {
	if value, rest := vector(p, 2); len(rest) == 0 {
		return value
	}
	return nil
}

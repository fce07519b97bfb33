package app

import (
	"bytes"

	"classifier/wire"
)

// SSDP (UPnP Device Architecture, chapter 1) is HTTP's headers in a datagram. Many
// devices answer from a port other than 1900.
var ssdpStarts = startsOf("M-SEARCH", "NOTIFY", "HTTP")

func tellSSDP(p []byte, _ int, c clues) finding {
	switch {
	case has(p, 0, "HTTP/1."):
		return namedIf(c.onPort() || hasSSDPHeader(p), SSDP, Response)
	case has(p, 0, "M-SEARCH "):
		return namedIf(c.onPort() || has(p, 9, "* HTTP/1."), SSDP, Request)
	}
	return namedIf(has(p, 0, "NOTIFY * HTTP/1."), SSDP, NoMessage)
}

// hasSSDPHeader looks for a search target or a service name.
func hasSSDPHeader(p []byte) bool {
	const mostLines = 24
	for range mostLines {
		end := bytes.IndexByte(p, '\n')
		if end < 0 {
			break
		}
		if p = p[end+1:]; hasFolded(p, 0, "st:") || hasFolded(p, 0, "usn:") {
			return true
		}
	}
	return false
}

func appendSSDP(b []byte, e wire.Example) []byte {
	return append(b, pick(e,
		"M-SEARCH * HTTP/1.1\r\nHOST: 239.255.255.250:1900\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\nST: upnp:rootdevice\r\n\r\n",
		"HTTP/1.1 200 OK\r\nCACHE-CONTROL: max-age=1800\r\nEXT:\r\nLOCATION: http://198.51.100.1/device.xml\r\nST: upnp:rootdevice\r\n"+
			"USN: uuid:00000000-0000-4000-8000-000000000001::upnp:rootdevice\r\n\r\n")...)
}

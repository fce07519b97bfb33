package app

import (
	"fmt"

	"classifier/wire"
)

// SIP (RFC 3261 section 7) starts with "METHOD sip:... SIP/2.0" or "SIP/2.0 200 OK".
// Phones keep their NAT's mapping alive with blank lines or zeros.
var sipStarts = startsOf("SIP", "ACK", "BYE", "CANCEL", "INFO", "INVITE", "MESSAGE", "NOTIFY", "OPTIONS", "PRACK",
	"PUBLISH", "REFER", "REGISTER", "SUBSCRIBE", "UPDATE")

func tellSIP(p []byte, size int, c clues) finding {
	const mostBlank, leastMethod, mostMethod, mostLine = 4, 3, 16, 512
	known := c.onPort() || c.shown == shownSIP
	at := 0
	for at < min(len(p), mostBlank) && (p[at] == '\r' || p[at] == '\n') {
		at++
	}
	if size <= mostBlank {
		return namedIf(known && size >= 2 && at == size || c.shown == shownSIP && has(p, 0, "\x00\x00\x00\x00"), SIP, NoMessage)
	}
	if p = p[at:]; hasFolded(p, 0, "sip/2.0 ") {
		return finding{app: SIP, message: Response, shown: shownSIP}
	}
	for at = 0; at < min(len(p), mostMethod) && isUpper(p[at]); {
		at++
	}
	if at < leastMethod || !has(p, at, " ") {
		return finding{}
	}
	ok := hasFolded(p, at, " sip:") || hasFolded(p, at, " sips:") || hasFolded(p, at, " tel:")
	if !ok {
		line := upTo(p, mostLine)
		ok = after(line[:max(after(line, "\n"), 0)], " SIP/2.0\r") >= 0
	}
	return shownIf(ok, SIP, Request, shownSIP)
}

func appendSIP(b []byte, e wire.Example) []byte {
	return fmt.Appendf(b, "%s\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK%08x\r\nFrom: <sip:phone@example.com>;tag=1\r\n"+
		"To: <sip:example.com>\r\nCall-ID: %016x\r\nCSeq: %d OPTIONS\r\nContent-Length: 0\r\n\r\n",
		pick(e, "OPTIONS sip:example.com SIP/2.0\r\nMax-Forwards: 70", "SIP/2.0 200 OK"), transaction(e), e.ID, 1+e.Count/2)
}

package app

import (
	"fmt"

	"classifier/wire"
)

// Syslog (RFC 5424 section 6, RFC 3164 section 4.1) starts with a priority, "<0>"
// to "<191>". Some old senders leave it out, and send only a line of text.
var syslogStarts = []start{{first: oneOf('<'), second: between('0', '9')}}

func tellSyslog(p []byte, _ int, c clues) finding {
	const mostDigits, leastText, leastBareText = 3, 12, 24
	at := 1
	for at < len(p) && at <= mostDigits && isDigit(p[at]) {
		at++
	}
	if at > 1 && p[0] == '<' && has(p, at, ">") {
		return namedIf(c.onPort() || textSize(upTo(p[at+1:], leastText)) == leastText, Syslog, NoMessage)
	}
	// A SIP or SSDP message that happens to go to this port is a line of text too.
	ok := c.toPort && textSize(upTo(p, leastBareText)) == leastBareText && after(upTo(p, 256), "\r\n") < 0 && p[0] != '<'
	return namedIf(ok, Syslog, NoMessage)
}

func appendSyslog(b []byte, e wire.Example) []byte {
	return fmt.Appendf(b, "<134>1 2025-01-01T00:00:00Z host.example.com sample - - - message %d", e.Count)
}
